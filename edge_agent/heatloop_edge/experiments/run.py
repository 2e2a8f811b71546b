"""One run of an experiment: its signal, within its bounds."""

from typing import Literal

from heatloop_edge.errors import InputError
from heatloop_edge.experiments.heat_up import HeatUp
from heatloop_edge.experiments.levels import Levels
from heatloop_edge.experiments.relay import Relay
from heatloop_edge.experiments.signal import InitialConditions, Signal
from heatloop_edge.protocol.experiments import Experiment, ExperimentStatus, HeatUpSpec, RelaySpec

_HEADROOM = 0.03  # of the way from the first reading to the trip: an experiment gives up before a trip


def _signal(spec: Experiment, outset: InitialConditions) -> Signal:
    if isinstance(spec, HeatUpSpec):
        return HeatUp(spec, outset)
    return Relay(spec, outset) if isinstance(spec, RelaySpec) else Levels(spec, outset)


class ExperimentRun:
    def __init__(self, id: str, spec: Experiment, outset: InitialConditions, label: int) -> None:
        """Raises InputError if the experiment does not fit the loop."""
        self.signal = _signal(spec, outset)
        self.spec = spec
        self.outcome: Literal["done", "aborted"] | None = None
        self.reason = ""
        self._id = id
        self._started = label
        self._ended: int | None = None
        self._deadline: float | None = None
        self._elapsed = 0.0
        trip = outset.limits.max_temperature
        self._ceiling = trip - _HEADROOM * (trip - outset.measurement)
        if spec.max_temperature is not None:
            self._ceiling = min(spec.max_temperature, trip)
        if problem := self._breach(outset.measurement):
            raise InputError(f"the experiment cannot start: {problem}")
        if isinstance(spec, HeatUpSpec) and (problem := self._breach(spec.target)):
            if spec.max_temperature is None and spec.target > self._ceiling:
                problem = (
                    f"it stops at {self._ceiling:.1f} °C, to stay clear of limits.max_temperature, "
                    f"{trip:g} °C. Choose a lower target; the tuning also serves a little above it"
                )
            raise InputError(f"the test would be aborted at its target: {problem}")

    def advance(self, now: float, measurement: float, label: int) -> None:
        """Set `signal.level` for the coming period, or end the run."""
        if self._deadline is None:
            self._deadline = now + self.spec.max_duration
        self._elapsed = now - self._deadline + self.spec.max_duration
        if problem := self._breach(measurement):
            self.end("aborted", problem, label)
        elif not self.signal.advance(now, measurement):
            failure = self.signal.failure
            self.end("aborted" if failure else "done", failure or "it ran to its end", label)
        elif now >= self._deadline:
            self.end(
                "aborted",
                f"max_duration, {self.spec.max_duration:g} s, ran out at {self.signal.phase}",
                label,
            )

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

    def _breach(self, measurement: float) -> str | None:
        floor = self.spec.min_temperature
        if measurement > self._ceiling:
            return f"{measurement:.1f} °C is above its max_temperature, {self._ceiling:.1f} °C"
        if floor is not None and measurement < floor:
            return f"{measurement:.1f} °C is below its min_temperature, {floor:.1f} °C"
        return None
