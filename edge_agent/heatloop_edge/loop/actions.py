"""What each action does to a loop. One that is refused raises InputError and changes nothing."""

from typing import assert_never

from heatloop_edge.control import Law, build_law
from heatloop_edge.errors import InputError
from heatloop_edge.experiments import ExperimentRun, Outset
from heatloop_edge.loop.journal import Origin
from heatloop_edge.loop.loop import Loop, Operation
from heatloop_edge.loop.regulator import Balance
from heatloop_edge.loop.tuning import Trial, Tuning
from heatloop_edge.programs import ProgramRun
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.controllers import Controller, PidSpec
from heatloop_edge.protocol.programs import MAX_PROGRAMS, TEMPERATURE, Program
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
            _start_experiment(loop, action, origin)
        case commands.EndExperiment():
            _end_experiment(loop, action, origin)
        case commands.SetFollow():
            _follow(loop, action, origin)
        case commands.StoreProgram():
            _store_program(loop, action, origin)
        case commands.StartProgram():
            _start_program(loop, action, origin)
        case commands.SteerProgram():
            _steer_program(loop, action, origin)
        case _:
            assert_never(action)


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
    _require_no_trip(loop)
    if operation.mode == "manual" and (problem := loop.limits.input_problem(operation.input)):
        raise InputError(f"the input {problem}")
    if operation.mode == "auto":
        _require_law(loop)
        if operation.setpoint is None and not loop.neighbours.follow:
            raise InputError("auto needs a setpoint")


def _require_no_trip(loop: Loop) -> None:
    if loop.trip:
        raise InputError(f"the loop is tripped and needs a reset: {loop.trip.reason}")


def _require_law(loop: Loop) -> None:
    if loop.tuning.law is None:
        raise InputError("the loop has no controller: push one, or run autotune")


def _require_idle(loop: Loop) -> None:
    if loop.experiment or loop.program:
        raise InputError(f"{'an experiment' if loop.experiment else 'a program'} is running: stop it first")


def _operate(loop: Loop, action: commands.Operate, origin: Origin) -> None:
    limits, mode = loop.limits, action.mode or loop.mode
    if action.mode is None:
        _require_idle(loop)
    if action.setpoint is not None:
        if problem := limits.setpoint_problem(action.setpoint):
            raise InputError(f"the setpoint {problem}")
        if loop.neighbours.follow:
            raise InputError(f"the setpoint follows {loop.neighbours.follow.signal}: end that first")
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
    if loop.trial:
        raise InputError("a trial is running: confirm or revert it first")
    if loop.experiment:
        _require_idle(loop)
    if action.controller and law:
        check_controller(loop, action.controller, law)
    model = None if action.forget_model else action.model or old.model
    new = Tuning(action.controller or old.controller, model, law or old.law)
    if action.trial:
        if new.controller is None:
            raise InputError("a trial needs a controller")
        judge = TrialJudge(action.trial, loop.limits, loop.settings.period, model, new.controller, loop.now)
        status = TrialStatus(id=origin.id, spec=action.trial, state="running", started=loop.journal.label())
        loop.trial = Trial(status, old, judge, loop.regulator)
    loop.retune(new)
    what = f"controller {_describe(action.controller)}" if action.controller else "model changed"
    loop.journal.change("tune", what + (", on trial" if action.trial else ""), origin=origin)


def _describe(controller: Controller) -> str:
    numbers = (f"{key} {value:.4g}" for key, value in controller if isinstance(value, float) and value)
    return f"{controller.kind}: {', '.join(numbers)}"


def _end_trial(loop: Loop, action: commands.EndTrial, origin: Origin) -> None:
    if loop.trial is None:
        raise InputError("no trial is running")
    loop.end_trial("confirmed" if action.keep else "reverted", f"by {origin.author or 'request'}", origin)


