from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatloop_edge.devices.proportioning import Proportioner, Proportioning

RELAY = Proportioning(cycle=10, min_on=2, min_off=3)


def states(duties, settings=RELAY, tick=0.1):
    proportioner = Proportioner(settings)
    return [proportioner.update(index * tick, duty) for index, duty in enumerate(duties)]


def runs(states):
    return [(is_on, len(list(run))) for is_on, run in groupby(states)]


@pytest.mark.parametrize("tick", [0.1, 0.7, 5])
@pytest.mark.parametrize("duty", [0.01, 0.15, 0.5, 0.8, 0.99, 1])
def test_the_mean_power_is_right_even_below_the_shortest_pulse(duty, tick):
    result = states([duty] * 20_000, tick=tick)
    assert sum(result) / len(result) == pytest.approx(duty, abs=0.003)


def test_one_pulse_a_cycle():
    assert runs(states([0.3] * 300)) == [(True, 30), (False, 70)] * 3


@given(st.lists(st.tuples(st.floats(0.001, 1), st.integers(1, 150)), min_size=1, max_size=20))
def test_least_times_hold_however_the_input_moves(steps):
    result = states([duty for duty, length in steps for _ in range(length)])
    assert all(length >= (20 if is_on else 30) for is_on, length in runs(result)[1:-1])


def test_zero_is_off_at_once_and_the_pause_still_holds():
    assert runs(states([1, 0] + [1] * 40)) == [(True, 1), (False, 30), (True, 11)]
