"""One loop, tick by tick."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from heatloop_edge.devices.device import Reading
from heatloop_edge.experiments import ExperimentRun
from heatloop_edge.loop.board import Board
from heatloop_edge.loop.journal import Journal, Origin
from heatloop_edge.loop.neighbours import Neighbours
from heatloop_edge.loop.regulator import Regulator
from heatloop_edge.loop.settings import LoopSettings, Ports
from heatloop_edge.loop.tuning import Trial, Tuning
from heatloop_edge.programs import ProgramRun
from heatloop_edge.protocol.experiments import ExperimentStatus
from heatloop_edge.protocol.programs import Program, ProgramStatus
from heatloop_edge.protocol.state import LoopState, Mode, Trip
from heatloop_edge.protocol.telemetry import MAX_EXTRAS, Sample, Severity
from heatloop_edge.protocol.trials import TrialStatus
from heatloop_edge.safety import Protection


class Operation(NamedTuple):
    """What the operator has asked for."""

    mode: Mode = "off"
    setpoint: float | None = None
    input: float = 0.0


class Loop:
    """Starts off and untuned: `memory.boot` sets it up, and `actions.apply` changes it. Not thread-safe."""

    def __init__(
        self,
        name: str,
        settings: LoopSettings,
        ports: Ports | None = None,
        board: Board | None = None,
        label: Callable[[], int] | None = None,
    ) -> None:
        """`label` gives strictly rising time labels."""
        self.name, self.settings, self.ports = name, settings, ports or Ports()
        self.limits = settings.limits
        self.journal = Journal(name, label or itertools.count(1).__next__)
        self.neighbours = Neighbours(name, self.ports, board or Board(), settings.period)
        checks = settings.protection
        if not self.ports.has_actuator:
            checks = checks.model_copy(update={"heater_checks": False})
        self.protection = Protection(checks, self.limits, settings.period, self.ports.sentinels)
        self.regulator = Regulator(self.limits, settings.period)
        self.operation = Operation()
        self.tuning = Tuning()
        self.programs: dict[str, Program] = {}
        self.trip: Trip | None = None
        self.trial: Trial | None = None
        self.experiment: ExperimentRun | None = None
        self.program: ProgramRun | None = None
        self.last_trial: TrialStatus | None = None
        self.last_experiment: ExperimentStatus | None = None
        self.last_program: ProgramStatus | None = None
        self.before_experiment = Operation()
        self.now = 0.0
        self.measurement: float | None = None  # of the last tick; None if its reading was bad
        self.input = 0.0  # what the device is to be given
        self.outputs: Mapping[str, float] = {}
        self._acting: Mode = "off"  # the mode as the heater sees it: off in standby and in an unheated step

    @property
    def mode(self) -> Mode:
        return self.operation.mode

    def tick(self, now: float, reading: Reading) -> Sample:
        """Judge the reading, then set `input` and `outputs` for the coming period."""
        self.now, label = now, self.journal.label()
        measurement = self.measurement = self.protection.screen(now, reading.value, reading.fault)
        own = _finite(reading.signals)
        signals = self.neighbours.gather(now, own, self.tuning.law, self.program)
        trip = self.protection.watch(
            now, measurement, self.input, self._acting, self.regulator.setpoint, signals
        )
        if reading.latched:
            trip = Trip(code="device", reason=f"The device cut the heater: {reading.latched}"[:2000])
        if trip:
            self.latch(trip)
        try:
            self._control(measurement, signals, label)
        except Exception as error:
            self.latch(Trip(code="controller", reason=f"The controller failed: {error!r}"[:2000]))
        is_resting = self._acting == "off"
        self.input = 0.0 if is_resting else self.regulator.input
        self.outputs = self.program.position.outputs if self.program else {}
        setpoint = self.operation.setpoint if self.regulator.setpoint is None else self.regulator.setpoint
        self.neighbours.post(
            now,
            self.protection.stale_after,
            own,
            measurement,
            None if is_resting else self.regulator,
            setpoint,
        )
        return Sample(self.name, label, now, self.mode, measurement, self.input, setpoint, self._extras(own))

    def latch(self, trip: Trip) -> None:
        """Switch off until someone resets. The first cause is the one that is kept."""
        if self.trip is None:
            self.trip = trip
            self.journal.change("trip", f"{trip.code}: {trip.reason}", "alarm")
            self.switch_off(f"the loop tripped: {trip.code}")
            self.end_trial("reverted", f"the loop tripped: {trip.code}")

    def switch_off(self, why: str) -> None:
        self.interrupt(why)
        self.operation = self.operation._replace(mode="off")
        self.regulator.entry = None
        self.lose_output()

    def lose_output(self) -> None:
        """The heater is at 0, as after a device was reopened; control starts again from there."""
        self.regulator.rest()
        self._acting, self.input, self.outputs = "off", 0.0, {}

    def interrupt(self, why: str) -> None:
        """Abort a running experiment or program."""
        if self.experiment:
            self.experiment.end("aborted", why, self.journal.label())
            self.close_experiment(self.experiment, self.operation)
        if self.program:
            self.program.end("aborted", why)
            self.close_program(self.program)

    def retune(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.protection.retune(tuning.model, tuning.controller, tuning.law.bridge if tuning.law else 0.0)
        if tuning.law is None and self.mode == "auto":
            self.switch_off("the loop has no controller")

    def end_trial(
        self, state: Literal["confirmed", "reverted"], reason: str, origin: Origin | None = None
    ) -> None:
        if self.trial is None:
            return
        trial, self.trial = self.trial, None
        self.last_trial = trial.ended(state, reason)
        is_reverted = state == "reverted"
        self.journal.change("trial", f"trial {state}: {reason}", "warning" if is_reverted else "info", origin)
        if is_reverted:
            self.retune(trial.last_good)

    def close_experiment(self, run: ExperimentRun, after: Operation, origin: Origin | None = None) -> None:
        self.experiment, self.last_experiment = None, run.status()
        self.operation = after._replace(setpoint=self.before_experiment.setpoint)
        self.journal.change(
            "experiment", f"{run.spec.kind} {run.outcome}: {run.reason}", _severity(run), origin
        )

    def close_program(self, run: ProgramRun, origin: Origin | None = None) -> None:
        self.program, self.last_program = None, run.status()
        self.journal.change("program", f"{run.name} {run.outcome}: {run.reason}", _severity(run), origin)
        if run.outcome == "done" and run.program.end == "hold":
            self.operation = self.operation._replace(setpoint=run.position.target)
        else:
            self.switch_off(run.reason)

    def alarms(self) -> dict[str, str]:
        alarms = dict(self.protection.alarms)
        if self.mode == "auto" and self.tuning.law and self.tuning.law.alarm:
            alarms["controller"] = self.tuning.law.alarm
        if self.mode == "auto" and self.neighbours.alarm:
            alarms["follow"] = self.neighbours.alarm
        return alarms

    def state(self, run: str = "local", uptime: float = 0.0, **alarms: str) -> LoopState:
        return LoopState(
            loop=self.name,
            run=run,
            revision=self.journal.revision,
            uptime=uptime,
            period=self.settings.period,
            mode=self.mode,
            setpoint=self.operation.setpoint,
            manual_input=self.operation.input,
            input_unit=self.ports.input_unit,
            limits=self.limits,
            controller=self.tuning.controller,
            model=self.tuning.model,
            follow=self.neighbours.follow,
            trip=self.trip,
            experiment=self.experiment.status() if self.experiment else self.last_experiment,
            trial=self.trial.status(self.now) if self.trial else self.last_trial,
            program=self.program.status() if self.program else self.last_program,
            programs=self.programs,
            signals=self.ports.signals,
            outputs=self.ports.outputs,
            alarms={code: text[:2000] for code, text in (self.alarms() | alarms).items()},
        )

    def _control(self, measurement: float | None, signals: Mapping[str, float], label: int) -> None:
        if self.trial:
            self._judge(self.trial, measurement)
        if measurement is not None:
            if self.experiment:
                self._run_experiment(self.experiment, measurement, label)
            if self.program:
                self._run_program(self.program, measurement, signals)
        setpoint = self._demanded_setpoint(signals) if self.mode == "auto" else None
        if self.mode == "off" or (self.mode == "auto" and setpoint is None):
            self._acting = "off"
            self.regulator.rest(self.neighbours.resting_input(self.now, self.limits))
        elif measurement is None:
            self.regulator.coast(signals)
        elif setpoint is None or self.tuning.law is None:
            self._acting = "manual"
            self.regulator.drive(self.operation.input)
        else:
            self._acting = "auto"
            self._regulate(setpoint, measurement, signals)

    def _regulate(self, setpoint: float, measurement: float, signals: Mapping[str, float]) -> None:
        assert self.tuning.law
        blocked = self.neighbours.blocked(self.now)
        if blocked is None:
            self.regulator.rest(self.neighbours.resting_input(self.now, self.limits))
        else:
            preview = self.program.preview if self.program else None
            self.regulator.regulate(self.tuning.law, setpoint, measurement, signals, preview, blocked)

    def _demanded_setpoint(self, signals: Mapping[str, float]) -> float | None:
        """None while the heater is to stand by."""
        if self.program:
            return self.program.position.setpoint
        if self.neighbours.follow and not self.experiment:
            followed = self.neighbours.followed_setpoint(self.now, signals, self.limits)
            if followed is not None:
                self.operation = self.operation._replace(setpoint=followed)
            return followed
        return self.operation.setpoint

    def _judge(self, trial: Trial, measurement: float | None) -> None:
        verdict = None
        if self._acting == "auto" and measurement is not None and self.regulator.setpoint is not None:
            verdict = trial.judge.observe(self.now, measurement, self.regulator.setpoint, self.input)
        if verdict:
            self.regulator.entry = trial.way_back(self.regulator.setpoint)
            self.end_trial("reverted", verdict)
        elif trial.judge.remaining(self.now) <= 0:
            self.end_trial("reverted", "it was not confirmed in time")

    def _run_experiment(self, run: ExperimentRun, measurement: float, label: int) -> None:
        run.advance(self.now, measurement, label)
        if run.outcome:
            # A fixed input is no safe place to go back to from a broken bound.
            goes_back = run.outcome == "done" or self.before_experiment.mode == "auto"
            self.close_experiment(run, self.before_experiment if goes_back else Operation())
        elif run.signal.moves == "input":
            self.operation = self.operation._replace(input=run.signal.level)
        else:
            self.operation = self.operation._replace(setpoint=run.signal.level)

    def _run_program(self, run: ProgramRun, measurement: float, signals: Mapping[str, float]) -> None:
        run.advance(self.now, measurement, signals)
        if run.position.setpoint is not None:
            self.operation = self.operation._replace(setpoint=run.position.setpoint)
        if run.outcome:
            self.close_program(run)

    def _extras(self, own: Mapping[str, float]) -> Mapping[str, float] | None:
        extras = dict(own)
        if self.ports.outputs:
            extras |= {name: self.outputs.get(name, 0.0) for name in self.ports.outputs}
        if self.program:
            extras["program_step"] = self.program.position.index + 1.0
        if self._acting == "auto" and self.tuning.law:
            extras |= _finite(self.tuning.law.report())
        return dict(itertools.islice(extras.items(), MAX_EXTRAS)) if extras else None


def _finite(values: Mapping[str, float]) -> Mapping[str, float]:
    return (
        {name: float(value) for name, value in values.items() if math.isfinite(value)} if values else values
    )


def _severity(run: ExperimentRun | ProgramRun) -> Severity:
    return "info" if run.outcome == "done" else "warning"
