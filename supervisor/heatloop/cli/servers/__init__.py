"""The subcommands that run until they are stopped: the supervisor, and its ingest workers."""
