"""The subcommands of `heatloop`, under the headings of its help."""

from collections.abc import Sequence

from heatloop_edge.commandline import Subcommand, dispatch

# Each command has the module below heatloop.cli that holds it, and its summary.
_TASKS = {
    "start here": {
        "demo": ("demo", "try it with no hardware: tune a simulated heater, and open the console"),
        "serve": ("servers", "run the supervisor"),
        "autotune": ("live.autotune", "tune a loop by one heat-up to its --target"),
        "set": ("live.operating", "set a loop's mode, setpoint or manual heater output"),
        "watch": ("live.status", "follow one loop's readings"),
    },
    "operate": {
        "status": ("live.overview", "show the site at a glance"),
        "loops": ("live.status", "list the loops and machines"),
        "alarms": ("live.monitoring", "list, acknowledge or shelve alarms"),
        "off": ("live.machines", "switch off every loop that matches a pattern"),
        "machine": ("live.machines", "show a machine's zones, or set its standby, boost or offsets"),
        "reset": ("live.operating", "clear a loop's trip"),
        "accept": ("live.operating", "take a loop's changed plant for normal"),
        "program": ("live.programs", "store, start or steer the programs of a loop or a machine"),
        "recipes": ("live.programs", "list, import or compare the site's recipes"),
        "runs": ("live.runs", "find, show, sign, print or export the records of runs"),
        "follow": ("live.operating", "take a loop's setpoint from a signal"),
        "trend": ("live.history", "give a loop's history in a few rows"),
        "events": ("live.history", "list trips, commands and other events of the loops"),
        "export": ("live.history", "write a loop's history as CSV"),
    },
    "retune a running loop": {
        "experiment": ("live.experiments", "run or abort an experiment on a loop"),
        "fit": ("live.retuning", "have the supervisor fit and keep a model"),
        "design": ("live.retuning", "preview a new tuning for a loop beside its present one"),
        "push": ("live.retuning", "send gains, a controller or a model to a loop"),
        "proposals": ("live.retuning", "list, show, approve, confirm or reject proposals"),
        "trial": ("live.retuning", "confirm or revert the tuning that a loop has on trial"),
        "versions": ("live.retuning", "list or compare a loop's tunings"),
        "rollback": ("live.retuning", "go back to an earlier tuning"),
        "jobs": ("live.autotune", "list, follow or cancel autotune jobs"),
    },
    "see how loops perform": {
        "ranking": ("live.monitoring", "list the loops, worst first"),
        "performance": ("live.monitoring", "give a loop's metrics, and what is known of drift"),
        "policy": ("live.monitoring", "show or set what drift leads to, and a loop's deviation alarm"),
    },
    "work from a log or a model": {
        "identify": ("identify", "fit a model to a log or to a loop's history"),
        "tune": ("tuning", "design a controller"),
        "analyze": ("tuning", "give a loop's stability, margins and step figures"),
        "simulate": ("simulation", "preview a loop's response"),
        "preview": ("simulation", "preview a program, and warn where the plant cannot follow"),
        "convert": ("convert", "convert gains between PID forms"),
        "discretize": ("modelling", "give a model's zero-order-hold form"),
        "physical": ("modelling", "give a model from volumes and flow, or heat capacity"),
    },
    "install and administer": {
        "init": ("site", "write a whole site, for Compose or systemd"),
        "doctor": ("doctor", "check a site, and say how to mend what is wrong"),
        "notify": ("live.notifications", "choose who is told of alarms, and how"),
        "backup": ("upkeep", "save the supervisor's state, while it runs"),
        "restore": ("upkeep", "put a backup in place"),
        "retention": ("upkeep", "show or set how long history is kept"),
        "broker": ("enrolment", "make the authority, certificates and ACL for a broker"),
        "enroll": ("enrolment", "write a new agent's credentials and config"),
        "agents": ("live.status", "list the agents"),
        "forget": ("live.status", "take an offline agent or a missing loop off the lists"),
        "reinstate": ("live.status", "give a replaced agent its tunings, models and programs back"),
        "users": ("live.accounts", "manage users"),
        "tokens": ("live.accounts", "manage tokens"),
        "audit": ("live.accounts", "search or export who changed what"),
        "verify": ("verify", "check that no record or audit entry has been altered"),
        "ingest": ("servers", "run a further worker that only stores telemetry"),
    },
}
_DESCRIPTION = """Temperature control for the plant floor. This command runs and talks to the
supervisor. The agent beside the heaters has its own: see `heatloop-edge --help`.
A temperature is in °C, unless it is written as 140F."""
_CONNECTION = (
    "It reaches the supervisor at HEATLOOP_URL (default http://127.0.0.1:8420), with the token in "
    "HEATLOOP_TOKEN (see `heatloop tokens --help`). A bare `heatloop serve` of your own needs no token."
)
SUBCOMMANDS = {
    name: Subcommand(
        f"heatloop.cli.{module}", summary, task, _CONNECTION if module.startswith("live.") else None
    )
    for task, commands in _TASKS.items()
    for name, (module, summary) in commands.items()
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("heatloop", _DESCRIPTION, SUBCOMMANDS, argv)
