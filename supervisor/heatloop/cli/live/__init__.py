"""The subcommands that talk to a supervisor."""
