"""The actions on experiments and programs."""

from heatloop_edge.errors import InputError
from heatloop_edge.experiments import ExperimentRun, Outset
from heatloop_edge.loop.checks import (
    check_program,
    require_idle,
    require_law,
    require_no_trial,
    require_no_trip,
    require_own_setpoint,
)
from heatloop_edge.loop.journal import Origin
from heatloop_edge.loop.loop import Loop
from heatloop_edge.programs import ProgramRun
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.programs import MAX_PROGRAMS, Program
from heatloop_edge.safety.action import action_of


def start_experiment(loop: Loop, action: commands.StartExperiment, origin: Origin) -> None:
    require_no_trip(loop)
    require_idle(loop)
    require_no_trial(loop)
    if loop.measurement is None:
        raise InputError("there is no good reading")
    # One sample's input in auto is mostly noise, and may be at a limit.
    balance = None if loop.regulator.setpoint is None else loop.regulator.balance
    model = loop.tuning.model
    sign = model.gain if model else action_of(loop.tuning.controller).sign
    outset = Outset(
        balance.input if balance else loop.regulator.input,
        loop.operation.setpoint,
        loop.measurement,
        loop.limits,
        model,
        cools=sign < 0,
        is_sign_known=sign != 0,
        noise=loop.protection.noise,
    )
    run = ExperimentRun(origin.id, action.experiment, outset, loop.journal.label())
    if run.signal.moves == "setpoint":
        require_law(loop)
        during = loop.operation._replace(mode="auto", setpoint=run.signal.level)
    else:
        during = loop.operation._replace(mode="manual", input=run.signal.level)
    loop.experiment, loop.before_experiment, loop.operation = run, loop.operation, during
    loop.balance_before_experiment = balance
    loop.journal.change("experiment", f"{run.spec.kind} started", origin=origin)


def end_experiment(loop: Loop, action: commands.EndExperiment, origin: Origin) -> None:
    run = loop.experiment
    if run is None:
        raise InputError("no experiment is running")
    if action.enough:
        run.end("done", "its data suffice", loop.journal.label())
    else:
        run.end("aborted", f"by {origin.author or 'request'}", loop.journal.label())
    loop.close_experiment(run, loop.before_experiment, origin)


def store_program(loop: Loop, action: commands.StoreProgram, origin: Origin) -> None:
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


def start_program(loop: Loop, action: commands.StartProgram, origin: Origin) -> None:
    program = _stored(loop, action.name)
    require_no_trip(loop)
    require_idle(loop)
    require_law(loop)
    require_own_setpoint(loop)
    check_program(loop, program)
    loop.program = ProgramRun(action.name, program)
    loop.operation = loop.operation._replace(mode="auto")
    loop.journal.change("program", f"{action.name} started", origin=origin)


def steer_program(loop: Loop, action: commands.SteerProgram, origin: Origin) -> None:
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
