"""The subcommands of `heatloop`."""

from collections.abc import Sequence

from heatloop.cli.live import SUBCOMMANDS as LIVE
from heatloop_edge.commandline import Subcommand, dispatch

_ALL = {
    "demo": Subcommand("heatloop.cli.demo", "run the whole loop on simulated plants"),
    "identify": Subcommand("heatloop.cli.identify", "fit a model to a log or to a loop's history"),
    "discretize": Subcommand("heatloop.cli.discretize", "give a model's zero-order-hold form"),
    "physical": Subcommand("heatloop.cli.physical", "give a model from volumes and flow, or heat capacity"),
    "tune": Subcommand("heatloop.cli.tune", "design a controller"),
    "analyze": Subcommand("heatloop.cli.analyze", "give a loop's stability, margins and step figures"),
    "simulate": Subcommand("heatloop.cli.simulate", "preview a loop's response"),
    "preview": Subcommand(
        "heatloop.cli.preview", "preview a program, and warn where the plant cannot follow"
    ),
    "convert": Subcommand("heatloop.cli.convert", "convert gains between PID forms"),
    "serve": Subcommand("heatloop.cli.servers.serve", "run the supervisor"),
    "ingest": Subcommand("heatloop.cli.servers.ingest", "run a further worker that only stores telemetry"),
    **LIVE,
    "broker": Subcommand("heatloop.cli.broker", "make the authority, certificates and ACL for a broker"),
    "enroll": Subcommand("heatloop.cli.enroll", "write a new agent's credentials and config"),
}
_TASKS = {
    "start here": "demo serve autotune set watch",
    "operate": "loops alarms reset program follow trend events export",
    "retune a running loop": "experiment fit design push proposals trial versions rollback jobs",
    "see how loops perform": "ranking performance policy",
    "work from a log or a model": "identify tune analyze simulate preview convert discretize physical",
    "install and administer": "broker enroll agents forget users tokens audit ingest",
}
_GROUPED = {name: _ALL[name]._replace(task=task) for task, names in _TASKS.items() for name in names.split()}
SUBCOMMANDS = _GROUPED | {name: each for name, each in _ALL.items() if name not in _GROUPED}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("heatloop", "Temperature control for the plant floor.", SUBCOMMANDS, argv)
