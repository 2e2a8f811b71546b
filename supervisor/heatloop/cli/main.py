"""The subcommands of `heatloop`."""

from collections.abc import Sequence

from heatloop.cli.live import SUBCOMMANDS as LIVE
from heatloop_edge.commandline import Subcommand, dispatch

SUBCOMMANDS = {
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


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("heatloop", "Temperature control for the plant floor.", SUBCOMMANDS, argv)
