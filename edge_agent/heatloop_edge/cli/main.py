"""The subcommands of `heatloop-edge`."""

from collections.abc import Sequence

from heatloop_edge.commandline import Subcommand, dispatch

_DESCRIPTION = """The agent: it runs the control loops beside the heaters, as an edge.toml describes them.

Write that file with `init`, run it, and watch it with `local status`. Tuning, history and the
console are in the supervisor: see `heatloop --help`."""
# Each command has its summary, and a module of its own name.
_TASKS = {
    "start here": {
        "init": "find the sensors and ports, ask a few questions, and write a config",
        "check": "validate a config and probe its devices, without heating",
        "run": "control the loops of a config",
        "local": "look at or command the running agent, with no network",
    },
    "after a crash": {"off": "switch every output off, when no agent is running"},
    "test and integrate": {
        "plant": "serve a simulated plant as a serial or Modbus device",
        "pins": "print the lines of a Pi's config.txt that hold the outputs off at boot",
        "schema": "print the JSON Schema of a message or of the config",
    },
}
SUBCOMMANDS = {
    name: Subcommand(f"heatloop_edge.cli.{name}", summary, task)
    for task, commands in _TASKS.items()
    for name, summary in commands.items()
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("heatloop-edge", _DESCRIPTION, SUBCOMMANDS, argv)
