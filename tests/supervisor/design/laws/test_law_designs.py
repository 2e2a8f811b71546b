import numpy as np
import pytest

from benchmarks import law_scenarios as scenarios
from heatloop.analysis import SignalStep, margins, simulate
from heatloop.design import TuneOptions, guard, tune
from heatloop.design.laws import LAW_METHODS, cascade_model, schedule_from_models, with_warmup
from heatloop_edge.control import Tick, build_law
from heatloop_edge.errors import InputError
from heatloop_edge.plants import PLANT_NAMES, build_plant, reference_model
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import PlantModel
from tests.support.law_rig import Rig, tuned

LAG = PlantModel(gain=1, lags=(50,), delay=5)


def design(model, period=1.0, **options):
    return tune(model, period, TuneOptions(warmup=False, **options)).controller


@pytest.mark.parametrize(
    ("plant", "method"),
    [
        (plant, method)
        for method in sorted(set(LAW_METHODS) - {"schedule", "on-off"})
        # These two have the margins of the optimal PID inside them.
        for plant in (["two-tanks"] if method in ("feedforward", "split-range") else PLANT_NAMES)
    ],
)
@pytest.mark.slow
def test_the_default_design_passes_the_guard(plant, method):
    verdict = guard(reference_model(plant), tuned(plant, method))
    assert verdict.allowed
    assert verdict.margins.ms <= 1.61


@pytest.mark.parametrize("method", ["lq", "mpc", "smith", "inverse-dynamics", "kalman"])
@pytest.mark.slow
def test_a_design_follows_the_wanted_ms(method):
    assert 1.05 < margins(LAG, design(LAG, method=method, ms=1.3)).ms <= 1.301


def test_a_given_response_time_is_kept():
    assert design(LAG, method="smith", response=10).controller.kp == 5
    form = build_law(design(LAG, method="inverse-dynamics", response=10)).linearise()[0]
    assert form.s == pytest.approx((50 * (0.1 + 0.1 / 20) - 1, 1 - 50 * 0.1))


def test_smith_beats_a_pid_on_a_long_dead_time():
    model = PlantModel(gain=1, lags=(10,), delay=40)
    runs = [
        simulate(model, design(model, method=each), start=0, target=1, duration=400)
        for each in ("smith", "simc")
    ]
    smith, pid = (np.abs(run.output - 1).sum() for run in runs)
    assert smith < 0.8 * pid


def test_on_off_is_designed_around_the_noise_and_for_a_cooler():
    spec = design(PlantModel(gain=-1, lags=(50,), noise=0.25), method="on-off", min_off=180)
    assert (spec.deadband, spec.cools, spec.min_off) == (2, True, 180)


@pytest.mark.parametrize("gain", [0.8, 1.2])
def test_feedforward_cuts_the_largest_error_to_under_a_third(gain):
    spec = tuned("two-tanks", "feedforward")
    assert scenarios.feedforward_share("two-tanks", spec, 50, SignalStep("inlet", 10, 5), gain) <= 0.3


def test_feedforward_finds_lead_lag_and_delay():
    channel = {"gain": 0.5, "lags": [20], "delay": 17}
    (path,) = design(
        PlantModel(**dict(LAG) | {"disturbances": {"door": channel}}), method="feedforward"
    ).paths
    assert (path.gain, path.lead, path.lag, path.delay) == pytest.approx((-0.5, 50, 20, 12), rel=0.05)


def test_feedforward_from_a_table():
    (path,) = design(LAG, method="feedforward", signal="fan", steady_states=(80, 55, 20, 30)).paths
    assert path.table.points == ((20, 30), (80, 55))


@pytest.mark.parametrize("stepwise", [False, True])
@pytest.mark.slow
def test_the_schedule_holds_ms_at_every_flow(stepwise):
    models = {flow: scenarios.tank_at(flow) for flow in (0.125, 0.25, 0.5)}
    spec = schedule_from_models(models, lambda model: design(model, 5), on="flow", stepwise=stepwise)
    assert margins(reference_model("heated-tank"), spec).ms <= 1.8
    for flow in np.geomspace(0.125, 0.5, 9):
        law = build_law(spec)
        law.start(Tick(50, 50, signals={"flow": flow}))
        assert margins(scenarios.tank_at(flow), law._gains).ms <= 1.8
    for gain in (0.8, 1.2):
        rig = Rig(spec, "heated-tank", 40, gain=gain)
        for flow in (0.125, 0.5, 0.2):
            rig.plant.signals["flow"] = flow
            assert np.abs(rig.run(2500)[0][-50:] - 40).max() < 0.1


