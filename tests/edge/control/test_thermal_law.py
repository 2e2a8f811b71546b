import subprocess
import sys

import numpy as np
import pytest

from heatloop.analysis import simulate
from heatloop.design import tune
from heatloop_edge.control import Tick, build_law
from heatloop_edge.control.thermal.observer import ThermalObserver
from heatloop_edge.errors import InputError
from heatloop_edge.loop.regulator import Balance, Regulator
from heatloop_edge.plants import build_plant, reference_model
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import PidSpec, ThermalSpec
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel

OVEN = {
    "ambient": 20,
    "heating_rate": 0.02,
    "element_capacity": 0.4,
    "element_conduction": 0.008,
    "loss": 0.003,
    "radiation": 2e-12,
    "wall_capacity": 2,
    "wall_conduction": 0.003,
    "sensor_lag": 8,
    "delay": 3.4,
    "temperature": 200,
}
MODEL = parse(PlantModel, {"thermal": OVEN, "input_range": (0, 100), "noise": 0.05})
PID = PidSpec(period=1, kp=6, ti=70, td=18, tf=4)
LAW = ThermalSpec(period=1, model=MODEL, controller=PID)


def started(setpoint, reading, applied, spec=LAW):
    law, tick = build_law(spec), Tick(setpoint, reading, min_input=0, max_input=100)
    tick.advance(applied, 1)
    law.start(tick)
    return law, tick


@pytest.mark.parametrize(("gain", "lags"), [(1, 1), (1.3, 1), (0.8, 1), (1, 1.25), (1, 0.8)])
@pytest.mark.slow
def test_it_heats_at_full_power_and_lands_on_the_setpoint(gain, lags):
    run = simulate(MODEL, LAW, start=20, target=200, duration=1500, noise=None, gain=gain, lags=lags)
    assert (run.input[1:][run.output[1:] < 120] == 100).all()
    assert run.output.max() < 200.3 if gain == lags == 1 else run.output.max() < 203
    arrival = np.argmax(run.output > 190)
    assert np.abs(run.output[arrival + 150 :] - 200).max() < 1.5


def test_the_output_does_not_jump_once_it_has_landed():
    controller = tune(reference_model("reflow-oven"), 0.5).controller
    run = simulate("reflow-oven", controller, start=21, target=200, duration=500)
    assert np.abs(np.diff(run.input[run.time > 240])).max() < 2


def test_on_the_way_down_it_heats_again_in_time():
    run = simulate(MODEL, LAW, start=200, target=170, duration=1500)
    assert run.input[1:20].max() == 0
    assert run.output.min() > 169.8 and run.output[-1] == pytest.approx(170, abs=0.05)


def test_a_cooler_is_a_heater_turned_over():
    cooler = parse(PlantModel, {"thermal": OVEN | {"heating_rate": -0.003, "temperature": 0}, "noise": 0.02})
    law = ThermalSpec(period=1, model=cooler, controller=PID.model_copy(update={"kp": -30}))
    run = simulate(cooler, law, start=20, target=0, duration=1000, input_range=(0, 100), noise=None)
    assert run.output.min() > -0.2 and np.abs(run.output[400:]).max() < 0.2


def test_a_slow_output_is_cut_back_early():
    run = simulate(MODEL, LAW, start=20, target=200, duration=2000, input_rate=1)
    assert np.abs(np.diff(run.input)).max() <= 1 + 1e-9
    assert run.output.max() < 200.5 and np.abs(run.output[-500:] - 200).max() < 0.2


def test_a_very_slow_output_neither_crawls_nor_swings():
    run = simulate(MODEL, LAW, start=20, target=80, duration=2500, input_rate=0.3, noise=None)
    assert run.output.max() < 81 and np.abs(run.output[700:] - 80).max() < 1


def test_a_ramp_is_followed_to_its_peak_and_no_further():
    def profile(time):
        return float(np.interp(time, [50, 650, 750, 1000], [20, 170, 170, 20]))

    run = simulate(MODEL, LAW, start=20, target=profile, duration=900)
    assert np.abs(run.output - run.setpoint)[150:600].max() < 0.3
    assert 169.7 < run.output.max() < 170.3


def test_while_it_holds_the_loop_is_that_of_its_pid():
    """This is why the guard may judge it by the PID's margins."""
    holding = MODEL.steady_input(200)
    (law, tick), (pid, same) = started(200, 200, holding), started(200, 200, holding, PID)
    for reading in (200, *(200 + 0.4 * np.sin(np.arange(300) / 7))):
        tick.measurement = same.measurement = reading
        input, expected = law.step(tick), pid.step(same)
        assert input == pytest.approx(expected, abs=1e-3)
        tick.advance(input, 1)
        same.advance(expected, 1)
    assert law.linearise() == pid.linearise()


