"""One run of an experiment: its signal, within its bounds."""

from collections.abc import Callable, Mapping
from typing import Literal

from heatloop_edge.errors import InputError
from heatloop_edge.experiments.heat_up import HeatUp
from heatloop_edge.experiments.joint import JointHeatUp
from heatloop_edge.experiments.levels import Levels
from heatloop_edge.experiments.relay import Relay
from heatloop_edge.experiments.signal import ExperimentProgress, InitialConditions, Signal
from heatloop_edge.experiments.zone import ZoneOutset
from heatloop_edge.protocol.experiments import Experiment, ExperimentStatus, HeatUpSpec, RelaySpec

_HEADROOM = 0.03  # of the way from the first reading to the trip: an experiment gives up before a trip


def _signal(spec: Experiment, outset: InitialConditions) -> Signal:
    if isinstance(spec, HeatUpSpec):
        return HeatUp(spec, outset)
    return Relay(spec, outset) if isinstance(spec, RelaySpec) else Levels(spec, outset)


class _Bounds:
    """The temperatures between which an experiment may run on one loop."""

    def __init__(self, spec: Experiment, outset: InitialConditions, offset: float = 0.0) -> None:
        """Raises InputError if the loop is outside them now, or would be at a heat-up's target."""
        trip = outset.limits.max_temperature
        self._floor = spec.min_temperature
        self._ceiling = trip - _HEADROOM * (trip - outset.measurement)
        if spec.max_temperature is not None:
            self._ceiling = min(spec.max_temperature, trip)
        if problem := self.breach(outset.measurement):
            raise InputError(f"the experiment cannot start: {problem}")
        if isinstance(spec, HeatUpSpec) and (problem := self.breach(spec.target + offset)):
            if spec.max_temperature is None and spec.target + offset > self._ceiling:
                problem = (
                    f"it stops at {self._ceiling:.1f} °C, to stay clear of limits.max_temperature, "
                    f"{trip:g} °C. Choose a lower target; the tuning also serves a little above it"
                )
            raise InputError(f"the test would be aborted at its target: {problem}")

    def breach(self, measurement: float) -> str | None:
        if measurement > self._ceiling:
            return f"{measurement:.1f} °C is above its max_temperature, {self._ceiling:.1f} °C"
        if self._floor is not None and measurement < self._floor:
            return f"{measurement:.1f} °C is below its min_temperature, {self._floor:.1f} °C"
        return None


class _ExperimentCourse:
    """The course of any experiment, from its start to its outcome."""

    signal: ExperimentProgress

    def __init__(self, id: str, spec: Experiment, label: int) -> None:
        self.spec = spec
        self.outcome: Literal["done", "aborted"] | None = None
        self.reason = ""
        self._id = id
        self._started = label
        self._ended: int | None = None
        self._deadline: float | None = None
        self._elapsed = 0.0

    def end(self, outcome: Literal["done", "aborted"], reason: str, label: int) -> None:
        self.outcome, self.reason, self._ended = outcome, reason, label

    def status(self) -> ExperimentStatus:
        remaining = None if self.outcome else self.signal.remaining()
        return ExperimentStatus(
            id=self._id,
            spec=self.spec,
            state=self.outcome or "running",
            phase=self.signal.phase,
            reason=self.reason,
            started=self._started,
            ended=self._ended,
            progress=self._elapsed / (self._elapsed + remaining) if remaining else None,
            remaining=remaining,
            results=self.signal.results(),
        )

    def _advance(self, now: float, breach: str | None, step: Callable[[], bool], label: int) -> None:
        if self._deadline is None:
            self._deadline = now + self.spec.max_duration
        self._elapsed = now - self._deadline + self.spec.max_duration
        if breach:
            self.end("aborted", breach, label)
        elif not step():
            failure = self.signal.failure
            self.end("aborted" if failure else "done", failure or "it ran to its end", label)
        elif now >= self._deadline:
            self.end(
                "aborted",
                f"max_duration, {self.spec.max_duration:g} s, ran out at {self.signal.phase}",
                label,
            )


class ExperimentRun(_ExperimentCourse):
    signal: Signal

    def __init__(self, id: str, spec: Experiment, outset: InitialConditions, label: int) -> None:
        """Raises InputError if the experiment does not fit the loop."""
        super().__init__(id, spec, label)
        self.signal = _signal(spec, outset)
        self._bounds = _Bounds(spec, outset)

    def advance(self, now: float, measurement: float, label: int) -> None:
        """Set `signal.level` for the coming period, or end the run."""
        self._advance(
            now, self._bounds.breach(measurement), lambda: self.signal.advance(now, measurement), label
        )


class JointRun(_ExperimentCourse):
    """The heat-up test of a machine. A zone's target is the test's, plus its offset."""

    signal: JointHeatUp

    def __init__(
        self,
        id: str,
        spec: HeatUpSpec,
        zones: Mapping[str, ZoneOutset],
        label: int,
        max_watts: float | None = None,
        spread: float | None = None,
    ) -> None:
        """Raises InputError if the test does not fit a zone."""
        super().__init__(id, spec, label)
        self.signal = JointHeatUp(spec, zones, max_watts, spread)
        self._bounds: dict[str, _Bounds] = {}
        for name, zone in zones.items():
            try:
                self._bounds[name] = _Bounds(spec, zone.conditions, zone.offset)
            except InputError as error:
                raise InputError(f"zone {name}: {error}") from None

    @property
    def phase(self) -> str:
        return self.signal.phase

    @property
    def levels(self) -> dict[str, float]:
        """Each zone's heater output for the coming period. Their mean watts are within the budget."""
        return dict.fromkeys(self._bounds, 0.0) if self.outcome else self.signal.levels

    def end(self, outcome: Literal["done", "aborted"], reason: str, label: int) -> None:
        # A zone that is warmed by another's heater can trip before the roll call has found the reason.
        if (suspicion := self.signal.roll_call.suspicion) and not self.signal.failure:
            reason = f"{reason}. Before that, {suspicion}"
        super().end(outcome, reason, label)

    def advance(
        self, now: float, measurements: Mapping[str, float], applied: Mapping[str, float], label: int
    ) -> None:
        """`applied` is the heater output that each zone really had over the last period."""
        breaches = (
            f"zone {name}: {problem}"
            for name, bounds in self._bounds.items()
            if (problem := bounds.breach(measurements[name]))
        )
        self._advance(
            now, next(breaches, None), lambda: self.signal.advance(now, measurements, applied), label
        )