@pytest.mark.parametrize("stepwise", [False, True])
def test_a_staircase_curve_gives_a_schedule_that_holds_at_its_bends_too(stepwise):
    curve = {"points": [(0, 0), (30, 10), (60, 40), (100, 120)]}
    model = PlantModel(**dict(LAG) | {"curve": curve, "offset": 20, "input_range": (0, 100)})
    spec = design(model, method="schedule", stepwise=stepwise)
    assert [point.at for point in spec.points] == [20, 30, 60, 140]
    assert spec.points[0].controller.kp == pytest.approx(6 * spec.points[-1].controller.kp, rel=0.02)
    assert guard(model, spec).margins.ms <= 1.65
    for temperature, slope in [(21, 1 / 3), (29.9, 1 / 3), (30.1, 1), (59.9, 1), (60.1, 2), (130, 2)]:
        law = build_law(spec)
        law.start(Tick(temperature, temperature))
        assert margins(LAG.scaled(gain=slope), law._gains).ms <= 1.65


@pytest.mark.parametrize("model", [PlantModel(gain=2, lags=(30,)), PlantModel(gain=0.01, integrators=1)])
def test_the_kalman_design_keeps_ms_without_dead_time(model):
    assert margins(model, design(model, method="kalman")).ms <= 1.6


def test_averaging_level_uses_the_band_and_no_more():
    tank = PlantModel(gain=-0.002, integrators=1, offset=50, balance=40)
    spec = design(tank, method="averaging-level", level_band=15, largest_load=20)
    run = simulate(tank, spec, start=50, target=50, load=-20)
    assert np.abs(run.output - 50).max() == pytest.approx(15, rel=0.02)


@pytest.mark.parametrize("gain", [0.8, 1.2])
@pytest.mark.slow
def test_a_cascade_tuned_inner_first_halves_an_inner_disturbance(gain):
    jacket = PlantModel(gain=1, lags=(20,), delay=2, input_range=(0, 100), noise=0.02)
    vessel = PlantModel(gain=1, lags=(200,), delay=20, noise=0.02)
    whole = PlantModel(**dict(jacket) | {"lags": (200, 20), "delay": 22})
    inner = design(jacket, plain=True)
    seen = cascade_model(jacket, inner, vessel)
    assert (seen.input_unit, seen.input_range, seen.gain) == ("°C", (0, 100), pytest.approx(1, abs=0.01))

    def run(outer_spec, load, target):
        first, second = build_plant(jacket, 1, gain=gain), build_plant(vessel, 1)
        laws = build_law(inner), build_law(outer_spec)
        ticks = [Tick(50, 50, first.settle(50), 0, 100), Tick(50, 50, second.settle(50), 0, 100)]
        for law, tick in zip(laws, ticks, strict=True):
            law.start(tick)
        first.load, ticks[1].setpoint, outputs = load, target, []
        for _ in range(1200):
            outputs.append(second.temperature)
            ticks[0].measurement, ticks[1].measurement = first.measure(), second.measure()
            ticks[0].setpoint = laws[1].step(ticks[1])
            second.step(first.step(laws[0].step(ticks[0])))
        return np.array(outputs)

    outer = design(seen)
    single = simulate(
        whole, design(whole), start=50, target=50, load=-15, duration=1200, gain=gain, noise=None
    )
    assert np.abs(run(outer, -15, 50) - 50).sum() < 0.5 * np.abs(single.output - 50).sum()
    assert run(outer, 0, 52) == pytest.approx(
        simulate(seen, outer, start=50, target=52, duration=1199).output, abs=0.15
    )


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (PlantModel(gain=1, lags=(50, 10), lead=10), {"method": "kalman"}, "not observable"),
        (PlantModel(gain=1, lags=(50, 10), lead=50), {"method": "lq"}, "not observable"),
        (PlantModel(gain=1, integrators=1, delay=2), {"method": "smith"}, "integrating"),
        (PlantModel(gain=1, lags=(5,), delay=1e4), {"method": "lq"}, "longer period"),
        (LAG, {"method": "schedule"}, "operating_points"),
        (LAG, {"method": "schedule", "operating_points": (1, 1, 1)}, "fours"),
        (LAG, {"method": "schedule", "operating_points": (1, 1, 1, 1)}, "from 2 to 16"),
        (LAG, {"method": "feedforward", "signal": "fan"}, "no disturbance 'fan'"),
        (LAG, {"method": "feedforward", "signal": "fan", "steady_states": (1, 2, 3)}, "pairs"),
        (LAG, {"method": "averaging-level", "level_band": 5}, "together"),
        (LAG, {"method": "mpc", "soft_min": 40, "soft_max": 30}, "soft_min"),
    ],
)
def test_what_cannot_be_designed_is_refused_with_its_cause(model, options, cause):
    with pytest.raises(InputError, match=cause):
        design(model, **options)


def test_a_model_that_cannot_serve_gives_no_warmup():
    pid = PidSpec(period=1, kp=1)
    assert with_warmup(pid, PlantModel(**dict(LAG) | {"curve": {"points": [(0, 1), (1, 1), (2, 3)]}})) == pid
    assert with_warmup(pid, LAG).warmup.model == LAG
