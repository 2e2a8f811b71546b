"""Users, their tokens and sessions, and their roles."""
