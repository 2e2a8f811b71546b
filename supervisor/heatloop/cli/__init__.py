"""The `heatloop` command: a thin front on the library and the HTTP API."""
