"""The `heatloop-edge` command."""
