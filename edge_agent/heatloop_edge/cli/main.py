"""The subcommands of `heatloop-edge`."""

from collections.abc import Sequence

from heatloop_edge.commandline import Subcommand, dispatch

SUBCOMMANDS = {
    "run": Subcommand("heatloop_edge.cli.run", "control the loops of a config"),
    "check": Subcommand(
        "heatloop_edge.cli.check", "validate a config and probe its devices, without heating"
    ),
    "off": Subcommand("heatloop_edge.cli.off", "switch every output off, after an agent was killed"),
    "local": Subcommand("heatloop_edge.cli.local", "look at or command the running agent, with no network"),
    "plant": Subcommand("heatloop_edge.cli.plant", "serve a simulated plant as a serial or Modbus device"),
    "schema": Subcommand("heatloop_edge.cli.schema", "print the JSON Schema of a message or of the config"),
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("heatloop-edge", "The control loop beside the heater.", SUBCOMMANDS, argv)
