"""The quick forecast of a program, against arithmetic and against real loops on physical heaters."""

import pytest

from heatloop.analysis.forecast import ForecastZone, forecast
from heatloop_edge.plants import find_heater, reference_model
from heatloop_edge.programs import Position
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import Program
from tests.support.commissioned import tuning_of
from tests.support.rigs import Rig

LIMITS = Limits(max_temperature=500)


def program(*steps, **more):
    return Program(unit="C", steps=steps, **more)


def test_with_no_model_it_gives_the_corners_of_the_profile():
    steps = (
        {"target": 212, "rate_per_hour": 144, "soak": 600, "pause": True},
        {"heat": False, "soak": 60, "until": {"below": 100}},
    )
    found = forecast(Program(unit="F", steps=steps, holdback=1), Position(), 20.0)
    assert found.duration == pytest.approx(3600 + 600 + 60)
    assert found.times == pytest.approx([0, 3600, 3600, 4200, 4200, 4260], abs=4)
    assert found.setpoints == pytest.approx([20, 100, 100, 100, None, None], abs=0.1)


@pytest.mark.parametrize(("max_watts", "seconds"), [(None, 500), (500, 1500)])
def test_a_machine_waits_for_its_slowest_zone_and_for_its_budget(max_watts, seconds):
    # The zones take 5 and 10 kJ/K, and have 1 kW each.
    zones = [
        ForecastZone(PlantModel(gain=gain, integrators=1), LIMITS, 20.0, 0.0, 10.0) for gain in (2e-3, 1e-3)
    ]
    found = forecast(program({"target": 70, "soak": 100}, soak_band=0.1), Position(), 20.0, zones, max_watts)
    assert found.duration == pytest.approx(seconds + 100, rel=0.02)


def test_a_month_on_a_quick_heater_is_worked_out_in_long_ticks():
    zone = ForecastZone(reference_model("hotend"), LIMITS, 20.0)
    steps = {"target": 200, "soak": 30 * 86_400}, {"heat": False, "until": {"below": 50}}
    assert forecast(program(*steps), Position(), 20.0, [zone]).duration == pytest.approx(
        30 * 86_400, rel=0.02
    )


def test_a_target_out_of_reach_has_no_end():
    zone = ForecastZone(PlantModel(gain=1, lags=(600,), offset=20), LIMITS, 20.0)
    found = forecast(program({"target": 200, "soak": 600}), Position(), 20.0, [zone])
    assert found.duration is None and "waited over 86400 s" in found.problem


@pytest.mark.slow
@pytest.mark.parametrize(("name", "scale"), [("hotend", 110), ("curing-oven", 1300)])
def test_it_is_near_to_a_real_loop_that_cannot_keep_up(name, scale):
    heater, model = find_heater(name), reference_model(name)
    target, limits = heater.job.target, {"max_temperature": heater.job.limit}
    bake = program(
        {"target": target / 2, "ramp": scale / 4, "soak": scale / 2},
        {"target": target, "ramp": scale / 4, "soak": scale / 2},
    )
    settings = {"programs": {"bake": bake}, "start": {"program": "bake"}, "limits": limits}
    rig = Rig(name, heater.period, controller=tuning_of(name).controller, **settings)
    rig.run(10 * scale, lambda: rig.loop.program is None)
    zone = ForecastZone(model, Limits(**limits), heater.ambient)
    assert rig.now > 1.15 * 1.5 * scale
    assert forecast(bake, Position(), heater.ambient, [zone]).duration == pytest.approx(rig.now, rel=0.06)
