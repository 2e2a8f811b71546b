"""What edge and supervisor say to each other: topics, messages, plant models and controllers."""
