import pytest
from pytest import approx

from benchmarks.baselines.global_search import Judge, trial_plant
from heatloop.analysis import margins, simulate, unit_steps
from heatloop.design import TuneOptions, tune
from heatloop_edge.errors import InputError
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import Curve, PlantModel, Resonance
from tests.support.law_rig import PERIODS

AIR = reference_model("air-heater")


def load_iae(model, controller):
    return unit_steps(model, controller).load_figures.iae


@pytest.mark.parametrize(
    ("name", "period", "gains", "iae", "simc_ratio"),
    [
        ("two-tanks", 0.25, (19274, 7.789, 2.645), 4.700e-4, 2.35),
        ("air-heater", 0.25, (1.226, 6.733, 1.241), 7.537, 2.90),
        ("kettle", 2, (56.17, 59.30, 8.197), 1.433, 2.34),
        ("heated-tank", 5, (7733, 147.9, 25.04), 0.02658, 2.80),
    ],
)
def test_the_best_pids_at_ms_1_6(name, period, gains, iae, simc_ratio):
    model = reference_model(name)
    published = PidSpec(period=period, kp=gains[0], ti=gains[1], td=gains[2])
    assert (margins(model, published).ms, load_iae(model, published)) == approx((1.6, iae), rel=2e-3)
    tuning = tune(model, period)
    pid = tuning.controller
    assert 1.595 < tuning.margins.ms <= 1.6
    assert load_iae(model, pid) == approx(iae, rel=3e-3)
    assert (pid.kp, pid.ti, pid.td, pid.tf) == approx((*gains, gains[2] / 10), rel=0.03)
    simc = tune(model, period, TuneOptions(method="simc")).controller
    assert load_iae(model, simc) / iae == approx(simc_ratio, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "ratio", "ms"), [("one lag", 5, 1.6), ("two lags", 0.02, 1.4), ("integrating", 0.5, 2)]
)
def test_it_matches_a_global_search(shape, ratio, ms):
    model, period = trial_plant(shape, ratio, seed=3)
    judge = Judge(model, period)
    peak, iae = judge.of(tune(model, period, TuneOptions(ms=ms)).controller)
    assert peak <= ms
    assert iae == approx(judge.least_iae(ms, generations=60), rel=0.02)


@pytest.mark.parametrize(
    ("model", "period"),
    [
        (PlantModel(gain=-3, lags=(40, 8), delay=5), 1),
        (PlantModel(gain=0.01, integrators=1, delay=7.3), 1),
        (PlantModel(gain=1e-4, integrators=2, lags=(5,), delay=2), 0.5),
        (PlantModel(gain=-10, integrators=2, lags=(186, 145), delay=6.6), 0.07),
        (
            PlantModel(
                gain=14, lags=(2400,), delay=125, resonance=Resonance(time_constant=2280, damping=0.03)
            ),
            10,
        ),
        (PlantModel(gain=1, lags=(5000, 700, 90), delay=400), 0.02),
        (PlantModel(gain=1, lags=(0.1,), delay=50), 10),
    ],
)
def test_awkward_plants_get_all_of_the_ms_that_is_allowed(model, period):
    found = tune(model, period, TuneOptions(ms=1.7)).margins
    assert found.stable
    assert 1.69 < found.ms <= 1.7


def test_it_settles_sooner_than_pid_tuner_on_two_tanks():
    model = reference_model("two-tanks")
    step = unit_steps(model, tune(model, 0.25).controller).setpoint_figures
    assert step.settling < 12.4
    assert step.overshoot < 2


@pytest.mark.parametrize("name", ["oven", "lab-heater"])
def test_noise_bounds_the_gains_of_a_plant_without_delay(name):
    tuning = tune(reference_model(name), 0.5)
    assert tuning.controller.kp < 100
    assert "noise bounds the gains: 3 % RMS" in tuning.notes[0]
    hold = reference_model(name).steady_output(50)
    response = simulate(
        name, tuning.controller, start=hold, target=hold, duration=2000, noise=None, quantisation=None
    )
    assert response.input.std() == approx(3, rel=0.06)


