"""One control loop, which alone changes its own state.

Readings go in through `tick`, and commands through `apply`. What comes out is immutable: a `Sample` from each
tick, a `Snapshot` for the threads of the agent, a `LoopState` for people and a `SavedLoop` for the disk.
The states that a loop can be in, and what may follow each, are in `modes.py`.

As in the protocol, `input` is the plant's input: the heater output, in the device's unit. Temperatures are in
°C. `now` is plant time in seconds, which runs faster than real time only in an accelerated simulation.
"""

import itertools
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from types import MappingProxyType
from typing import Literal, NamedTuple

from heatloop_edge.control import Law, build_law
from heatloop_edge.devices.device import Reading
from heatloop_edge.errors import InputError
from heatloop_edge.experiments import ExperimentRun, InitialConditions
from heatloop_edge.loop.coupling import Coupling, SignalBus
from heatloop_edge.loop.inputs import SafetyInputs
from heatloop_edge.loop.journal import FIRST_START, LOCAL, MAX_TEXT, Journal, Origin
from heatloop_edge.loop.memory import LoopSetup, SavedLoop, SavedProgram
from heatloop_edge.loop.modes import OFF, Operation, Trigger, next_state
from heatloop_edge.loop.regulator import Balance, Preview, Regulator
from heatloop_edge.loop.settings import LoopSettings, Ports
from heatloop_edge.loop.stall import StallWatch
from heatloop_edge.loop.tuning import LoopTuning, TuningTrial
from heatloop_edge.programs import Programmer, ProgramRun
from heatloop_edge.programs.run import Goal
from heatloop_edge.protocol import commands, stops
from heatloop_edge.protocol.controllers import Controller, ThermalSpec
from heatloop_edge.protocol.experiments import Experiment, ExperimentStatus
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import MAX_PROGRAMS, Program, ProgramStatus
from heatloop_edge.protocol.runs import RunSetup, RunZone
from heatloop_edge.protocol.state import COUPLING, HEAT_BOUND, RUNS, THERMAL, LoopState, Mode, Trip
from heatloop_edge.protocol.telemetry import MAX_EXTRAS, Sample, Severity
from heatloop_edge.protocol.trials import TrialStatus
from heatloop_edge.safety import Protection, TrialJudge
from heatloop_edge.safety.action import action_of

_LARGEST_SIGNAL = 1e15  # in any unit; no real signal is larger, and sums of absurd values would overflow
_PERIOD_TOLERANCE = 1e-9  # as a share of the period; it allows for rounding and nothing more
_ACCEPTABLE_TRIPS = ("sensor-detached", "no-response")  # A real change of the plant can cause these.
RESTARTED = "the agent restarted"
HAS_FALLEN = "its reading had fallen away from the model: check that the sensor is in place"


class Snapshot(NamedTuple):
    """The few facts about a loop that the agent acts on. It is cheap enough to take after every tick."""

    revision: int
    input: float  # The device is to be given this.
    outputs: Mapping[str, float]
    trip: Trip | None
    program_step: tuple[int, bool] | None  # The index of the running step, and whether it is paused.
    is_counting_down: bool  # A program, an experiment or a trial is running, and has a time left to report.
    is_held: bool = False  # An interlock holds the heater off, which must not wait for the end of a pulse.


