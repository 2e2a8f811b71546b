"""Step, doublet, staircase and PRBS: a list of levels, each held for a time or until the plant is steady."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from heatloop_edge.errors import InputError
from heatloop_edge.experiments.signal import InitialConditions, Signal
from heatloop_edge.experiments.steady import SteadyDetector
from heatloop_edge.protocol.experiments import DoubletSpec, PrbsSpec, StaircaseSpec, StepSpec

Levelled = StepSpec | DoubletSpec | StaircaseSpec | PrbsSpec

# Feedback taps of maximum-length shift registers, by order.
_TAPS = {3: (3, 2), 4: (4, 3), 5: (5, 3), 6: (6, 5), 7: (7, 6), 8: (8, 6, 5, 4), 9: (9, 5), 10: (10, 7)}
_SLIGHT = 0.1  # a move of less than this share of the largest need not show in the temperature
_LEAST_REST = 30.0  # s that a flat reading must last, however short the period


class Levels(Signal):
    def __init__(self, spec: Levelled, outset: InitialConditions) -> None:
        self.moves = spec.moves
        is_input = spec.moves == "input"
        present = outset.measurement if outset.setpoint is None else outset.setpoint
        self.level = outset.input if is_input else present
        self._levels = _levels(spec, self.level)
        self._largest_move = max(abs(after - before) for before, after in pairwise(self._levels))
        if not self._largest_move:
            raise InputError("the levels are all the same, so the experiment would show nothing")
        problem_of = outset.limits.input_problem if is_input else outset.limits.setpoint_problem
        for level in self._levels:
            if problem := problem_of(level):
                raise InputError(f"the experiment's level {problem}")
        self._hold = spec.hold
        self._least_hold = outset.model.response_time / 2 if outset.model else 0.0
        self._settling = 0.0  # s; the longest that a move has taken so far
        self._since: float | None = None
        self._results: dict[str, float] = {}
        self._begin(0)

    def advance(self, now: float, measurement: float) -> bool:
        self._since = now if self._since is None else self._since
        held = now - self._since
        if self._hold:
            if held < self._hold - 1e-9:
                return True
        else:
            detector = self._detector
            detector.add(measurement)
            has_rested = detector.is_flat and held >= self._least_rest
            if not (detector.has_settled or has_rested) or held < self._least_hold:
                return True
            if detector.has_settled:
                self._settling = max(self._settling, held)
            self._results[f"steady_{self._index + 1}"] = self._detector.level
        if self._index + 1 == len(self._levels):
            return False
        self._since = now
        self._begin(self._index + 1)
        return True

    def results(self) -> dict[str, float]:
        return self._results

    def _begin(self, index: int) -> None:
        self._detector = SteadyDetector()
        # After a real move a flat reading is dead time, until earlier levels show that it cannot be.
        is_slight = abs(self._levels[index] - self.level) <= _SLIGHT * self._largest_move
        self._least_rest = max(self._settling, _LEAST_REST) if is_slight else 2 * self._settling or math.inf
        self._index, self.level = index, self._levels[index]
        moved = "heater output" if self.moves == "input" else "setpoint"
        self.phase = f"level {index + 1} of {len(self._levels)}: {moved} {self.level:.5g}"


def _levels(spec: Levelled, present: float) -> Sequence[float]:
    if isinstance(spec, StepSpec):
        return (present if spec.start is None else spec.start, spec.end)
    if isinstance(spec, StaircaseSpec):
        return spec.levels
    centre = present if spec.centre is None else spec.centre
    signs = (0, 1, -1, 0) if isinstance(spec, DoubletSpec) else (0, *prbs(spec.order))
    return [centre + sign * spec.amplitude for sign in signs]


def prbs(order: int) -> Iterator[int]:
    """One period of a maximum-length sequence of +1 and −1."""
    register = [1, 0, 1] + [0] * (order - 3)
    for _ in range(2**order - 1):
        yield 2 * register[0] - 1
        register = [sum(register[tap - 1] for tap in _TAPS[order]) % 2, *register[:-1]]
