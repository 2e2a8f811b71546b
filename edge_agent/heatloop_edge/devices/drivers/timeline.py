"""The timed changes of a simulated plant."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from heatloop_edge.devices.settings.simulated import Change, Fault


class _Ramp(NamedTuple):
    start: float
    duration: float
    origin: float
    target: float

    @classmethod
    def steady(cls, value: float) -> "_Ramp":
        return cls(0.0, 0.0, value, value)

    def at(self, time: float) -> float:
        if time >= self.start + self.duration:
            return self.target
        return self.origin + (self.target - self.origin) * (time - self.start) / self.duration

    def towards(self, target: float | None, start: float, duration: float) -> "_Ramp":
        return self if target is None else _Ramp(start, duration, self.at(start), target)


class Timeline:
    """`advance` it, then look at `load`, `gain`, `door`, `signals` and `fault`."""

    def __init__(self, changes: Sequence[Change], repeat: float | None, signals: Mapping[str, float]) -> None:
        self.fault: Fault = "none"
        self._changes = sorted(changes, key=lambda change: change.at)
        self._repeat = repeat
        self._done = 0
        self._time = 0.0
        self._load, self._gain = _Ramp.steady(0.0), _Ramp.steady(1.0)
        self._door = _Ramp.steady(0.0)
        self._signals = {name: _Ramp.steady(value) for name, value in signals.items()}

    @property
    def load(self) -> float:
        return self._load.at(self._time)

    @property
    def gain(self) -> float:
        return self._gain.at(self._time)

    @property
    def door(self) -> float:
        return self._door.at(self._time)

    @property
    def signals(self) -> dict[str, float]:
        return {name: ramp.at(self._time) for name, ramp in self._signals.items()}

    def advance(self, time: float) -> None:
        self._time = time
        while self._changes and (self._repeat or self._done < len(self._changes)):
            rounds, index = divmod(self._done, len(self._changes))
            change = self._changes[index]
            start = change.at + rounds * (self._repeat or 0.0)
            if start > time:
                return
            self._done += 1
            self.fault = change.fault or self.fault
            self._load = self._load.towards(change.load, start, change.over)
            self._gain = self._gain.towards(change.gain, start, change.over)
            self._door = self._door.towards(change.door, start, change.over)
            for name, value in change.signals.items():
                self._signals[name] = self._signals[name].towards(value, start, change.over)
