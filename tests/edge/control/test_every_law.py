"""What `Law` promises, for every kind."""

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy.signal import lfilter

from heatloop.design import TuneOptions, tune
from heatloop_edge.control import Tick, build_law
from heatloop_edge.protocol.controllers import Controller, KalmanSpec, PidSpec, SplitRangeSpec
from heatloop_edge.protocol.models import PlantModel
from tests.support.law_rig import Rig
from tests.support.sharing import once_a_run

USUAL = {"offset": 20, "input_range": (0, 100), "noise": 0.02}
PLANTS = {
    "heater": PlantModel(gain=0.8, lags=(6, 40), delay=4.6, **USUAL),
    "cooler": PlantModel(gain=-0.8, lags=(40,), delay=3, **USUAL | {"offset": 100}),
    "integrator": PlantModel(gain=0.02, integrators=1, delay=2.5, balance=40, **USUAL),
    "curved": PlantModel(
        gain=0.8, lags=(40, 6), delay=4, curve={"points": [(0, 0), (60, 40), (100, 100)]}, **USUAL
    ),
}
METHODS = [
    "optimal",
    "lq",
    "mpc",
    "smith",
    "inverse-dynamics",
    "kalman",
    "feedforward",
    "split-range",
    "schedule",
]
CASES = [
    (plant, method) for plant in PLANTS for method in METHODS if (plant, method) != ("integrator", "smith")
]
CASES += [("heater", "filtered"), ("heater", "drifting"), ("heater", "nested")]
every_law = pytest.mark.parametrize(("plant", "method"), CASES)


@once_a_run
def spec_of(plant, method):
    if method == "filtered":
        return PidSpec(period=1, kp=3, ti=30, td=3, b=0.5, c=0.5, filter=1, average=3, setpoint_filter=4)
    if method == "drifting":
        return spec_of(plant, "kalman").model_copy(update={"drift": 0.2})
    if method == "nested":
        inner = KalmanSpec(**dict(spec_of(plant, "kalman")) | {"controller": spec_of(plant, "lq")})
        return SplitRangeSpec(period=1, controller=inner)
    points = (50, 1, 1, 1, 70, 1.2, 1, 1) if method == "schedule" and plant != "curved" else ()
    return tune(PLANTS[plant], 1.0, TuneOptions(method=method, operating_points=points)).controller


@pytest.mark.slow
@every_law
def test_it_starts_without_a_bump_and_survives_json(plant, method):
    spec = spec_of(plant, method)
    assert TypeAdapter(Controller).validate_json(spec.model_dump_json()) == spec
    law = build_law(spec)
    for setpoint, measurement, applied in [(70, 45, 33.0), (40, 61, 80.0), (55, 55, 0.0)]:
        tick = Tick(
            setpoint, measurement, min_input=0, max_input=100, preview=lambda ahead, r=setpoint: r + ahead
        )
        tick.advance(applied, 1.0)
        law.start(tick)
        assert law.step(tick) == pytest.approx(applied, abs=1e-9)


@every_law
@pytest.mark.slow
def test_taking_over_at_rest_disturbs_nothing(plant, method):
    _, inputs = Rig(spec_of(plant, method), PLANTS[plant], 60, noise=0, gain=1.2).run(100)
    assert np.ptp(inputs) < 1e-6


@every_law
@pytest.mark.parametrize("gain", [0.8, 1.2])
def test_it_holds_a_setpoint_under_load_with_noise_and_a_wrong_model(plant, method, gain):
    rig = Rig(spec_of(plant, method), PLANTS[plant], 55, gain=gain, lags=1.1, delay=1.1, rate=20)
    rig.run(5)
    rig.plant.load = -8
    rig.run(20, 60)
    rig.run(3, blind=True)
    outputs, _ = rig.run(900)
    assert np.abs(outputs[-100:] - 60).max() < 0.1
    assert rig.law.alarm is None


@every_law
def test_it_does_not_wind_up(plant, method):
    def recovery(seconds_at_the_limit):
        rig = Rig(spec_of(plant, method), PLANTS[plant], 55, noise=0, limits=(0, 70))
        rig.run(1)
        rig.plant.load = rig.tick.applied - 70  # now full power only just holds the temperature
        rig.run(seconds_at_the_limit, 55 + np.sign(PLANTS[plant].gain))
        rig.plant.load = 0
        return rig.run(200, 55)[0]

    soon, late = recovery(400), recovery(1600)
    assert np.abs(late - 55).max() < np.abs(soon - 55).max() + 0.5
    assert abs(late[-1] - 55) < 0.3


@pytest.mark.parametrize(
    ("plant", "method"), [case for case in CASES if case[1] not in ("drifting", "schedule")]
)
def test_its_linear_form_is_what_stepping_it_gives(plant, method):
    law = build_law(spec_of(plant, method))
    setpoints, measurements = np.random.default_rng(1).normal(size=(2, 80)) * 1e-3
    setpoints[0] = measurements[0] = 0
    tick = Tick(40, 40, applied=30, min_input=-1e4, max_input=1e4)
    law.start(tick)
    inputs = []
    for tick.setpoint, tick.measurement in zip(40 + setpoints, 40 + measurements, strict=True):
        tick.advance(law.step(tick), 1.0)
        inputs.append(tick.applied - 30)
    form = law.linearise()[0]
    setpoints = lfilter([1 - form.setpoint_pole], [1, -form.setpoint_pole], setpoints)
    expected = lfilter(form.t, form.r, setpoints) - lfilter(form.s, form.r, measurements)
    # A law that undoes a curve gives its form for the input behind it.
    slope = form.undone(31) - form.undone(30) if form.undone else 1
    assert np.array(inputs) * slope == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())