def _start_experiment(loop: Loop, action: commands.StartExperiment, origin: Origin) -> None:
    _require_no_trip(loop)
    _require_idle(loop)
    if loop.trial:
        raise InputError("a trial is running: confirm or revert it first")
    if loop.measurement is None:
        raise InputError("there is no good reading")
    # One sample's input in auto is mostly noise, and may be at a limit.
    present = loop.regulator.input if loop.regulator.setpoint is None else loop.regulator.balance.input
    outset = Outset(present, loop.operation.setpoint, loop.measurement, loop.limits, loop.tuning.model)
    run = ExperimentRun(origin.id, action.experiment, outset, loop.journal.label())
    if run.signal.moves == "setpoint":
        _require_law(loop)
        during = loop.operation._replace(mode="auto", setpoint=run.signal.level)
    else:
        during = loop.operation._replace(mode="manual", input=run.signal.level)
    loop.experiment, loop.before_experiment, loop.operation = run, loop.operation, during
    loop.journal.change("experiment", f"{run.spec.kind} started", origin=origin)


def _end_experiment(loop: Loop, action: commands.EndExperiment, origin: Origin) -> None:
    run = loop.experiment
    if run is None:
        raise InputError("no experiment is running")
    if action.enough:
        run.end("done", "its data suffice", loop.journal.label())
    else:
        run.end("aborted", f"by {origin.author or 'request'}", loop.journal.label())
    loop.close_experiment(run, loop.before_experiment, origin)


def _follow(loop: Loop, action: commands.SetFollow, origin: Origin) -> None:
    _require_idle(loop)
    loop.neighbours.set_follow(action.follow)
    if action.follow is None and loop.mode == "auto" and loop.regulator.setpoint is None:
        # It was standing by, and the last setpoint that it followed may be long out of date.
        loop.switch_off("it no longer follows")
    text = f"follows {action.follow.signal}" if action.follow else "follows nothing"
    loop.journal.change("follow", text, origin=origin)


def _store_program(loop: Loop, action: commands.StoreProgram, origin: Origin) -> None:
    if action.program is None:
        _stored(loop, action.name)
        del loop.programs[action.name]
    else:
        check_program(loop, action.program)
        if len(loop.programs.keys() | {action.name}) > MAX_PROGRAMS:
            raise InputError(f"a loop holds at most {MAX_PROGRAMS} programs: delete one")
        loop.programs[action.name] = action.program
    loop.journal.change(
        "program", f"{action.name} {'stored' if action.program else 'deleted'}", origin=origin
    )


def _stored(loop: Loop, name: str) -> Program:
    if name not in loop.programs:
        raise InputError(f"there is no program {name!r}; the loop's are {', '.join(loop.programs) or 'none'}")
    return loop.programs[name]


def _start_program(loop: Loop, action: commands.StartProgram, origin: Origin) -> None:
    program = _stored(loop, action.name)
    _require_no_trip(loop)
    _require_idle(loop)
    _require_law(loop)
    if loop.neighbours.follow:
        raise InputError(f"the setpoint follows {loop.neighbours.follow.signal}: end that first")
    check_program(loop, program)
    loop.program = ProgramRun(action.name, program)
    loop.operation = loop.operation._replace(mode="auto")
    loop.journal.change("program", f"{action.name} started", origin=origin)


def _steer_program(loop: Loop, action: commands.SteerProgram, origin: Origin) -> None:
    run = loop.program
    if run is None:
        raise InputError("no program is running")
    if action.move == "stop":
        run.end("aborted", f"stopped by {origin.author or 'request'}")
    elif action.move == "skip":
        run.skip()
    else:
        run.position.paused = action.move == "pause"
    if run.outcome:
        loop.close_program(run, origin)
    else:
        loop.journal.change("program", f"{run.name}: {action.move}", origin=origin)


def lose_supervisor(loop: Loop) -> None:
    """Do what the loop's file says for a supervisor that has been gone for long."""
    rule = loop.settings.supervisor_lost
    if rule.action == "hold" or loop.mode == "off":
        return
    why = f"no word from the supervisor for {rule.after:g} s"
    if rule.action == "off" or loop.tuning.law is None or loop.neighbours.follow:
        loop.switch_off(why)
        loop.journal.change("fallback", f"off: {why}", "alarm")
    else:
        loop.interrupt(why)
        loop.operation = Operation("auto", rule.setpoint)
        loop.journal.change("fallback", f"setpoint {rule.setpoint:g}: {why}", "alarm")
