"""The fit of a transfer function: its structures, the search, the initial state and the choice."""
