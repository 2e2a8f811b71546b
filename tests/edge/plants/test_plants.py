"""Each simulated plant against its published equations, integrated by scipy."""

import statistics

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from heatloop_edge.errors import InputError
from heatloop_edge.plants import PLANT_NAMES, build_plant


def solve(slope, start, times):
    return solve_ivp(slope, (0, times[-1]), start, t_eval=times, rtol=1e-9, atol=1e-9, max_step=2).y


def response(plant, input, steps):
    return [plant.step(input) for _ in range(steps)]


def test_tclab_with_both_heaters():
    def slope(_, state):
        h1, h2, t1 = state
        return (
            200 * 60 / 5720 + (21 - h1) / 20 - (h1 - h2) / 100,
            100 * 80 / 5720 + (21 - h2) / 20 - (h2 - h1) / 100,
            (h1 - t1) / 140,
        )

    plant = build_plant("tclab", 1.0)
    plant.signals["q2"] = 80
    assert response(plant, 60, 500) == pytest.approx(solve(slope, [21] * 3, np.arange(1, 501))[2], abs=1e-5)


def test_the_tanks_gain_and_lag_follow_its_flow():
    def slope(time, state):
        return (30_000 * (time > 60) + 4200 * 0.5 * (15 - state) + 100 * (20 - state)) / (4200 * 200)

    plant = build_plant("heated-tank", 7.0)
    plant.signals |= {"flow": 0.5, "inlet": 15}
    assert response(plant, 30_000, 200) == pytest.approx(
        solve(slope, [20], np.arange(1, 201) * 7)[0], abs=1e-4
    )


def test_the_ovens_valve_channel():
    def slope(_, state):
        x1, yz, x2, yk = state
        return (
            (0.6913 * 11.6 - abs(x1) ** 0.8494) / 90.46,
            (x1 - yz) / 10.91,
            -x2 / 282.66,
            (x2 - yk) / 282.66,
        )

    # A step in z makes x2 jump by kk·z.
    _, yz, _, yk = solve(slope, [0, 0, -0.1339 * -50, 0], np.arange(1, 801) * 5)
    plant = build_plant("oven", 5.0)
    plant.signals["valve"] = 50
    rise = np.array(response(plant, 0, 800)) - 32.54
    assert rise == pytest.approx(yz - np.r_[np.zeros(7), yk[:-7]], abs=0.01)
    assert rise[-1] == pytest.approx(11.6, abs=0.01)


def test_the_kettle_boils_and_cools_at_once_afterwards():
    plant = build_plant("kettle", 1.0)
    assert max(response(plant, 700, 3000)) == 100
    assert response(plant, 0, 120)[-1] == pytest.approx(20 + 80 * np.exp(-100 * 2.34 / 2101), abs=0.01)


@pytest.mark.parametrize("name", PLANT_NAMES)
def test_a_settled_plant_stays(name):
    plant = build_plant(name, 0.7)
    assert response(plant, plant.settle(40), 200) == pytest.approx([40] * 200)


def test_the_sensor_is_noisy_quantised_and_repeatable():
    plant, twin = (build_plant("oven", 1.0, seed=3, noise=0.5, quantisation=0.25) for _ in range(2))
    readings = [plant.measure() for _ in range(2000)]
    assert statistics.stdev(readings) == pytest.approx(0.5, rel=0.06)
    assert all(reading % 0.25 == 0 for reading in readings)
    assert twin.measure() == readings[0]


def test_an_unknown_name_lists_the_known():
    with pytest.raises(InputError, match="lab-heater, oven"):
        build_plant("toaster", 1.0)
