import random
from itertools import groupby, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatloop_edge.devices.proportioning import Proportioner, Proportioning
from tests.support.rigs import Rig

RELAY = Proportioning(cycle=10, min_on=2, min_off=3)
COMPRESSOR = Proportioning(cycle=900, min_on=120, min_off=300)
OFF = "off"
DUTIES = st.one_of(st.sampled_from([0.0, 1.0]), st.floats(0, 1))


def states(duties, settings=RELAY, tick=0.1):
    proportioner = Proportioner(settings)
    return [
        bool(proportioner.stop(index * tick) if duty == OFF else proportioner.update(index * tick, duty))
        for index, duty in enumerate(duties)
    ]


def runs(states):
    return [(is_on, len(list(run))) for is_on, run in groupby(states)]


def starts(states):
    return [index for index, pair in enumerate(pairwise([False, *states])) if pair == (False, True)]


@pytest.mark.parametrize("tick", [0.1, 0.7, 5])
@pytest.mark.parametrize("duty", [0.01, 0.15, 0.5, 0.8, 0.99, 1])
def test_the_mean_power_is_right_even_below_the_shortest_pulse(duty, tick):
    result = states([duty] * 20_000, tick=tick)
    assert sum(result) / len(result) == pytest.approx(duty, abs=0.003)


def test_one_pulse_a_cycle():
    assert runs(states([0.3] * 300)) == [(True, 30), (False, 70)] * 3


@pytest.mark.parametrize("settings", [Proportioning(), RELAY], ids=["bare", "least times"])
@pytest.mark.parametrize("high", [0.1, 0.2, 0.8, 1])
@pytest.mark.parametrize("ticks", [3, 10, 70, 150])
def test_an_alternating_demand_gives_its_mean_in_one_pulse_a_cycle(settings, high, ticks):
    result = states(([high] * ticks + [0] * ticks) * (30_000 // ticks), settings)
    assert sum(result) / len(result) == pytest.approx(high / 2, abs=0.003)
    assert min(later - earlier for earlier, later in pairwise(starts(result))) >= 100


@given(st.lists(st.tuples(DUTIES, st.integers(1, 150)), min_size=1, max_size=20))
def test_every_rule_holds_however_the_input_moves(steps):
    duties = [duty for duty, length in steps for _ in range(length)]
    result = states(duties)
    assert all(length >= (20 if is_on else 30) for is_on, length in runs(result)[1:-1])
    assert all(later - earlier >= 100 for earlier, later in pairwise(starts(result)))
    assert all(duties[index] > 0 for index in starts(result))
    assert sum(result) <= sum(duties) + 50
    assert not any(states(duties + [0] * 102)[-1:])


def test_zero_lets_the_shortest_pulse_finish():
    assert runs(states([1] + [0] * 99)) == [(True, 20), (False, 80)]


def test_off_ends_a_pulse_at_once_and_the_next_cycle_is_ordinary():
    assert runs(states([0.5] * 5 + [OFF] + [0] * 94 + [0.5] * 200)) == [
        (True, 5),
        (False, 95),
        *[(True, 48), (False, 52), (True, 50), (False, 50)],
    ]


def test_off_shortens_no_pause():
    assert runs(states([1] * 95 + [OFF] + [1] * 40)) == [(True, 95), (False, 30), (True, 11)]


@pytest.mark.parametrize("meanwhile", [[OFF], [1] * 300, [0] * 300], ids=["off", "full power", "no power"])
def test_heat_that_could_not_be_given_in_time_is_not_given_late(meanwhile):
    behind = [0.01] * 5 + [1] * 90
    result = states(behind + meanwhile + [0.01] * 10 + [0] * 100, Proportioning())
    assert sum(result[len(behind + meanwhile) :]) <= 2


def test_a_noisy_pid_starts_a_compressor_once_a_cycle_and_never_briefly():
    pid = {"kind": "pid", "kp": -20, "ti": 3600, "td": 300}
    rig = Rig(
        period=2,
        controller=pid,
        start={"mode": "auto", "setpoint": 18},
        protection={"heater_checks": False},
    )
    relay, noise, beer, result = Proportioner(COMPRESSOR), random.Random(1), 18.5, []
    rig.plant.measure = lambda: round((beer + noise.gauss(0, 0.03)) * 16) / 16
    for _ in range(3 * 1800):
        result.append(relay.update(rig.now, rig.tick().input / 100))
        beer += (22 - 30 * result[-1] - beer) * 2 / 20_000
    pulses = [2 * length for is_on, length in runs(result)[:-1] if is_on]
    assert 6 <= len(starts(result)) <= 12 and min(pulses) >= 120
    assert beer == pytest.approx(18, abs=0.5)