class Loop:
    """A loop starts off and untuned, until `boot` sets it up. It is for one thread at a time."""

    _table = "loops"  # Its settings are under this key of the config file.

    def __init__(
        self,
        name: str,
        settings: LoopSettings,
        ports: Ports | None = None,
        board: SignalBus | None = None,
        label: Callable[[], int] | None = None,
        uptime: Callable[[], float] = time.monotonic,
    ) -> None:
        """`board` is the signal bus of the agent's loops. `label` gives strictly rising timestamps in ns.

        `uptime` gives the real seconds by which a scheduled start is counted down.
        """
        self.name, self.settings, self.ports = name, settings, ports or Ports()
        self.limits = settings.limits
        self.zone_of: str | None = None
        self.journal = Journal(name, label or itertools.count(1).__next__)
        self._coupling = Coupling(name, self.ports, board or SignalBus(), settings.period)
        checks = settings.protection
        if not self.ports.has_actuator:
            checks = checks.model_copy(update={"heater_checks": False})
        self.protection = Protection(checks, self.limits, settings.period, self.ports.sentinels)
        self._inputs = SafetyInputs(settings, self.ports, self.protection, self.journal)
        self._regulator = Regulator(self.limits, settings.period)
        self._stall = StallWatch(self.limits, settings.period, checks.patience)
        self._action_sign = 0

        self._state = OFF
        self._setpoint: float | None = None
        self._manual_input = 0.0
        self._tuning = LoopTuning()
        self._programmer = Programmer(
            self.journal, self._check_program, self._require_start, self._give_notice, self._run_setup, uptime
        )
        self._trip: Trip | None = None
        # A notice is an alarm for something that the loop did unasked. It lasts until an operator acts, so
        # it is still there when a link or a supervisor that was down comes back.
        self._notices: dict[str, str] = {}
        self._controller_failure: Exception | None = None
        self._trial: TuningTrial | None = None
        self._experiment: ExperimentRun | None = None
        self._last_trial: TrialStatus | None = None
        self._last_experiment: ExperimentStatus | None = None
        self._before_experiment = Operation()
        self._balance_before_experiment: Balance | None = None

        self._now = 0.0
        self._measurement: float | None = None
        self._is_skip_settled = False  # No reading has been skipped since a trip was reset.
        self._input = 0.0
        self._outputs: Mapping[str, float] = {}
        # This is the mode as the heater sees it. It is off in auto while there is no setpoint to hold.
        self._effective_mode: Mode = "off"

    # What can be read.

    @property
    def mode(self) -> Mode:
        return self._state.mode

    @property
    def operation(self) -> Operation:
        return Operation(self._state.mode, self._setpoint, self._manual_input)

    @property
    def now(self) -> float:
        """The plant time of the last tick, in seconds."""
        return self._now

    @property
    def measurement(self) -> float | None:
        """The temperature at the last tick in °C, or None if that reading was bad."""
        return self._measurement

    @property
    def input(self) -> float:
        """The heater output, in the device's unit."""
        return self._input

    @property
    def drive(self) -> float:
        """What the device is to be given. It differs from `input` only while a machine times the pulses."""
        return self._input

    @property
    def outputs(self) -> Mapping[str, float]:
        """The values that a program gives to the device's other outputs."""
        return MappingProxyType(self._outputs)

    @property
    def trip(self) -> Trip | None:
        return self._trip

    @property
    def controller_failure(self) -> Exception | None:
        """What the law last raised. The loop does no I/O, so its runner logs the traceback."""
        return self._controller_failure

    @property
    def tuning(self) -> LoopTuning:
        return self._tuning

    @property
    def programs(self) -> Mapping[str, Program]:
        return MappingProxyType(self._programmer.stored)

    @property
    def trial(self) -> TuningTrial | None:
        return self._trial

    @property
    def experiment(self) -> ExperimentRun | None:
        return self._experiment

    @property
    def program(self) -> ProgramRun | None:
        return self._programmer.run

    @property
    def last_trial(self) -> TrialStatus | None:
        return self._last_trial

    @property
    def last_experiment(self) -> ExperimentStatus | None:
        return self._last_experiment

    @property
    def last_program(self) -> ProgramStatus | None:
        return self._programmer.last

    def snapshot(self) -> Snapshot:
        program = self.program
        return Snapshot(
            self.journal.revision,
            self.drive,
            self.outputs,
            self._trip,
            (program.position.index, program.position.paused) if program else None,
            bool(program or self._experiment or self._trial),
            self._inputs.held is not None,
        )

    def alarms(self) -> dict[str, str]:
        """Return the present conditions short of a trip, as a code and an explanation for each."""
        alarms = (
            dict(self.protection.alarms) | self._inputs.alarms | self._notices | self._programmer.alarms()
        )
        if self._is_skip_settled:
            alarms.pop("reading-skipped", None)
        if self.mode == "auto" and self._tuning.law and self._tuning.law.alarm:
            alarms["controller"] = self._tuning.law.alarm
        if self.mode == "auto" and self._stall.alarm:
            alarms[stops.OUT_OF_REACH] = self._stall.alarm
        if self.mode == "auto" and self._coupling.alarm:
            alarms["follow"] = self._coupling.alarm
        return alarms

    def state(self, run: str = "local", uptime: float = 0.0, **alarms: str) -> LoopState:
        """Describe the whole loop, with the agent's run id, its uptime in seconds and any further alarms."""
        return LoopState(
            loop=self.name,
            title=self.settings.title,
            watts=self.settings.watts,
            zone_of=self.zone_of,
            run=run,
            revision=self.journal.revision,
            uptime=uptime,
            period=self.settings.period,
            mode=self.mode,
            setpoint=self._setpoint,
            manual_input=self._manual_input,
            input_unit=self.ports.input_unit,
            limits=self.limits,
            controller=self._tuning.controller,
            model=self._tuning.model,
            follow=self._coupling.follow,
            trip=self._trip,
            held=self._inputs.held and self._inputs.held[:MAX_TEXT],
            experiment=self._experiment.status() if self._experiment else self._last_experiment,
            trial=self._trial.status(self._now) if self._trial else self._last_trial,
            program=self._programmer.status(),
            scheduled=self._programmer.scheduled(),
            programs=self._programmer.stored,
            signals=self.ports.signals,
            outputs=self.ports.outputs,
            features=(THERMAL, HEAT_BOUND, RUNS, COUPLING, stops.STOP_ALARMS),
            alarms={code: text[:MAX_TEXT] for code, text in (self.alarms() | alarms).items()},
        )

    def run_zone(self, offset: float = 0.0) -> RunZone:
        """Describe the loop for the record of a run, with its offset (K) from its machine's setpoint."""
        settings, ports = self.settings, self.ports
        further = filter(None, (settings.second_sensor, *settings.load_sensors))
        return RunZone(
            title=settings.title,
            period=settings.period,
            offset=offset,
            watts=settings.watts,
            full_input=ports.full_input,
            calibration=ports.calibration,
            signals=ports.signals,
            thermometers=tuple(each.signal for each in further),
        )

    def fingerprint(self) -> Hashable:
        """Return a value that changes whenever `state` is worth publishing again."""
        experiment, program = self._experiment, self.program
        return (
            self.journal.revision,
            frozenset(self.alarms()),
            self._inputs.held,
            experiment and experiment.signal.phase,
            program and (program.position.index, program.phase, program.position.paused),
        )

    # One period of control.

    def tick(self, now: float, reading: Reading) -> Sample:
        """Check the reading taken at `now` (s), then set `input` and `outputs` for the coming period."""
        if self._programmer.start_if_due(self._inputs.held):
            self._transition("start program")
        self._now, timestamp = now, self.journal.timestamp()
        regulator, inputs = self._regulator, self._inputs
        first, own = self.protection.screen(now, reading.value, reading.fault), _plausible(reading.signals)
        self._is_skip_settled = self._is_skip_settled and first is not None
        read = partial(self._coupling.measured, now, own)
        chosen = inputs.watch(now, first, read, self.drive, self.mode != "off")
        measurement = self._measurement = inputs.blended(chosen)
        signals = self._coupling.gather(now, own, self._tuning.law, self.program, self.protection.signals)
        # A zone that its machine holds back is not on its way to the setpoint, and is not judged by it.
        was_held_back = self._is_held_back
        aim = None if was_held_back else regulator.setpoint
        trip = self.protection.watch(now, chosen, self._input, self._effective_mode, aim, signals)
        if reading.latched:
            trip = Trip(code="device", reason=f"The device cut the heater: {reading.latched}"[:MAX_TEXT])
        if trip := trip or inputs.trip:
            self.latch(trip)
        regulator.cap(self._cap(), was_held_back)
        try:
            self._control(measurement, signals, timestamp)
        except Exception as error:
            self._controller_failure = error
            self.latch(Trip(code="controller", reason=f"The controller failed: {error!r}"[:MAX_TEXT]))
        self._watch_for_stall(measurement)
        is_resting = self._effective_mode == "off"
        self._input = 0.0 if is_resting else regulator.input
        self._outputs = self._wanted_outputs()
        setpoint = self._setpoint if regulator.setpoint is None else regulator.setpoint
        stale_after = self.protection.stale_after
        self._coupling.post(
            now,
            stale_after,
            own,
            measurement,
            None if is_resting else regulator,
            inputs.is_on_fallback,
            self.protection.doubts_reading,
        )
        extras = self._extras(own)
        return Sample(self.name, timestamp, now, self._state.mode, measurement, self._input, setpoint, extras)

    def limit_time(self, is_late: Callable[[], bool]) -> None:
        """Let a law that solves a problem in each period ask `is_late` whether its time is used up."""
        self._regulator.limit_time(is_late)

    def confirm_drive(self, drive: float) -> None:
        """Note that the device has taken this value. A zone's machine counts its watts by that."""

    def _cap(self) -> float | None:
        return self.protection.cap

    @property
    def _is_held_back(self) -> bool:
        return False

    def _preview(self) -> Preview | None:
        return self.program.preview if self.program else None

    def _wanted_outputs(self) -> Mapping[str, float]:
        return self.program.position.outputs if self.program else {}

    def _control(self, measurement: float | None, signals: Mapping[str, float], timestamp: int) -> None:
        if self._trial:
            self._judge_trial(self._trial, measurement)
        if self._experiment and self._inputs.held:
            self._experiment.end("aborted", self._inputs.held, timestamp)
            self._follow_experiment(self._experiment)
        if measurement is not None:
            if self._experiment:
                self._advance_experiment(self._experiment, measurement, timestamp)
            if self.program:
                self._advance_program(self.program, measurement, signals)
        mode, law = self._state.mode, self._tuning.law
        setpoint = self._demanded_setpoint(signals) if mode == "auto" else None
        if mode == "off" or (mode == "auto" and setpoint is None):
            self._effective_mode = "off"
            self._regulator.rest(self._coupling.resting_input(self._now, self.limits))
        elif self._inputs.held:
            self._effective_mode = "off"
            self._regulator.hold(
                self._coupling.resting_input(self._now, self.limits), self._tuning.controller
            )
        elif measurement is None:
            self._control_without_reading(signals)
        elif setpoint is None or law is None:
            self._effective_mode = "manual"
            self._regulator.drive(self._manual_input)
        else:
            self._effective_mode = "auto"
            self._regulate(law, setpoint, measurement, signals)

    def _control_without_reading(self, signals: Mapping[str, float]) -> None:
        """Without a reading the manual output cannot start or rise, but the operator can still lower it."""
        if self.mode == "auto":
            self._regulator.coast(signals)
        elif self._effective_mode != "off":
            self._effective_mode = "manual"
            self._regulator.drive(min(self._manual_input, self._regulator.input, key=abs))

    def _regulate(self, law: Law, setpoint: float, measurement: float, signals: Mapping[str, float]) -> None:
        blocked = self._coupling.blocked_direction(self._now)
        if blocked is None:
            self._regulator.rest(self._coupling.resting_input(self._now, self.limits))
        else:
            self._regulator.regulate(law, setpoint, measurement, signals, self._preview(), blocked)

    def _watch_for_stall(self, measurement: float | None) -> None:
        if self._effective_mode != "auto" or self._setpoint is None:
            self._stall.rest()
        elif measurement is not None:
            run = self.program
            goal = (run and run.goal(measurement)) or Goal(self._setpoint)
            # A setpoint above the boiling point is how a rolling boil is kept, unless a program waits for it.
            if self.settings.protection.is_boiling(measurement) and not goal.is_awaited:
                self._stall.rest()
            else:
                is_weak, output = "weak-response" in self.protection.alarms, self._regulator.input
                self._stall.watch(self._now, measurement, output, self._action_sign, goal, is_weak)

    def _demanded_setpoint(self, signals: Mapping[str, float]) -> float | None:
        """Return the setpoint to hold in auto, or None while the heater is to stand by."""
        if self.program:
            return self.program.position.setpoint
        if self._coupling.follow and not self._experiment:
            followed = self._coupling.followed_setpoint(self._now, signals, self.limits)
            if followed is not None:
                self._setpoint = followed
            return followed
        return self._setpoint

    def _extras(self, own: Mapping[str, float]) -> Mapping[str, float] | None:
        extras = {**own, **self.protection.report()}
        if self.ports.outputs:
            extras |= {name: self._outputs.get(name, 0.0) for name in self.ports.outputs}
        extras |= self._programmer.extras()
        if self._inputs.held:
            extras["held"] = 1.0
        if self._effective_mode == "auto" and self._tuning.law:
            extras |= _plausible(self._tuning.law.report())
        return dict(itertools.islice(extras.items(), MAX_EXTRAS)) if extras else None

    # Commands.

    def apply(self, action: commands.Action, origin: Origin = LOCAL, law: Law | None = None) -> None:
        """Carry out a command. One that is refused raises InputError and changes nothing.

        `law` is what `prepare` returned for this action, if it was called.
        """
        match action:
            case commands.Operate():
                self._operate(action, origin)
            case commands.ResetTrip():
                self._reset(origin)
            case commands.AcceptPlant():
                self._accept_plant(origin)
            case commands.Tune():
                self._tune(action, origin, law or prepare(action))
            case commands.EndTrial():
                self._decide_trial(action, origin)
            case commands.StartExperiment():
                self._start_experiment(action, origin)
            case commands.EndExperiment():
                self._end_experiment(action, origin)
            case commands.SetFollow():
                self._set_follow(action, origin)
            case commands.StoreProgram():
                self._programmer.store(action, origin)
            case commands.StartProgram():
                self._start_program(action, origin)
            case commands.SteerProgram():
                self._steer_program(action, origin)
            case _:
                raise InputError(f"{self.name} is a loop, and no machine")
        self._end_notices(action)

    def _end_notices(self, action: commands.Action) -> None:
        if isinstance(action, commands.Operate | commands.StartProgram | commands.StartExperiment):
            self._notices = {}
        elif isinstance(action, commands.Tune | commands.SetFollow):
            self._notices.pop(stops.SETTING_DROPPED, None)

    def _give_notice(self, code: str, text: str) -> None:
        """Raise an alarm that lasts until an operator acts, and record its event."""
        self._notices[code] = text[:MAX_TEXT]
        self.journal.change(stops.EVENT_KINDS[code], text, "alarm")

    # Modes and trips.

    def _require(self, trigger: Trigger) -> None:
        """Raise InputError if the table of modes refuses this trigger in the present state."""
        next_state(self._state, trigger, self._trip)

    def _transition(self, trigger: Trigger) -> None:
        """Move to the state that the table of modes gives. Nothing else changes the state."""
        self._state = next_state(self._state, trigger, self._trip)

    def _select(self, operation: Operation) -> None:
        self._transition(operation.mode)
        self._setpoint, self._manual_input = operation.setpoint, operation.input

    def _operate(self, action: commands.Operate, origin: Origin) -> None:
        limits, mode = self.limits, action.mode or self.mode
        if action.mode is None:
            self._require("adjust")
        if action.setpoint is not None:
            self._check_setpoint(action.setpoint)
            self._require_own_setpoint()
        if action.input is not None and mode != "manual":
            raise InputError("a heater output can be set only in manual")
        before = self._before_experiment if self._experiment else self.operation
        present = min(max(self._regulator.input, limits.min_input), limits.max_input)
        held = self._manual_input if self.mode == "manual" else present
        wanted = Operation(
            mode,
            before.setpoint if action.setpoint is None else action.setpoint,
            held if action.input is None else action.input,
        )
        self._check_operation(wanted)
        if mode == "off":
            self.switch_off("the loop was switched off")
        else:
            self.interrupt("the mode was set")
        self._select(wanted)
        settings = action.model_dump(exclude={"kind"}, exclude_none=True)
        text = ", ".join(f"{key} {value}" for key, value in settings.items())
        self.journal.change("operate", text, origin=origin)

    def _check_operation(self, operation: Operation) -> None:
        self._require(operation.mode)
        if operation.mode == "manual" and (problem := self.limits.input_problem(operation.input)):
            raise InputError(f"the heater output {problem}")
        if operation.mode == "auto":
            self._require_law()
            if operation.setpoint is None and not self._coupling.follow:
                raise InputError("auto needs a setpoint")

    def _setpoint_problem(self, setpoint: float) -> str | None:
        return self.limits.setpoint_problem(setpoint)

    def _check_setpoint(self, setpoint: float) -> None:
        if problem := self._setpoint_problem(setpoint):
            raise InputError(f"the setpoint {problem}")

    def _require_own_setpoint(self) -> None:
        if self._coupling.follow:
            raise InputError(f"the setpoint follows {self._coupling.follow.signal}: end that first")

    def _set_follow(self, action: commands.SetFollow, origin: Origin) -> None:
        self._require("follow")
        self._coupling.set_follow(action.follow)
        if action.follow is None and self.mode == "auto" and self._regulator.setpoint is None:
            # The loop was standing by, and the last setpoint that it followed may be long out of date.
            self.switch_off("it no longer follows")
        text = f"follows {action.follow.signal}" if action.follow else "follows nothing"
        self.journal.change("follow", text, origin=origin)

    def switch_off(self, why: str) -> None:
        """Set `input` to 0 at once, without waiting for a tick, and abort any experiment or program."""
        self.interrupt(why)
        self._programmer.drop_start(why)
        self._transition("off")
        self._regulator.entry = None
        self.lose_output()

    def interrupt(self, why: str) -> None:
        """Abort a running experiment or program. The mode and the heater output stay as they are."""
        if self._experiment:
            self._experiment.end("aborted", why, self.journal.timestamp())
            self.close_experiment(self._experiment, self.operation)
        if self.program:
            self.program.end("aborted", why)
            self._record_program_end()

    def latch(self, trip: Trip) -> None:
        """Switch off until someone resets the trip. If the loop is already tripped, the first cause stays."""
        if self._trip is None:
            if run := self.program:
                also = stops.aborted_text(run.name, run.position.index + 1, "the loop tripped")
                trip = trip.model_copy(update={"reason": f"{trip.reason} {also}"[:MAX_TEXT]})
            self._trip = trip
            self._transition("trip")
            self.journal.change("trip", f"{trip.code}: {trip.reason}", "alarm")
            self.switch_off(f"the loop tripped: {trip.code}")
            self.end_trial("reverted", f"the loop tripped: {trip.code}")

    def require_resettable(self) -> None:
        """Raise InputError unless the loop is tripped, and the cause has gone."""
        self._require("reset")
        if self._measurement is None:
            raise InputError("the reading is still bad or too hot: mend that first")
        if self._measurement > self.limits.max_temperature:
            raise InputError(f"{self._measurement:.1f} °C is still above limits.max_temperature")
        if self._inputs.trip:
            raise InputError(f"there is still cause to trip: {self._inputs.trip.reason}")

    def _reset(self, origin: Origin) -> None:
        self.require_resettable()
        assert self._trip
        self._transition("reset")
        code, self._trip = self._trip.code, None
        self.protection.reset()
        self._is_skip_settled = True
        self.journal.change("reset", f"trip reset: {code}", origin=origin)

    def _accept_plant(self, origin: Origin) -> None:
        if self._measurement is None:
            raise InputError("there is no good reading")
        if self._trip and self._trip.code in _ACCEPTABLE_TRIPS:
            self._reset(origin)
        self.protection.accept()
        self.journal.change("accept", "the plant is accepted as it now is", origin=origin)

    def miss_output(self) -> None:
        """Take the heater to be at 0 for this period, as its device is closed. The law keeps its state."""
        self._input, self._outputs = 0.0, {}

    def lose_output(self) -> None:
        """Take the heater to be at 0, as it is once its device is lost. Control restarts from there."""
        self._regulator.rest()
        self._effective_mode, self._input, self._outputs = "off", 0.0, {}

    def lose_reading(self) -> None:
        """Forget the last measurement because it is out of date, so that it cannot justify a reset."""
        self._measurement = None

    def lose_supervisor(self) -> None:
        """Do what the `supervisor_lost` setting says. The caller decides when the supervisor is lost."""
        rule = self.settings.supervisor_lost
        if rule.action == "hold":
            return
        why = rule.why
        self._programmer.drop_start(why)
        if self.mode == "off":
            return
        aborted = f" Program {self.program.name} was aborted." if self.program else ""
        # A heater that is meant to be idle may be in an empty vessel, so the fallback must not start it.
        is_idle = (
            self.program.position.setpoint is None
            if self.program
            else self.mode == "manual" and not self._manual_input
        )
        if rule.action == "off" or is_idle or not self._can_fall_back():
            self.switch_off(why)
            self._give_notice(stops.SUPERVISOR_LOST, f"It has switched off: {why}.{aborted}")
        else:
            self.interrupt(why)
            self._select(Operation("auto", rule.setpoint))
            text = f"It has fallen back to the setpoint {rule.setpoint:g} °C: {why}.{aborted}"
            self._give_notice(stops.SUPERVISOR_LOST, text)

    def _can_fall_back(self) -> bool:
        return self._tuning.law is not None and not self._coupling.follow

    # Tunings and their trials.

    def _tune(self, action: commands.Tune, origin: Origin, law: Law | None) -> None:
        old = self._tuning
        self._require_no_trial()
        self._require("tune")
        if action.controller and law:
            self._check_controller(action.controller, law)
        model = None if action.forget_model else action.model or old.model
        new = LoopTuning(action.controller or old.controller, model, law or old.law)
        trial = None
        if spec := action.trial:
            if new.controller is None:
                raise InputError("a trial needs a controller")
            judge = TrialJudge(spec, self.limits, self.settings.period, model, new.controller, self._now)
            status = TrialStatus(id=origin.id, spec=spec, state="running", started=self.journal.timestamp())
            trial = TuningTrial(status, old, judge, self._regulator)
        self.retune(new)
        self._trial = trial
        what = f"controller {_describe(action.controller)}" if action.controller else "model changed"
        self.journal.change("tune", what + (", on trial" if action.trial else ""), origin=origin)

    def retune(self, tuning: LoopTuning) -> None:
        """Use this tuning. If the protection cannot work with it, raise InputError and change nothing."""
        self.protection.retune(tuning.model, tuning.controller, tuning.law.bridge if tuning.law else 0.0)
        self._tuning = tuning
        action = action_of(tuning.controller)
        self._regulator.keeps_bias = self.ports.has_actuator and action.is_proportional
        self._action_sign = action.sign
        if tuning.law is None and self.mode == "auto":
            self.switch_off("the loop has no controller")
            self._give_notice(stops.STAYS_OFF, "It has switched off: it is left with no controller.")

    def _check_controller(self, controller: Controller, law: Law) -> None:
        period = self.settings.period
        if abs(controller.period - period) > _PERIOD_TOLERANCE * period:
            raise InputError(
                f"the controller is for a period of {controller.period:g} s; the loop's is {period:g} s"
            )
        for signal in law.signals:
            self._coupling.require(signal)

    def _require_law(self) -> None:
        if self._tuning.law is None:
            raise InputError("the loop has no controller: push one, or run autotune")

    def _require_no_trial(self) -> None:
        if self._trial:
            raise InputError("a trial is running: confirm or revert it first")

    def _judge_trial(self, trial: TuningTrial, measurement: float | None) -> None:
        failure, setpoint = None, self._regulator.setpoint
        is_judged = self._effective_mode == "auto" and not self._regulator.was_held_back
        if is_judged and measurement is not None and setpoint is not None:
            failure = trial.judge.observe(self._now, measurement, setpoint, self._input)
        if failure:
            self._regulator.entry = trial.balance_to_revert_to(setpoint)
            self.end_trial("reverted", failure)
        elif trial.judge.remaining(self._now) <= 0:
            self.end_trial("reverted", "it was not confirmed in time")

    def _decide_trial(self, action: commands.EndTrial, origin: Origin) -> None:
        if self._trial is None:
            raise InputError("no trial is running")
        self.end_trial("confirmed" if action.keep else "reverted", f"by {origin.author or 'request'}", origin)

    def end_trial(
        self, state: Literal["confirmed", "reverted"], reason: str, origin: Origin | None = None
    ) -> None:
        """End the trial, if there is one. If it is reverted, the last good tuning comes back."""
        if self._trial is None:
            return
        trial, self._trial = self._trial, None
        self._last_trial = trial.ended(state, reason)
        is_reverted = state == "reverted"
        self.journal.change("trial", f"trial {state}: {reason}", "warning" if is_reverted else "info", origin)
        if is_reverted:
            self.retune(trial.last_good)

    # Experiments.

    def _start_experiment(self, action: commands.StartExperiment, origin: Origin) -> None:
        # The kind of test is known only once it is built, but both kinds may start in the same states.
        self._require("start output test")
        self._require_no_trial()
        outset, balance = self._outset(), self._settled_balance()
        run = ExperimentRun(origin.id, action.experiment, outset, self.journal.timestamp())
        before = self.operation
        if run.signal.moves == "setpoint":
            self._require_law()
            self._transition("start setpoint test")
        else:
            self._transition("start output test")
        self._experiment, self._before_experiment, self._balance_before_experiment = run, before, balance
        self._take_level(run)
        self.journal.change("experiment", f"{run.spec.kind} started", origin=origin)

    def _settled_balance(self) -> Balance | None:
        """In auto the smoothed output is used, since one sample is mostly noise and may be at a limit."""
        return None if self._regulator.setpoint is None else self._regulator.balance

    def _outset(self) -> InitialConditions:
        if self._measurement is None:
            raise InputError("there is no good reading")
        if self._inputs.held:
            raise InputError(f"the heater is held off: {self._inputs.held}")
        balance, model = self._settled_balance(), self._tuning.model
        sign = model.gain if model else action_of(self._tuning.controller).sign
        return InitialConditions(
            balance.input if balance else self._regulator.input,
            self._setpoint,
            self._measurement,
            self.limits,
            model,
            cools=sign < 0,
            is_sign_known=sign != 0,
            noise=self.protection.noise,
        )

    def _advance_experiment(self, run: ExperimentRun, measurement: float, timestamp: int) -> None:
        run.advance(self._now, measurement, timestamp)
        self._follow_experiment(run)

    def _follow_experiment(self, run: ExperimentRun) -> None:
        if run.outcome:
            # After an abort, as for a temperature out of bounds, a fixed output is not safe to return to.
            goes_back = run.outcome == "done" or self._before_experiment.mode == "auto"
            self.close_experiment(run, self._before_experiment if goes_back else Operation())
            if run.outcome == "aborted":
                text = experiment_aborted(run.spec, run.reason, self.mode)
                self._give_notice(stops.EXPERIMENT_ABORTED, text)
        else:
            self._take_level(run)

    def _take_level(self, run: ExperimentRun) -> None:
        if run.signal.moves == "input":
            self._manual_input = run.signal.level
        else:
            self._setpoint = run.signal.level

    def _end_experiment(self, action: commands.EndExperiment, origin: Origin) -> None:
        self._require("end experiment")
        run = self._experiment
        assert run
        if action.enough:
            run.end("done", "its data suffice", self.journal.timestamp())
        else:
            run.end("aborted", f"by {origin.author or 'request'}", self.journal.timestamp())
        self.close_experiment(run, self._before_experiment, origin)

    def close_experiment(self, run: ExperimentRun, after: Operation, origin: Origin | None = None) -> None:
        """Record an experiment that has ended, and go on as `after` says, at the setpoint from before it."""
        self._experiment, self._last_experiment = None, run.status()
        self._select(after._replace(setpoint=self._before_experiment.setpoint))
        if after.mode == "auto" and run.signal.moves == "input":
            # The last level may be full power, which is no place for the integral to start from.
            self._regulator.entry = self._balance_before_experiment
        self.journal.change(
            "experiment", f"{run.spec.kind} {run.outcome}: {run.reason}", severity_of(run.outcome), origin
        )

    # Programs.

    def _check_program(self, program: Program) -> None:
        for number, step in enumerate(program.in_celsius().steps, 1):
            if step.target is not None and (problem := self._setpoint_problem(step.target)):
                raise InputError(f"step {number}: {problem}")
            if unknown := step.outputs.keys() - self.ports.outputs:
                known = ", ".join(self.ports.outputs) or "none"
                raise InputError(
                    f"step {number}: there is no output {min(unknown)!r}; the loop's are {known}"
                )
        for signal in program.signals:
            self._coupling.require(signal)

    def _require_start(self) -> None:
        self._require("start program")
        self._require_law()
        self._require_own_setpoint()

    def _run_setup(self) -> RunSetup:
        return RunSetup(
            title=self.settings.title, period=self.settings.period, zones={self.name: self.run_zone()}
        )

    def _start_program(self, action: commands.StartProgram, origin: Origin) -> None:
        if self._programmer.start(action, origin):
            self._transition("start program")

    def _steer_program(self, action: commands.SteerProgram, origin: Origin) -> None:
        if run := self._programmer.steer(action, origin):
            self.close_program(run, origin)

    def _advance_program(self, run: ProgramRun, measurement: float, signals: Mapping[str, float]) -> None:
        self._programmer.advance(self._now, measurement, signals, self._inputs.held)
        if run.position.setpoint is not None:
            self._setpoint = run.position.setpoint
        if run.outcome:
            self.close_program(run)
        if run.outcome == "aborted":
            text = stops.aborted_text(run.name, run.position.index + 1, run.reason)
            self._give_notice(stops.PROGRAM_ABORTED, f"{text} The heater is off.")

    def close_program(self, run: ProgramRun, origin: Origin | None = None) -> None:
        """Record a program that has ended, then hold its last setpoint or switch off, as it says."""
        self._record_program_end(origin)
        # If the last ramp was skipped, the setpoint stays where it was, since its target would be a step.
        if run.outcome == "done" and run.program.end == "hold" and run.position.setpoint is not None:
            self._setpoint = run.position.setpoint
        else:
            self.switch_off(run.reason)

    def _record_program_end(self, origin: Origin | None = None) -> None:
        self._programmer.close(origin)
        self._outputs = {}
        self._transition(self.mode)  # This leads to plain auto, unless the loop has just tripped.

    # Starts and restarts.

    def boot(self) -> None:
        """Set the loop up from its settings, as on its first start. An InputError names the wrong setting."""
        settings = self.settings
        self._inputs.check(self.name, self._coupling.require)
        with self._naming_setting("controller"):
            self._load_tuning(settings.controller, settings.model)
        with self._naming_setting("follow"):
            self._coupling.set_follow(settings.follow)
        for name, program in settings.programs.items():
            with self._naming_setting(f"programs.{name}"):
                self._check_program(program)
        self._programmer.stored = dict(settings.programs)
        start, origin = settings.start, FIRST_START
        with self._naming_setting("start"):
            if start.program:
                self.apply(commands.StartProgram(name=start.program), origin)
            else:
                operate = commands.Operate(mode=start.mode, setpoint=start.setpoint, input=start.input)
                self.apply(operate, origin)
        if self.mode == "auto" and self.ports.has_actuator:
            # There is no earlier output to continue from, so the law meets its setpoint as a step.
            self._regulator.entry = Balance(0.0, 0.0)

    def save(self, why: str = RESTARTED) -> SavedLoop:
        """Return what `restore` and `resume` need to bring the loop back. `why` names the interruption."""
        trial, experiment, program = self._trial, self._experiment, self.program
        tuning = trial.last_good if trial else self._tuning
        operation = Operation(setpoint=self._before_experiment.setpoint) if experiment else self.operation
        balance = self._regulator.entry or self._regulator.balance
        if operation.mode != "auto":
            balance = Balance(operation.input, 0.0)
        aborted = {"state": "aborted", "reason": why}
        last_experiment, running, notices = self._last_experiment, None, dict(self._notices)
        if experiment:
            notices[stops.EXPERIMENT_ABORTED] = experiment_aborted(experiment.spec, why, "off")
            ended = {"ended": self.journal.timestamp()}
            last_experiment = experiment.status().model_copy(update=aborted | ended)
        if program:
            position = deepcopy(program.position)
            running = SavedProgram(name=program.name, program=program.program, position=position)
        last_program, programmer = self._programmer.save(why)
        return SavedLoop(
            setup=LoopSetup(
                controller=tuning.controller,
                model=tuning.model,
                follow=self._coupling.follow,
                programs=self._programmer.stored,
            ),
            configured=LoopSetup.from_settings(self.settings),
            mode=operation.mode,
            setpoint=operation.setpoint,
            input=balance.input,
            error=balance.error,
            trip=self._trip,
            firing=running,
            trial=trial.ended("reverted", why) if trial else self._last_trial,
            experiment=last_experiment,
            program=last_program,
            programmer=programmer,
            protection=self.protection.memory,
            notices=notices,
        )

    def restore(self, saved: SavedLoop) -> None:
        """After `boot`, bring back everything but the mode. The loop stays off until `resume`."""
        # What `boot` started is for the first start only, so it is undone without a trace.
        self._programmer.run = None
        self.switch_off(RESTARTED)
        self.journal.events.clear()
        self._notices = dict(saved.notices)
        if saved.mode != "off" and not saved.trip:
            self._notices[stops.STAYS_OFF] = saved.stays_off("the length of the outage is unknown so far")
        setup = saved.merged_setup(self.settings)
        with self._falling_back_to_the_file("controller"):
            self._load_tuning(setup.controller, setup.model)
        with self._falling_back_to_the_file("follow"):
            self._coupling.set_follow(setup.follow)
        if len(setup.programs) > MAX_PROGRAMS:
            raise InputError(
                f"{self._table}.{self.name}.programs: with the stored ones there are over {MAX_PROGRAMS}"
            )
        self._programmer.stored = dict(setup.programs)
        is_allowed = saved.setpoint is not None and not self._setpoint_problem(saved.setpoint)
        self._select(Operation(setpoint=saved.setpoint if is_allowed else None))
        if saved.trip:
            self._trip = saved.trip
            self._transition("trip")
        self._last_trial, self._last_experiment = saved.trial, saved.experiment
        self.protection.restore(saved.protection, saved.setup.model == self._tuning.model)
        unsettled = saved.programmer.voided(HAS_FALLEN) if saved.protection.has_fallen else saved.programmer
        self._programmer.restore(saved.program, unsettled, may_resume=saved.firing is not None)

    def resume(self, saved: SavedLoop, outage: float | None) -> None:
        """After `restore`, switch on again if the outage (in seconds; None if unknown) was short enough."""
        self._programmer.count_on(outage)
        if saved.mode == "off" or saved.trip:
            return
        try:
            saved.check_outage(self.settings, outage)
            self._switch_on_again(saved, has_cooled=True)
        except InputError as error:
            self.stay_off(saved, f"{RESTARTED}, and {error}")
        else:
            self.journal.change("restart", f"back in {self.mode} after the restart")

    def carry_on(self, saved: SavedLoop) -> None:
        """After `restore`, go on from a loop that was running until a moment ago, with other settings."""
        self._programmer.count_on(0.0)
        if saved.mode == "off" or saved.trip:
            return
        try:
            self._switch_on_again(saved, has_cooled=False)
        except InputError as error:
            self.stay_off(saved, f"its settings were reloaded, and {error}")

    def stay_off(self, saved: SavedLoop, why: str) -> None:
        """After `restore`, raise the alarm that the loop will not come back on."""
        self._give_notice(stops.STAYS_OFF, saved.stays_off(why))

    def _switch_on_again(self, saved: SavedLoop, has_cooled: bool) -> None:
        running = saved.firing
        if saved.protection.has_fallen:
            raise InputError(HAS_FALLEN)
        if saved.mode == "auto" and saved.setpoint is not None and not (running or self._coupling.follow):
            self._check_setpoint(saved.setpoint)
        operation = Operation(saved.mode, self._setpoint, saved.input)
        # A program brings its own setpoints, which `_check_program` checks.
        self._check_operation(operation._replace(setpoint=0.0) if running else operation)
        if running:
            self._programmer.pick_up(running.name, running.program, running.position, has_cooled)
        self._notices.pop(stops.STAYS_OFF, None)
        self._select(operation)
        if running:
            self._transition("start program")
        if operation.mode == "auto" and self.ports.has_actuator:
            self._regulator.entry = Balance(saved.input, 0.0 if running else saved.error)

    def _load_tuning(self, controller: Controller | None, model: PlantModel | None) -> None:
        tuning = LoopTuning.build(controller, model)
        if controller and tuning.law:
            self._check_controller(controller, tuning.law)
        self.retune(tuning)

    @contextmanager
    def _naming_setting(self, setting: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._table}.{self.name}.{setting}: {error}") from None

    @contextmanager
    def _falling_back_to_the_file(self, setting: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # The agent must start, whatever was stored.
            text = f"The stored {setting} gives way to the file's: {error}."
            self._give_notice(stops.SETTING_DROPPED, text)


def prepare(action: commands.Action) -> Law | None:
    """Build the law that an action brings. That can be slow, so the agent does it while the loop runs on."""
    return build_law(action.controller) if isinstance(action, commands.Tune) and action.controller else None


def apply(loop: Loop, action: commands.Action, origin: Origin = LOCAL, law: Law | None = None) -> None:
    """This is `Loop.apply` in the form that the first release published."""
    loop.apply(action, origin, law)


def boot(loop: Loop) -> None:
    """This is `Loop.boot` in the form that the first release published."""
    loop.boot()


def _plausible(values: Mapping[str, float]) -> Mapping[str, float]:
    return {name: float(value) for name, value in values.items() if abs(value) < _LARGEST_SIGNAL}


def experiment_aborted(spec: Experiment, why: str, mode: Mode) -> str:
    after = "off" if mode == "off" else f"back in {mode}"
    return f"The {spec.kind} test was aborted, and the loop is {after}: {why}."[:MAX_TEXT]


def severity_of(outcome: str | None) -> Severity:
    return "info" if outcome == "done" else "warning"


def _describe(controller: Controller) -> str:
    if isinstance(controller, ThermalSpec):
        return f"thermal, for {controller.thermal.temperature:g} °C"
    numbers = (f"{key} {value:.4g}" for key, value in controller if isinstance(value, float) and value)
    return f"{controller.kind}: {', '.join(numbers)}"
