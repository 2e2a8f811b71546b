"""The subcommands that talk to a supervisor."""

from heatloop_edge.commandline import Subcommand

_SUMMARIES = {
    "agents": "list the agents",
    "forget": "take an offline agent off the lists",
    "loops": "list the loops",
    "ranking": "list the loops, worst first",
    "performance": "give a loop's metrics, and what is known of drift",
    "policy": "show or set what drift leads to, and a loop's deviation alarm",
    "alarms": "list, acknowledge or shelve alarms",
    "watch": "follow one loop's readings",
    "trend": "give a loop's history, thinned",
    "events": "list what has happened on the edge",
    "export": "write a loop's history as CSV",
    "set": "set a loop's mode, setpoint or manual input",
    "follow": "take a loop's setpoint from a signal",
    "reset": "clear a loop's trip",
    "experiment": "run or abort an experiment on a loop",
    "program": "store, start or steer a loop's programs",
    "fit": "have the supervisor fit and keep a model",
    "design": "preview a new tuning for a loop beside its present one",
    "push": "send gains, a controller or a model to a loop",
    "autotune": "tune a loop by one heat-up to its --target",
    "jobs": "list, follow or cancel autotune jobs",
    "proposals": "list, show, approve, confirm or reject proposals",
    "trial": "confirm or revert the tuning that a loop has on trial",
    "versions": "list or compare a loop's tunings",
    "rollback": "go back to an earlier tuning",
    "audit": "list who changed what",
    "users": "manage users",
    "tokens": "manage tokens",
}

SUBCOMMANDS = {name: Subcommand(f"{__name__}.{name}", summary) for name, summary in _SUMMARIES.items()}
