"""What each action does to a loop. One that is refused raises InputError and changes nothing."""

from typing import assert_never

from heatloop_edge.control import Law, build_law
from heatloop_edge.errors import InputError
from heatloop_edge.loop.checks import (
    check_controller,
    check_operation,
    require_idle,
    require_no_trial,
    require_own_setpoint,
)
from heatloop_edge.loop.journal import Origin
from heatloop_edge.loop.loop import Loop
from heatloop_edge.loop.modes import Operation
from heatloop_edge.loop.regulator import Balance
from heatloop_edge.loop.sequences import (
    end_experiment,
    start_experiment,
    start_program,
    steer_program,
    store_program,
)
from heatloop_edge.loop.tuning import Trial, Tuning
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.controllers import Controller, PidSpec, ThermalSpec
from heatloop_edge.protocol.trials import TrialStatus
from heatloop_edge.safety import TrialJudge

_LOCAL = Origin()


def prepare(action: commands.Action) -> Law | None:
    """The slow part of an action, which needs no loop and so no lock."""
    return build_law(action.controller) if isinstance(action, commands.Tune) and action.controller else None


def apply(loop: Loop, action: commands.Action, origin: Origin = _LOCAL, law: Law | None = None) -> None:
    """`law` is what `prepare` gave, if it was called."""
    match action:
        case commands.Operate():
            _operate(loop, action, origin)
        case commands.ResetTrip():
            _reset(loop, origin)
        case commands.Tune():
            _tune(loop, action, origin, law or prepare(action))
        case commands.EndTrial():
            _end_trial(loop, action, origin)
        case commands.StartExperiment():
            start_experiment(loop, action, origin)
        case commands.EndExperiment():
            end_experiment(loop, action, origin)
        case commands.SetFollow():
            _follow(loop, action, origin)
        case commands.StoreProgram():
            store_program(loop, action, origin)
        case commands.StartProgram():
            start_program(loop, action, origin)
        case commands.SteerProgram():
            steer_program(loop, action, origin)
        case _:
            assert_never(action)


def _operate(loop: Loop, action: commands.Operate, origin: Origin) -> None:
    limits, mode = loop.limits, action.mode or loop.mode
    if action.mode is None:
        require_idle(loop)
    if action.setpoint is not None:
        if problem := limits.setpoint_problem(action.setpoint):
            raise InputError(f"the setpoint {problem}")
        require_own_setpoint(loop)
    if action.input is not None and mode != "manual":
        raise InputError("an input can be set only in manual")
    before = loop.before_experiment if loop.experiment else loop.operation
    present = min(max(loop.regulator.input, limits.min_input), limits.max_input)
    held = loop.operation.input if loop.mode == "manual" else present
    wanted = Operation(
        mode,
        before.setpoint if action.setpoint is None else action.setpoint,
        held if action.input is None else action.input,
    )
    check_operation(loop, wanted)
    if mode == "off":
        loop.switch_off("the loop was switched off")
    else:
        loop.interrupt("the mode was set")
        _enter(loop, mode == "auto" and before.mode == "off")
    loop.operation = wanted
    settings = action.model_dump(exclude={"kind"}, exclude_none=True)
    loop.journal.change(
        "operate", ", ".join(f"{key} {value}" for key, value in settings.items()), origin=origin
    )


def _enter(loop: Loop, is_from_off: bool) -> None:
    # With no integral to wear it off, the bias of a bumpless start would be an offset for good.
    controller = loop.tuning.controller
    if is_from_off and isinstance(controller, PidSpec) and controller.ti is None and loop.ports.has_actuator:
        loop.regulator.entry = Balance(0.0, 0.0)


def _reset(loop: Loop, origin: Origin) -> None:
    if loop.trip is None:
        raise InputError("the loop is not tripped")
    if loop.measurement is None:
        raise InputError("the reading is still bad or too hot: mend that first")
    if loop.measurement > loop.limits.max_temperature:
        raise InputError(f"{loop.measurement:.1f} °C is still above limits.max_temperature")
    code, loop.trip = loop.trip.code, None
    loop.protection.reset()
    loop.journal.change("reset", f"trip reset: {code}", origin=origin)


def _tune(loop: Loop, action: commands.Tune, origin: Origin, law: Law | None) -> None:
    old = loop.tuning
    require_no_trial(loop)
    if loop.experiment:
        require_idle(loop)
    if action.controller and law:
        check_controller(loop, action.controller, law)
    model = None if action.forget_model else action.model or old.model
    new = Tuning(action.controller or old.controller, model, law or old.law)
    trial = None
    if action.trial:
        if new.controller is None:
            raise InputError("a trial needs a controller")
        judge = TrialJudge(action.trial, loop.limits, loop.settings.period, model, new.controller, loop.now)
        status = TrialStatus(id=origin.id, spec=action.trial, state="running", started=loop.journal.label())
        trial = Trial(status, old, judge, loop.regulator)
    loop.retune(new)
    loop.trial = trial
    what = f"controller {_describe(action.controller)}" if action.controller else "model changed"
    loop.journal.change("tune", what + (", on trial" if action.trial else ""), origin=origin)


def _describe(controller: Controller) -> str:
    if isinstance(controller, ThermalSpec):
        return f"thermal, for {controller.thermal.temperature:g} °C"
    numbers = (f"{key} {value:.4g}" for key, value in controller if isinstance(value, float) and value)
    return f"{controller.kind}: {', '.join(numbers)}"


def _end_trial(loop: Loop, action: commands.EndTrial, origin: Origin) -> None:
    if loop.trial is None:
        raise InputError("no trial is running")
    loop.end_trial("confirmed" if action.keep else "reverted", f"by {origin.author or 'request'}", origin)


def _follow(loop: Loop, action: commands.SetFollow, origin: Origin) -> None:
    require_idle(loop)
    loop.neighbours.set_follow(action.follow)
    if action.follow is None and loop.mode == "auto" and loop.regulator.setpoint is None:
        # It was standing by, and the last setpoint that it followed may be long out of date.
        loop.switch_off("it no longer follows")
    text = f"follows {action.follow.signal}" if action.follow else "follows nothing"
    loop.journal.change("follow", text, origin=origin)


def lose_supervisor(loop: Loop) -> None:
    """Do what the loop's file says for a supervisor that has been gone for long."""
    rule = loop.settings.supervisor_lost
    if rule.action == "hold" or loop.mode == "off":
        return
    why = f"no word from the supervisor for {rule.after:g} s"
    # A heater that is meant to be idle may be in an empty vessel.
    is_idle = (
        loop.program.position.setpoint is None
        if loop.program
        else loop.mode == "manual" and not loop.operation.input
    )
    if rule.action == "off" or is_idle or loop.tuning.law is None or loop.neighbours.follow:
        loop.switch_off(why)
        loop.journal.change("fallback", f"off: {why}", "alarm")
    else:
        loop.interrupt(why)
        loop.operation = Operation("auto", rule.setpoint)
        loop.journal.change("fallback", f"setpoint {rule.setpoint:g}: {why}", "alarm")
