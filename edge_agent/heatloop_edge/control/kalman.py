"""A Kalman filter in front of any law."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

from heatloop_edge.control.estimating import EstimatingLaw
from heatloop_edge.control.law import Law, Linearised, Tick, build_law
from heatloop_edge.control.learning import LearningObserver
from heatloop_edge.control.observer import Observer
from heatloop_edge.control.polynomials import add, multiply
from heatloop_edge.protocol.controllers import KalmanSpec
from heatloop_edge.protocol.models import PlantModel

_MEMORY = 100  # response times for which a learnt gain or lag is trusted


class Kalman(EstimatingLaw):
    def __init__(self, spec: KalmanSpec) -> None:
        super().__init__(spec, LearningObserver if spec.drift else Observer)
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
        """With drift, this is the filter at the model's own gain and lag."""
        poles, from_input, from_output = self.observer.transfer(lambda twin: twin.output)
        return tuple(
            Linearised(
                r=add(multiply(inner.r, poles), multiply([slope], inner.s, from_input)),
                s=multiply(inner.s, from_output),
                t=multiply(inner.t, poles),
                model=plant,
            )
            for inner in self._inner.linearise()
            for slope, plant in _slopes(self.observer.model, inner.model)
        )

    def report(self) -> Mapping[str, float]:
        return {**self._inner.report(), **super().report()}

    def _control(self, tick: Tick) -> float:
        if isinstance(self.observer, LearningObserver):
            # Fading and renewed doubt balance, so the doubt stays at `drift` while nothing is learnt.
            renewed = self._drift * math.sqrt(2 * self._fading)
            self.observer.fade(self._fading)
            self.observer.doubt_model(renewed, renewed)
        input = self._inner.step(replace(tick, measurement=self.observer.output))
        self.alarm = self._inner.alarm
        return input

    def _hold(self, tick: Tick) -> float:
        return self._inner.coast(replace(tick, measurement=self.observer.output))


def _slopes(model: PlantModel, plant: PlantModel | None) -> Iterator[tuple[float, PlantModel | None]]:
    """The slopes of the filter's curve at which an inner form holds, each with the plant there."""
    if not model.curve:
        yield 1.0, plant
    elif plant:
        yield plant.gain / model.gain, plant
    else:
        slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(model.curve.points)]
        for slope in (min(slopes), max(slopes)):
            yield slope, model.scaled(gain=slope).model_copy(update={"curve": None})


def build(spec: KalmanSpec) -> Law:
    return Kalman(spec)