def test_a_model_with_neither_delay_nor_noise_assumes_a_sensor():
    tuning = tune(PlantModel(gain=0.5446, lags=(499.55, 25.22)), 0.5)
    assert tuning.controller.kp < 100
    assert "assumed" in tuning.notes[0]


def test_a_stated_noise_gain_is_kept():
    assert 1.99 < tune(AIR, 0.25, TuneOptions(noise_gain=2)).margins.noise_gain <= 2


def test_it_holds_over_the_confidence_region():
    corners = (AIR.scaled(1.15, 0.9, 1.0), AIR.scaled(0.9, 1.1, 0.8), AIR.scaled(1.0, 1.0, 1.3))
    pid = tune(AIR.model_copy(update={"corners": corners}), 0.25).controller
    assert 1.59 < max(margins(corner, pid).ms for corner in corners) <= 1.6


def test_it_holds_along_a_curve():
    pid = tune(AIR.model_copy(update={"curve": Curve(points=((0, 0), (3, 1.5), (5, 5)))}), 0.25).controller
    peaks = [margins(AIR.scaled(gain=slope), pid).ms for slope in (0.5, 1, 1.75)]
    assert 1.59 < max(peaks) <= 1.6


@pytest.mark.parametrize("overshoot", [0, 5, 25])
def test_a_stated_overshoot_is_kept(overshoot):
    pid = tune(AIR, 0.25, TuneOptions(overshoot=overshoot)).controller
    assert pid.setpoint_filter == 0
    assert unit_steps(AIR, pid).setpoint_figures.overshoot <= overshoot + 0.05
    assert load_iae(AIR, pid) < 1.3 * 7.537


@pytest.mark.parametrize("name", ["kettle", "air-heater", "heated-tank", "tclab"])
@pytest.mark.slow
def test_the_default_filters_the_setpoint_where_no_weights_keep_the_overshoot(name):
    model = reference_model(name)
    default, plain = (tune(model, PERIODS[name], TuneOptions(plain=each)) for each in (False, True))
    assert plain.controller == default.controller.model_copy(update={"setpoint_filter": 0, "warmup": None})
    filtered, alone = (unit_steps(model, each.controller).setpoint_figures for each in (default, plain))
    assert filtered.overshoot <= 2
    assert filtered.settling < alone.settling
    assert all(f"by {alone.overshoot:.0f} %" in each.notes[-1] for each in (default, plain))


def test_a_wanted_phase_margin():
    found = tune(AIR, 0.25, TuneOptions(phase_margin=60)).margins
    assert 60 <= found.phase < 60.5
    assert found.ms <= 2


def test_the_presets_trade_robustness_for_speed_and_all_pass_the_guard():
    tunings = [tune(AIR, 0.5, TuneOptions(preset=preset)) for preset in ("gentle", "balanced", "fast")]
    assert [each.margins.ms for each in tunings] == approx([1.3, 1.6, 1.9], abs=0.005)
    gentle, balanced, fast = (load_iae(AIR, each.controller) for each in tunings)
    assert gentle > balanced > fast
    assert all(each.verdict.allowed for each in tunings)


def test_pi_only_and_no_warmup():
    pid = tune(AIR, 0.25, TuneOptions(terms="pi", warmup=False)).controller
    assert (pid.td, pid.warmup) == (0, None)
    assert tune(AIR, 0.25).controller.warmup


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (PlantModel(gain=1, integrators=2), {"terms": "pi"}, "no controller"),
        (AIR.model_copy(update={"corners": (AIR.scaled(gain=-0.1),)}), {}, "sign of the gain"),
        (AIR.model_copy(update={"curve": Curve(points=((0, 0), (3, 3), (5, 2)))}), {}, "rises and falls"),
        (AIR, {"method": "guess"}, "unknown method"),
    ],
)
def test_what_cannot_be_designed_is_refused(model, options, cause):
    with pytest.raises(InputError, match=cause):
        tune(model, 1, TuneOptions(**options))