def test_it_takes_over_from_the_input_that_holds_the_heater_whatever_the_model_says():
    applied = MODEL.steady_input(200) + 15
    law, tick = started(200, 200, applied)
    for _ in range(100):
        tick.advance(law.step(tick), 1)
        assert tick.applied == pytest.approx(applied, abs=0.01)


def test_switched_on_at_the_setpoint_it_starts_from_the_models_steady_output():
    plant = build_plant(MODEL, 1, noise=0)
    plant.settle(200)
    (law, tick), lowest = started(200, 200, 0), 200
    for _ in range(400):
        tick.measurement = plant.measure()
        tick.advance(law.step(tick), 1)
        lowest = min(lowest, plant.step(tick.applied))
        assert plant.temperature < 204
    assert lowest > 198.5


@pytest.mark.parametrize("outage", [5, 40, 150])
def test_after_an_outage_it_overshoots_like_its_pid_and_less_if_the_reading_shows_it(outage):
    late = parse(PlantModel, {"thermal": OVEN | {"delay": 30}, "noise": 0.05})
    pid = PidSpec(period=1, kp=2, ti=120, td=25)

    def peak(spec):
        law, plant = build_law(spec), build_plant(late, 1, noise=0)
        regulator = Regulator(Limits(max_temperature=250), 1)
        regulator.entry, temperatures = Balance(plant.settle(200), 0.0), []
        for _ in range(outage):
            plant.step(0)
        for _ in range(1200):
            regulator.regulate(law, 200, plant.measure(), {})
            temperatures.append(plant.step(regulator.input))
        assert temperatures[-1] == pytest.approx(200, abs=0.5)
        return max(temperatures) - 200

    ours, alone = peak(ThermalSpec(period=1, model=late, controller=pid)), peak(pid)
    assert ours < 1.25 * alone and (outage < 100 or ours < 3)


def test_it_cuts_back_on_time_without_readings():
    plant, (law, tick) = build_plant(MODEL, 1, noise=0), started(200, 20, 0)
    for _ in range(600):
        has_reading = plant.temperature < 150
        tick.measurement = plant.measure() if has_reading else tick.measurement
        tick.advance(law.step(tick) if has_reading else law.coast(tick), 1)
        assert plant.step(tick.applied) < 201
    assert plant.temperature > 198


@pytest.mark.slow
def test_a_lasting_load_leaves_no_offset_and_an_overload_no_windup():
    run = simulate(MODEL, LAW, start=200, target=200, duration=2500, load=-30, load_time=10)
    assert run.output[-1] == pytest.approx(200, abs=0.02)
    run = simulate(MODEL, LAW, start=200, target=lambda time: 900 if time < 1500 else 200, duration=6000)
    assert run.input[1500:1600].max() == 0 and run.output[1500:].min() > 199


@pytest.mark.slow
def test_wild_readings_never_give_an_input_outside_the_bounds():
    chance = np.random.default_rng(0)
    law, tick = started(200, 20, 0)
    for reading in np.repeat(chance.uniform(-200, 1800, 60), 25):
        tick.measurement = reading
        tick.advance(law.step(tick), 1)
        assert 0 <= tick.applied <= 100


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": MODEL.without_thermal()}, "needs a thermal model"),
        ({"controller": PID.model_dump() | {"warmup": {"model": MODEL}}}, "leave out the PID's warmup"),
        ({"period": 2}, "has the period 1 s"),
    ],
)
def test_what_does_not_fit_together_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        parse(ThermalSpec, dict(LAW) | change)


def test_the_edge_runs_it_without_numpy():
    code = (
        "import sys; from heatloop_edge.control import Tick, build_law;"
        "from heatloop_edge.protocol.controllers import ThermalSpec;"
        "law, tick = build_law(ThermalSpec.model_validate_json(sys.argv[1])), Tick(200, 20, high=100);"
        "law.start(tick); print([law.step(tick) for _ in range(9)][-1], 'numpy' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, LAW.model_dump_json()], text=True)
    assert printed.split() == ["100", "False"]


def test_a_body_far_ahead_of_its_slow_sensor_is_no_absurd_estimate():
    quick = {"heating_rate": 0.25, "element_conduction": 0.04, "loss": 0.05, "sensor_lag": 25, "delay": 0}
    model = parse(PlantModel, {"thermal": OVEN | quick}).thermal
    observer = ThermalObserver(model, 0.5, 0.05)
    observer.start(20, 0)
    state = observer.estimate.state
    for _ in range(60):
        state = observer.balance.step(state, 100, 0.5)
        observer.follow(100, state.sensor)
        assert observer.estimate.state == pytest.approx(state, abs=0.1)
    assert state.body > state.sensor + 100
