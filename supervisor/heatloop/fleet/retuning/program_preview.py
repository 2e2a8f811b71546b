"""What a program would do on a loop, by its model and its controller."""

from pydantic import Field

from heatloop.analysis.programs import preview_program
from heatloop.fleet.retuning.preview import PreviewTrace, trace
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.programs import Program
from heatloop_edge.protocol.state import LoopState


class ProgramWarning(Report):
    step: int
    text: str


class ProgramOutlook(Report):
    duration: float = Field(description="Seconds, without waits for the operator or for other signals.")
    finished: bool
    warnings: list[ProgramWarning]
    response: PreviewTrace = Field(description="In °C. The setpoint is null while the heater is off.")


def compute_outlook(state: LoopState, program: Program, start: float | None) -> ProgramOutlook:
    """Simulate a program from `start` (°C). This is slow, so run it through `Workers`."""
    if state.model is None or state.controller is None:
        raise InputError(f"the loop {state.loop} needs a model and a controller for a preview: run autotune")
    found = preview_program(program, state.model, state.controller, state.limits, start)
    return ProgramOutlook(**found.summary(), response=trace(found.response))
