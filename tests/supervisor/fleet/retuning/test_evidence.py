"""Models of the right heater and of others, set against the history of a loop."""

import pytest

from heatloop.fleet.retuning.evidence import weigh_calm, weigh_moves
from heatloop_edge.plants import build_plant, find_heater, reference_model
from tests.support.commissioned import tuning_of
from tests.support.rigs import Rig, series_of

HEATERS = ["hotend", "reflow-oven", "curing-oven"]


@pytest.mark.slow
@pytest.mark.parametrize("name", HEATERS)
def test_a_warm_up_agrees_with_its_own_model_and_contradicts_those_of_other_heaters(name):
    heater, tuning = find_heater(name), tuning_of(name)
    rig = Rig(
        build_plant(heater, heater.period, seed=1),
        heater.period,
        controller=tuning.controller,
        limits={"max_temperature": heater.job.limit},
        start={"mode": "auto", "setpoint": heater.job.target},
    )
    history = series_of(rig.run(3000 * heater.period))
    verdicts = {
        each: weigh_moves(history, rig.loop.state(), tuning_of(each).model).verdict for each in HEATERS
    }
    assert verdicts == dict.fromkeys(HEATERS, "contradicts") | {name: "agrees"}


def test_a_model_that_is_alike_where_control_works_must_still_follow_the_history():
    rig = Rig(start={"mode": "auto", "setpoint": 60})
    history, own = series_of(rig.run(900)), reference_model("lab-heater")
    other = own.model_copy(update={"gain": 10 * own.gain, "lags": (300.0, 13.0)})
    verdicts = [
        weigh_moves(history, rig.loop.state(), each).verdict for each in (own, own.scaled(gain=1.3), other)
    ]
    assert verdicts == ["agrees", "agrees", "contradicts"]


@pytest.fixture(scope="module")
def holding():
    rig = Rig(start={"mode": "auto", "setpoint": 60})
    rig.run(900)
    return series_of(rig.run(2000)), rig.loop.state()


def test_a_steady_hold_says_nothing_by_its_moves(holding):
    assert weigh_moves(*holding, reference_model("lab-heater")).verdict == "silent"


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [({}, "silent"), ({"gain": 20.0, "delay": 8.0}, "contradicts"), ({"delay": 500.0}, "silent")],
    ids=["its own", "unstable", "too slow to have shown"],
)
def test_gains_that_ran_calmly_refute_a_model_on_which_they_are_unstable(holding, changes, verdict):
    history, state = holding
    model = reference_model("lab-heater").model_copy(update=changes)
    assert weigh_calm(history, state, model, state.controller).verdict == verdict
