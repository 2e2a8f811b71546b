"""What a loop must be, and what must fit it, before an action. Each raises InputError."""

from heatloop_edge.control import Law
from heatloop_edge.errors import InputError
from heatloop_edge.loop.loop import Loop
from heatloop_edge.loop.modes import Operation
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.programs import TEMPERATURE, Program


def check_controller(loop: Loop, controller: Controller, law: Law) -> None:
    period = loop.settings.period
    if abs(controller.period - period) > 1e-9 * period:
        raise InputError(
            f"the controller is for a period of {controller.period:g} s; the loop's is {period:g} s"
        )
    for signal in law.signals:
        loop.neighbours.require(signal)


def check_program(loop: Loop, program: Program) -> None:
    for number, step in enumerate(program.in_celsius().steps, 1):
        if step.target is not None and (problem := loop.limits.setpoint_problem(step.target)):
            raise InputError(f"step {number}: {problem}")
        if unknown := step.outputs.keys() - loop.ports.outputs:
            known = ", ".join(loop.ports.outputs) or "none"
            raise InputError(f"step {number}: there is no output {min(unknown)!r}; the loop's are {known}")
        if step.until and step.until.signal != TEMPERATURE:
            loop.neighbours.require(step.until.signal)


def check_operation(loop: Loop, operation: Operation) -> None:
    if operation.mode == "off":
        return
    require_no_trip(loop)
    if operation.mode == "manual" and (problem := loop.limits.input_problem(operation.input)):
        raise InputError(f"the input {problem}")
    if operation.mode == "auto":
        require_law(loop)
        if operation.setpoint is None and not loop.neighbours.follow:
            raise InputError("auto needs a setpoint")


def require_no_trip(loop: Loop) -> None:
    if loop.trip:
        raise InputError(f"the loop is tripped and needs a reset: {loop.trip.reason}")


def require_law(loop: Loop) -> None:
    if loop.tuning.law is None:
        raise InputError("the loop has no controller: push one, or run autotune")


def require_idle(loop: Loop) -> None:
    if loop.experiment or loop.program:
        raise InputError(f"{'an experiment' if loop.experiment else 'a program'} is running: stop it first")


def require_no_trial(loop: Loop) -> None:
    if loop.trial:
        raise InputError("a trial is running: confirm or revert it first")


def require_own_setpoint(loop: Loop) -> None:
    if loop.neighbours.follow:
        raise InputError(f"the setpoint follows {loop.neighbours.follow.signal}: end that first")
