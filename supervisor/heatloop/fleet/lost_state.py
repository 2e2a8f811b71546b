"""Tells an agent that came back blank, and followed `start` again, from one that remembered its loops."""

from heatloop_edge.protocol import stops
from heatloop_edge.protocol.state import LoopState


def forgotten(before: LoopState, now: LoopState) -> str:
    """Say how a restart has changed what a loop does, if nothing that its agent reports accounts for that."""
    if not _has_forgotten(before, now):
        return ""
    return (
        f"Its agent has restarted without its saved state. The loop was {_doing(before)}, "
        f"and came back {_doing(now)}. Check that this is safe and wanted."
    )


def _has_forgotten(before: LoopState, now: LoopState) -> bool:
    if now.trip or now.alarms.keys() & (stops.EVENT_KINDS.keys() - {stops.SETTING_DROPPED}):
        return False  # That has an alarm of its own.
    has_lost_start = before.scheduled and not now.scheduled and now.program is None
    if before.trip or has_lost_start or (_program(before) and now.program is None):
        return True
    if _program(now):
        # A first start is the first revision, and to resume is a further one.
        return _program(now) != _program(before) or now.revision == 1
    if _program(before):
        return False  # It has ended meanwhile.
    if before.experiment and before.experiment.state == "running":
        return now.experiment is None
    if now.mode == "off":
        # An agent of the first release may be off for a while before it resumes, but keeps its setpoint.
        is_for_good = stops.STOP_ALARMS in now.features or (
            before.setpoint is not None and now.setpoint is None
        )
        return before.mode != "off" and is_for_good
    was_about_to_resume = stops.STAYS_OFF in before.alarms and now.revision > 1
    if now.mode == before.mode == "auto" and (now.follow or before.follow):
        return False  # Its setpoint is not its own.
    return _doing(before) != _doing(now) and not was_about_to_resume


def _program(state: LoopState) -> str | None:
    return state.program.name if state.program and state.program.state in ("running", "paused") else None


def _doing(state: LoopState) -> str:
    if state.trip:
        return f"tripped ({state.trip.code})"
    if state.program and _program(state):
        return f"at step {state.program.step} of program {state.program.name}"
    if state.mode == "manual":
        return f"in manual at {state.manual_input:.4g} {state.input_unit}"
    if state.mode == "auto":
        return "in auto" if state.follow or state.setpoint is None else f"in auto at {state.setpoint:g} °C"
    return f"off, to start program {state.scheduled.order.name} later" if state.scheduled else "off"
