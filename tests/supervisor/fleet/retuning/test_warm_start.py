"""Experiments that begin while the heater is still cooling, on a linear plant and on physical heaters."""

import pytest

from heatloop.fleet.retuning.warm_start import look_back, warm_start
from heatloop.identify import identify
from heatloop_edge.plants import build_plant, find_heater, reference_model
from tests.support.rigs import Rig, series_of

STEP = {"kind": "step", "end": 20}


def examine(rig, experiment, *fitting, **options):
    """Return the fitted model, and the warning that autotune adds to it."""
    rig.do("start-experiment", experiment=experiment)
    samples = rig.run(1e5, lambda: rig.loop.experiment is None)
    status = rig.loop.state().experiment
    assert status.state == "done"
    model = identify(series_of(samples).to_log(input_unit="%"), *fitting, **options).model
    since = samples[0].elapsed - look_back(model, rig.period)
    history = series_of([each for each in rig.samples if each.elapsed >= since])
    return model, warm_start(history, status.started, model, rig.period)


def cooled_to(name, share):
    """A physical heater that was heated, and has cooled to this share of its working rise. 0 is cold."""
    heater = find_heater(name)
    limits, rise = {"max_temperature": heater.job.limit}, heater.job.target - heater.ambient
    plant, unwatched = build_plant(heater, heater.period), {"heater_checks": False}
    rig = Rig(plant, heater.period, controller=None, limits=limits, protection=unwatched)
    rig.run(100 * heater.period)
    if share:
        rig.do("operate", mode="manual", input=100)
        rig.run(1e5, lambda: rig.plant.temperature > heater.ambient + 0.85 * rise)
        rig.do("operate", mode="off")
        rig.run(1e5, lambda: rig.plant.temperature < heater.ambient + share * rise)
    return rig


@pytest.mark.parametrize("rest", [1000, 1750, 2000, 2500, 6000])
@pytest.mark.slow
def test_a_step_on_a_cooling_oven_gives_the_right_gain_or_a_warning(rest):
    rig = Rig("oven", 0.5, controller=None, start={"mode": "manual", "input": 80})
    rig.run(1500)
    rig.do("operate", mode="off")
    rig.run(rest)
    model, doubt = examine(rig, STEP)
    is_right = model.gain == pytest.approx(reference_model("oven").gain, rel=0.01)
    assert is_right == (doubt is None) == (rest in (1000, 6000))


@pytest.mark.parametrize("share", [0, 0.05, 0.15])
@pytest.mark.slow
def test_a_step_on_a_physical_heater_warns_unless_it_is_cold(share):
    _, doubt = examine(cooled_to("reflow-oven", share), STEP)
    assert (doubt is not None) == (share > 0)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.05, 0.5])
@pytest.mark.parametrize("name", ["hotend", "curing-oven"])
def test_a_heat_up_warns_unless_it_starts_cold(name, share):
    target = find_heater(name).job.target
    _, doubt = examine(cooled_to(name, share), {"kind": "heat-up", "target": target}, "thermal", at=target)
    assert (doubt is not None and "still falling" in doubt.text) == (share > 0)
