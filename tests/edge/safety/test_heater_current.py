"""The heater current, behind the real time-proportioning and each kind of transducer."""

import math
import random

import pytest

from heatloop_edge.devices.proportioning import Proportioner, Proportioning
from heatloop_edge.safety.heater_current import CurrentMonitor, RelayTiming
from heatloop_edge.safety.input_settings import HeaterCurrentSettings

RATED, SLICES = 10.0, 10
TRANSDUCERS = pytest.mark.parametrize(("reads", "lag"), [("instant", 0.3), ("mean", 10.0), ("rms", 10.0)])


class Circuit:
    """It is sampled once a second. `strength` is the share of the rated current that flows when it is on."""

    def __init__(self, reads, lag, relay=RelayTiming(10.0)):  # noqa: B008
        settings = HeaterCurrentSettings(signal="amps", rated=RATED, reads=reads, lag=lag)
        self.monitor = CurrentMonitor(settings, relay, 1.0)
        self.strength, self.is_stuck = 1.0, False
        self._relay = Proportioner(Proportioning(**relay._asdict()))
        self._power, self._closed = 2 if reads == "rms" else 1, -math.expm1(-1 / SLICES / lag)
        self._slices, self._shown, self._chance = 0, 0.0, random.Random(0)

    def second(self, level):
        """Return the code of the trip or the alarm, if there is one."""
        for _ in range(SLICES):
            is_on = self._relay.update(self._slices / SLICES, level) or self.is_stuck
            self._shown += self._closed * ((is_on * self.strength) ** self._power - self._shown)
            self._slices += 1
        current = RATED * (self._shown ** (1 / self._power) + self._chance.gauss(0, 0.005))
        trip = self.monitor.watch(current, level)
        return trip.code if trip else self.monitor.alarm and "low-current"

    def seconds_until(self, code, level):
        return next((second for second in range(1, 3600) if self.second(level) == code), math.inf)


@TRANSDUCERS
@pytest.mark.parametrize("mains", [0.9, 1.1])
@pytest.mark.parametrize("relay", [(1.0,), (2.0,), (10.0,), (20.0, 3.0, 3.0)], ids=str)
def test_a_healthy_heater_raises_nothing_at_any_demand(reads, lag, mains, relay):
    circuit, chance = Circuit(reads, lag, RelayTiming(*relay)), random.Random(1)
    circuit.strength = mains
    for _ in range(60):
        level = chance.choice([0, 1, 0.02, 0.06, 0.97, chance.random(), chance.random()])
        jitter = chance.choice([0, 0, 0.2])
        for _ in range(chance.choice([1, 3, 15, 400])):
            assert not circuit.second(min(max(level + chance.gauss(0, jitter), 0), 1))


@TRANSDUCERS
@pytest.mark.parametrize(
    ("strength", "is_stuck", "level", "code", "within"),
    [
        (0, False, 1.0, "no-current", 100),
        (0, False, 0.3, "no-current", 100),
        (2 / 3, False, 1.0, "low-current", 200),
        (2 / 3, False, 0.3, "low-current", 220),
        (1, True, 0.0, "stuck-output", 70),
        (1, True, 0.3, "stuck-output", 100),
    ],
)
def test_a_fault_is_told_within_a_few_cycles(reads, lag, strength, is_stuck, level, code, within):
    circuit = Circuit(reads, lag)
    assert not any(circuit.second(level) for _ in range(100))
    circuit.strength, circuit.is_stuck = strength, is_stuck
    assert circuit.seconds_until(code, level) < (40 if reads == "instant" else within)


@TRANSDUCERS
def test_the_alarm_for_one_element_outlasts_a_pause_and_ends_with_the_repair(reads, lag):
    circuit = Circuit(reads, lag)
    circuit.strength = 2 / 3
    circuit.seconds_until("low-current", 1.0)
    assert {circuit.second(level) for level in [1.0] * 200 + [0.0] * 600} == {"low-current"}
    circuit.strength = 1.0
    assert circuit.seconds_until(None, 1.0) < 300
