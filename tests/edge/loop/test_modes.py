from itertools import pairwise

import pytest

from heatloop_edge.devices import Reading
from heatloop_edge.errors import InputError
from heatloop_edge.plants import build_plant
from heatloop_edge.protocol.models import PlantModel
from tests.support.rigs import PI, Rig

AUTO = {"mode": "auto", "setpoint": 60}


def test_a_loop_starts_off_unless_its_file_says_otherwise():
    assert {(each.mode, each.input) for each in Rig().run(10)} == {("off", 0)}


def test_auto_holds_the_setpoint_under_a_load():
    rig = Rig(start=AUTO)
    rig.plant.load = -10
    assert rig.run(900)[-1].output == pytest.approx(60, abs=0.2)


def test_a_negative_gain_cools():
    chiller = PlantModel(gain=-0.4, lags=(80,), offset=25, input_range=(0, 100))
    rig = Rig(build_plant(chiller, 1.0), controller=PI | {"kp": -6.0}, start={"mode": "auto", "setpoint": 5})
    assert rig.run(1200)[-1].output == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("before", [{"mode": "off"}, {"mode": "manual", "input": 15}])
def test_an_hour_out_of_auto_brings_no_windup_and_no_bump(before):
    rig = Rig(start=before | {"setpoint": 60})
    held = rig.run(3600)[-1].input
    rig.do("operate", mode="auto")
    samples = rig.run(900)
    assert samples[0].input == pytest.approx(held)
    assert max(each.output for each in samples) < 62
    assert samples[-1].output == pytest.approx(60, abs=0.2)


def test_manual_keeps_the_input_of_auto():
    rig = Rig(start=AUTO)
    last = rig.run(50)[-1]
    rig.do("operate", mode="manual")
    assert {each.input for each in rig.run(5)} == {last.input}


def test_new_gains_bring_no_bump_in_the_middle_of_a_transient():
    rig = Rig(start=AUTO)
    last = rig.run(40)[-1]
    rig.do("tune", controller={"kind": "pid", "period": 1, "kp": 9, "ti": 20, "td": 2, "b": 0.3})
    assert rig.run(1)[0].input == pytest.approx(last.input)


def test_a_proportional_controller_from_off_has_no_bias():
    rig = Rig(controller={"kind": "pid", "kp": 2.0})
    rig.run(5)
    rig.do("operate", **AUTO)
    assert rig.run(1)[0].input == pytest.approx(80, abs=0.5)


def test_the_input_keeps_its_limits_and_rate_but_off_is_at_once():
    rig = Rig(start=AUTO, limits={"max_input": 40, "input_rate": 0.5})
    inputs = [0, *(each.input for each in rig.run(600))]
    assert max(inputs) == 40
    assert max(abs(b - a) for a, b in pairwise(inputs)) == pytest.approx(0.5)
    rig.do("operate", mode="off")
    assert rig.run(1)[0].input == 0


def test_the_setpoint_ramps_from_the_measurement():
    samples = Rig(start=AUTO, limits={"setpoint_rate": 0.1}).run(500)
    assert samples[100].setpoint == pytest.approx(30, abs=0.2)
    assert samples[-1].setpoint == 60


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        ("operate", {"setpoint": 180}, "max_temperature"),
        ("operate", {"setpoint": 151}, "max_setpoint"),
        ("operate", {"setpoint": float("nan")}, "finite"),
        ("operate", {"mode": "manual", "input": 81}, "max_input"),
        ("operate", {"input": 5}, "only in manual"),
        ("tune", {"controller": PI | {"period": 12.5}}, "period of 12.5 s"),
        ("tune", {"controller": PI | {"period": 1, "kp": float("inf")}}, "finite"),
        ("follow", {"follow": {"signal": "other.input"}}, "no signal"),
        ("reset-trip", {}, "not tripped"),
        ("end-trial", {"keep": True}, "no trial"),
        ("start-program", {"name": "bisque"}, "no program"),
    ],
)
def test_a_refused_action_names_its_cause_and_changes_nothing(kind, fields, cause):
    rig = Rig(start=AUTO, limits={"max_setpoint": 150, "max_input": 80})
    rig.run(5)
    before = rig.loop.state()
    with pytest.raises(InputError, match=cause):
        rig.do(kind, **fields)
    assert rig.loop.state() == before


