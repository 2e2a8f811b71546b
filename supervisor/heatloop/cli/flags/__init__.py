"""Flags that several subcommands share, and what is read from them."""
