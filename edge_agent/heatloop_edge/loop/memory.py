"""What a loop keeps across a restart, and how it comes back."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy

from heatloop_edge.errors import InputError
from heatloop_edge.loop.actions import apply
from heatloop_edge.loop.checks import check_controller, check_operation, check_program
from heatloop_edge.loop.journal import Origin
from heatloop_edge.loop.loop import Loop
from heatloop_edge.loop.modes import Operation
from heatloop_edge.loop.regulator import Balance
from heatloop_edge.loop.tuning import Tuning
from heatloop_edge.programs import Position, ProgramRun
from heatloop_edge.protocol.base import Name, Report
from heatloop_edge.protocol.commands import Operate, StartProgram
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.experiments import ExperimentStatus
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import MAX_PROGRAMS, Program, ProgramStatus
from heatloop_edge.protocol.state import Follow, Mode, Trip
from heatloop_edge.protocol.trials import TrialStatus

_RESTARTED = "the agent restarted"


class Setup(Report):
    """What both the config file and commands can set."""

    controller: Controller | None = None
    model: PlantModel | None = None
    follow: Follow | None = None
    programs: dict[Name, Program] = {}


class Firing(Report):
    name: Name
    program: Program
    position: Position


class Memory(Report):
    """A loop as it is to come back: a running trial is already reverted, and an experiment aborted."""

    setup: Setup
    configured: Setup  # the file at that time, to tell an edit of the file from a pushed change
    mode: Mode = "off"
    setpoint: float | None = None
    input: float = 0.0
    error: float = 0.0
    trip: Trip | None = None
    firing: Firing | None = None
    trial: TrialStatus | None = None
    experiment: ExperimentStatus | None = None
    program: ProgramStatus | None = None

    def switched_off(self, trip: Trip | None = None) -> "Memory":
        return self.model_copy(update={"mode": "off", "firing": None, "trip": self.trip or trip})

    def longest_outage(self, loop: Loop) -> float:
        """Seconds; negative if the loop stays off after any."""
        if self.trip or self.mode == "off":
            return -1.0
        if self.firing:
            rule = self.firing.program.power_fail
            return -1.0 if rule.policy == "off" else rule.within
        return math.inf if loop.settings.resume_always else loop.settings.resume_within or -1.0


def remember(loop: Loop) -> Memory:
    tuning = loop.trial.last_good if loop.trial else loop.tuning
    operation = Operation(setpoint=loop.before_experiment.setpoint) if loop.experiment else loop.operation
    balance = loop.regulator.entry or loop.regulator.balance
    if operation.mode != "auto":
        balance = Balance(operation.input, 0.0)
    aborted = {"state": "aborted", "reason": _RESTARTED}
    run, experiment = loop.program, loop.last_experiment
    if loop.experiment:
        ended = {"ended": loop.journal.label()}
        experiment = loop.experiment.status().model_copy(update=aborted | ended)
    return Memory(
        setup=Setup(
            controller=tuning.controller,
            model=tuning.model,
            follow=loop.neighbours.follow,
            programs=loop.programs,
        ),
        configured=_configured(loop),
        mode=operation.mode,
        setpoint=operation.setpoint,
        input=balance.input,
        error=balance.error,
        trip=loop.trip,
        firing=Firing(name=run.name, program=run.program, position=deepcopy(run.position)) if run else None,
        trial=loop.trial.ended("reverted", _RESTARTED) if loop.trial else loop.last_trial,
        experiment=experiment,
        program=run.status().model_copy(update=aborted) if run else loop.last_program,
    )


def boot(loop: Loop) -> None:
    """Set the loop up from its file, as on its first start. Raises InputError, naming the setting."""
    settings = loop.settings
    with _naming(loop, "controller"):
        _take_tuning(loop, settings.controller, settings.model)
    with _naming(loop, "follow"):
        loop.neighbours.set_follow(settings.follow)
    for name, program in settings.programs.items():
        with _naming(loop, f"programs.{name}"):
            check_program(loop, program)
    loop.programs = dict(settings.programs)
    start, origin = settings.start, Origin("start", "edge.toml")
    with _naming(loop, "start"):
        if start.program:
            apply(loop, StartProgram(name=start.program), origin)
        else:
            apply(loop, Operate(mode=start.mode, setpoint=start.setpoint, input=start.input), origin)
    if loop.mode == "auto" and loop.ports.has_actuator:
        # There is no earlier input to be smooth with, so the law meets its setpoint as a step.
        loop.regulator.entry = Balance(0.0, 0.0)


def restore(loop: Loop, memory: Memory) -> None:
    """After `boot`: bring back all but the mode, which stays off until `resume`."""
    loop.program = None
    loop.switch_off(_RESTARTED)
    loop.journal.events.clear()
    saved, was, now = memory.setup, memory.configured, _configured(loop)
    # A setting that was edited in the file since then wins over what was pushed.
    controller = saved.controller if now.controller == was.controller else now.controller
    model = saved.model if now.model == was.model else now.model
    with _keeping_the_files(loop, "controller"):
        _take_tuning(loop, controller, model)
    with _keeping_the_files(loop, "follow"):
        loop.neighbours.set_follow(saved.follow if now.follow == was.follow else now.follow)
    edited = {
        name for name in was.programs | now.programs if was.programs.get(name) != now.programs.get(name)
    }
    programs = {name: each for name, each in saved.programs.items() if name not in edited}
    programs |= {name: each for name, each in now.programs.items() if name in edited}
    if len(programs) > MAX_PROGRAMS:
        raise InputError(f"loops.{loop.name}.programs: with the stored ones there are over {MAX_PROGRAMS}")
    loop.programs = programs
    is_allowed = memory.setpoint is not None and not loop.limits.setpoint_problem(memory.setpoint)
    loop.operation = Operation(setpoint=memory.setpoint if is_allowed else None)
    loop.trip = memory.trip
    loop.last_trial, loop.last_experiment, loop.last_program = memory.trial, memory.experiment, memory.program


def resume(loop: Loop, memory: Memory, outage: float | None) -> None:
    """After `restore`: switch on again if the outage, in seconds or None if unknown, was short enough."""
    if memory.mode == "off" or memory.trip:
        return
    longest = memory.longest_outage(loop)
    try:
        if longest < 0:
            raise InputError("its power_fail policy is off" if memory.firing else "resume_within is 0")
        if outage is None and longest < math.inf:
            raise InputError("the length of the outage is unknown")
        if (outage or 0.0) > longest:
            raise InputError(f"the outage of {outage:.0f} s was longer than {longest:g} s")
        _switch_on(loop, memory)
    except InputError as error:
        loop.journal.change("restart", f"stays off after the restart: {error}", "alarm")
    else:
        loop.journal.change("restart", f"back in {loop.mode} after the restart")


def _switch_on(loop: Loop, memory: Memory) -> None:
    firing = memory.firing
    operation = Operation(memory.mode, loop.operation.setpoint, memory.input)
    # A program brings its own setpoint, which check_program judges.
    check_operation(loop, operation._replace(setpoint=0.0) if firing else operation)
    if firing:
        check_program(loop, firing.program)
        loop.program = ProgramRun(firing.name, firing.program, deepcopy(firing.position))
    loop.operation = operation
    if operation.mode == "auto" and loop.ports.has_actuator:
        loop.regulator.entry = Balance(memory.input, 0.0 if firing else memory.error)


def _configured(loop: Loop) -> Setup:
    file = loop.settings
    return Setup(controller=file.controller, model=file.model, follow=file.follow, programs=file.programs)


def _take_tuning(loop: Loop, controller: Controller | None, model: PlantModel | None) -> None:
    tuning = Tuning.build(controller, model)
    if controller and tuning.law:
        check_controller(loop, controller, tuning.law)
    loop.retune(tuning)


@contextmanager
def _naming(loop: Loop, setting: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"loops.{loop.name}.{setting}: {error}") from None


@contextmanager
def _keeping_the_files(loop: Loop, setting: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # whatever was stored, the agent must start
        loop.journal.note("restart", f"the stored {setting} gives way to the file's: {error}", "warning")
