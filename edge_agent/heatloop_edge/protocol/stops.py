"""The alarms of a loop that has stopped or is waiting, when nobody told it to."""

# An agent with this feature raises these alarms itself. For an older one the supervisor works them out.
STOP_ALARMS = "stop-alarms"

# These last, across restarts too, until an operator sets the mode or starts something.
PROGRAM_ABORTED = "program-aborted"
EXPERIMENT_ABORTED = "experiment-aborted"
STAYS_OFF = "stays-off"
SUPERVISOR_LOST = "supervisor-lost"
SETTING_DROPPED = "setting-dropped"
# Each of those is also recorded as an event of this kind, with the severity "alarm".
EVENT_KINDS = {
    PROGRAM_ABORTED: PROGRAM_ABORTED,
    EXPERIMENT_ABORTED: EXPERIMENT_ABORTED,
    STAYS_OFF: "restart",
    SUPERVISOR_LOST: "fallback",
    SETTING_DROPPED: SETTING_DROPPED,
}
# These last for as long as the wait does.
PROGRAM_WAITS = "program-waits"
OUT_OF_REACH = "out-of-reach"


def aborted_text(program: str, step: int, reason: str) -> str:
    return f"Program {program} was aborted at step {step}: {reason}."


def waiting_text(program: str, step: int) -> str:
    return f"Program {program} has come to the pause of step {step}, and waits for someone to resume it."