def test_a_trip_latches_until_the_cause_is_gone_and_someone_resets():
    rig = Rig(start={"mode": "manual", "input": 100}, limits={"max_temperature": 70})
    rig.run(600, until=lambda: rig.loop.trip)
    assert rig.samples[-1].input == 0
    with pytest.raises(InputError, match=r"still"):
        rig.do("reset-trip")
    assert {each.input for each in rig.run(600)} == {0}
    with pytest.raises(InputError, match="needs a reset"):
        rig.do("operate", **AUTO)
    rig.do("reset-trip")
    assert rig.run(1)[0].mode == "off"
    rig.do("operate", **AUTO)
    assert rig.run(900)[-1].output == pytest.approx(60, abs=0.3)


def test_a_devices_own_latch_is_a_trip():
    rig = Rig(start=AUTO)
    rig.sense = lambda: Reading(25.0, latched="hard limit")
    assert rig.run(1)[0].input == 0
    assert "hard limit" in rig.loop.trip.reason


def test_a_law_that_fails_trips_the_loop(monkeypatch):
    rig = Rig(start=AUTO)
    rig.run(5)
    monkeypatch.setattr(rig.loop.tuning.law, "step", lambda tick: float("nan"))
    assert rig.run(1)[0].input == 0
    assert rig.loop.trip.code == "controller"


def test_no_heat_before_the_first_good_reading():
    rig = Rig(start={"mode": "manual", "input": 50}, limits={"min_input": 10})
    rig.sense = lambda: Reading(None, "open circuit")
    assert {each.input for each in rig.run(3)} == {0}


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, ("auto", 60)),
        ({"action": "off"}, ("off", 60)),
        ({"action": "setpoint", "setpoint": 30}, ("auto", 30)),
    ],
)
def test_what_a_loop_does_without_its_supervisor(rule, expected):
    rig = Rig(start=AUTO, supervisor_lost=rule)
    rig.loop.lose_supervisor()
    sample = rig.run(1)[0]
    assert (sample.mode, sample.setpoint) == expected


def test_a_fallback_setpoint_never_switches_a_loop_on():
    rig = Rig(supervisor_lost={"action": "setpoint", "setpoint": 30})
    rig.loop.lose_supervisor()
    assert rig.run(1)[0].mode == "off"


@pytest.mark.parametrize("start", [{"mode": "manual", "input": 0}, {"program": "drain"}], ids=str)
def test_a_fallback_setpoint_never_starts_an_idle_heater(start):
    drain = {"unit": "C", "steps": [{"heat": False, "soak": 600}]}
    rig = Rig(start=start, programs={"drain": drain}, supervisor_lost={"action": "setpoint", "setpoint": 50})
    rig.run(5)
    rig.loop.lose_supervisor()
    assert {each.input for each in rig.run(20)} == {0}


def test_taking_over_from_a_program_brings_no_bump():
    soak = {"unit": "C", "steps": [{"target": 100, "soak": 5000}]}
    rig = Rig(start={"program": "soak"}, programs={"soak": soak})
    last = rig.run(900)[-1]
    rig.do("operate", mode="auto")
    assert rig.run(1)[0].input == pytest.approx(last.input, abs=0.5)


def test_without_a_reading_the_input_can_be_turned_down_but_not_up():
    rig = Rig(start=AUTO)
    rig.run(600)
    rig.sense = lambda: Reading(None, "open circuit")
    for asked in (5, 90):
        rig.do("operate", mode="manual", input=asked)
        assert rig.run(1)[0].input == 5


def test_a_start_in_auto_that_was_overruled_leaves_no_bump_for_later():
    rig = Rig(start=AUTO)
    rig.do("operate", mode="manual", input=15)
    rig.run(600)
    rig.do("operate", mode="auto")
    assert rig.run(1)[0].input == pytest.approx(15)
