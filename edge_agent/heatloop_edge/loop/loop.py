"""One loop, tick by tick."""

import itertools
from collections.abc import Mapping

from heatloop_edge.devices.device import Reading
from heatloop_edge.experiments import ExperimentRun
from heatloop_edge.loop.modes import Modes, Operation
from heatloop_edge.loop.tuning import Trial
from heatloop_edge.programs import ProgramRun
from heatloop_edge.protocol.state import Trip
from heatloop_edge.protocol.telemetry import MAX_EXTRAS, Sample

_LARGEST = 1e15  # no signal is truly larger, and sums of such numbers overflow


class Loop(Modes):
    """Starts off and untuned: `memory.boot` sets it up, and `actions.apply` changes it. Not thread-safe."""

    def tick(self, now: float, reading: Reading) -> Sample:
        """Judge the reading, then set `input` and `outputs` for the coming period."""
        self.now, label = now, self.journal.label()
        measurement = self.measurement = self.protection.screen(now, reading.value, reading.fault)
        own = _plausible(reading.signals)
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
        regulator = None if is_resting else self.regulator
        self.neighbours.post(now, self.protection.stale_after, own, measurement, regulator)
        return Sample(self.name, label, now, self.mode, measurement, self.input, setpoint, self._extras(own))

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
            self._do_without_reading(signals)
        elif setpoint is None or self.tuning.law is None:
            self._acting = "manual"
            self.regulator.drive(self.operation.input)
        else:
            self._acting = "auto"
            self._regulate(setpoint, measurement, signals)

    def _do_without_reading(self, signals: Mapping[str, float]) -> None:
        """Nothing starts or rises by hand without a reading, but the operator can always turn it down."""
        if self.mode == "auto":
            self.regulator.coast(signals)
        elif self._acting != "off":
            self._acting = "manual"
            self.regulator.drive(min(self.operation.input, self.regulator.input, key=abs))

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
            extras |= _plausible(self.tuning.law.report())
        return dict(itertools.islice(extras.items(), MAX_EXTRAS)) if extras else None


def _plausible(values: Mapping[str, float]) -> Mapping[str, float]:
    return {name: float(value) for name, value in values.items() if abs(value) < _LARGEST}
