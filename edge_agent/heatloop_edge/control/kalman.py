"""A Kalman filter in front of any law."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from heatloop_edge.control.curves import stretches
from heatloop_edge.control.estimating import EstimatingLaw
from heatloop_edge.control.law import Linearised, Tick, build_law
from heatloop_edge.control.learning import LearningObserver
from heatloop_edge.control.observer import LoadObserver
from heatloop_edge.control.polynomials import add, multiply
from heatloop_edge.protocol.controllers import KalmanSpec
from heatloop_edge.protocol.models import Curve

_MEMORY = 100  # A learnt gain or lag fades back to the model's over this many response times.
# A curve's linear pieces are joined into at most this many groups, which bounds the number of linear forms.
_MOST_GROUPS = 8


class Kalman(EstimatingLaw):
    def __init__(self, spec: KalmanSpec) -> None:
        super().__init__(spec, LearningObserver if spec.drift else LoadObserver)
        self._inner = build_law(spec.controller)
        self.signals = self._inner.signals
        self._drift = spec.drift
        self._fading = 1 / (_MEMORY * max(spec.model.response_time / spec.period, 10))

    def start(self, tick: Tick) -> None:
        super().start(tick)
        if isinstance(self.observer, LearningObserver):
            self.observer.doubt_model(self._drift, self._drift)
        self._inner.start(tick)

    def linearise(self) -> tuple[Linearised, ...]:
        """Return the linear forms. With drift, they hold for the model's own gain and lag."""
        poles, from_input, from_output = self.observer.transfer(lambda twin: twin.output)
        return tuple(
            inner._replace(
                r=add(multiply(inner.r, poles), multiply([slope], inner.s, from_input)),
                s=multiply(inner.s, from_output),
                t=multiply(inner.t, poles),
                inputs=inputs,
            )
            for inner in self._inner.linearise()
            for slope, inputs in _slopes(self.observer.model.curve, inner)
        )

    def report(self) -> Mapping[str, float]:
        return {**self._inner.report(), **super().report()}

    def _control(self, tick: Tick) -> float:
        if isinstance(self.observer, LearningObserver):
            # Fading shrinks the uncertainty and this term renews it, so it stays at `drift` while nothing is
            # learnt.
            renewed = self._drift * math.sqrt(2 * self._fading)
            self.observer.fade(self._fading)
            self.observer.doubt_model(renewed, renewed)
        input = self._inner.step(replace(tick, measurement=self.observer.output))
        self.alarm = self._inner.alarm
        return input

    def _hold(self, tick: Tick) -> float:
        return self._inner.coast(replace(tick, measurement=self.observer.output))


def _slopes(curve: Curve | None, inner: Linearised) -> Iterator[tuple[float, tuple[float, float]]]:
    """Yield the gain from the inner form's u to the filter's model, and the outputs where it holds."""
    parts = stretches(curve, inner.undone, inner.inputs)
    size = len(parts) if len({part.ratio for part in parts}) == 1 else math.ceil(len(parts) / _MOST_GROUPS)
    for first in range(0, len(parts), size or 1):
        group = parts[first : first + size]
        ratios = [part.ratio for part in group]
        for slope in sorted({min(ratios), max(ratios)}):
            yield slope, (group[0].low, group[-1].high)
