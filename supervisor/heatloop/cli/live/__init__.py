"""The subcommands that run a supervisor or talk to one."""

from heatloop_edge.commandline import Subcommand

SUBCOMMANDS: dict[str, Subcommand] = {}
