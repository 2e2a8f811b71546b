"""A loop whose devices were changed in the config file between two runs of the agent."""

import json
import shutil
from pathlib import Path

import pytest

from heatloop_edge.agent.agent import Agent
from heatloop_edge.agent.clock import ClockReading
from heatloop_edge.agent.config import load_config
from heatloop_edge.loop import Origin
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.commands import Operate, Tune
from heatloop_edge.protocol.controllers import PidSpec
from tests.support.agents import AgentProcess, simulated_loop

SIMULATED = {"kind": "simulated", "plant": "lab-heater"}
BOARD = {"kind": "tclab", "port": "/dev/serial/by-id/board"}
PROBE = {"kind": "ds18b20", "id": "28-0316a2794aff"}
MODULE = {"kind": "modbus", "port": "/dev/ttyUSB7", "read": {"address": 0}, "coil": {"address": 0}}


@pytest.fixture
def start(tmp_path):
    """Start the agent on this wiring and save its state. No device is opened."""

    def start(then=(), **table):
        loops = {"oven": simulated_loop(resume_always=True, **{"device": None} | table)}
        files = AgentProcess(tmp_path, loops=loops)
        files.write_config()
        agent = Agent(load_config(files.config))
        oven = agent.runners["oven"]
        for action in then:
            assert oven.execute(action, Origin(), None, None, "run").refusal is None
        agent._saver.save()
        agent._file.release()
        return oven

    return start


@pytest.fixture
def edit_state(tmp_path):
    def edit(change):
        path = tmp_path / "state" / "state.json"
        state = json.loads(path.read_text())
        change(state["loops"]["oven"])
        path.write_text(json.dumps(state))

    return edit


COMMISSIONING = (
    Tune(controller=PidSpec(period=1, kp=7, ti=50), model=reference_model("lab-heater")),
    Operate(mode="auto", setpoint=50),
)


@pytest.mark.parametrize(
    ("before", "after", "named"),
    [
        ({"device": SIMULATED}, {"device": BOARD}, "device: simulated to tclab"),
        ({"device": SIMULATED}, {"device": SIMULATED | {"plant": "oven"}}, "device: plant"),
        ({"device": BOARD}, {"device": BOARD | {"channel": 2}}, "device: channel"),
        ({"device": MODULE}, {"device": MODULE | {"coil": {"address": 1}}}, "device: coil"),
        ({"device": BOARD}, {"sensor": PROBE, "actuator": BOARD}, "sensor: added"),
        (
            {"sensor": PROBE, "actuator": BOARD},
            {"sensor": PROBE | {"id": "28-0316a2794a00"}, "actuator": BOARD},
            "sensor: id",
        ),
    ],
)
def test_another_plant_starts_off_says_why_and_inherits_nothing(start, edit_state, before, after, named):
    start(COMMISSIONING, **before)
    edit_state(lambda loop: loop["protection"].update(power=0.5, accepted_load=2.0))
    oven = start(**after)
    state = oven.state("run")
    assert (state.mode, state.controller.kp, state.model) == ("off", 3, None)
    assert (oven.save().protection.power, oven.save().protection.accepted_load) == (1, 1)
    assert named in state.alarms["stays-off"]
    assert [each.severity for each in oven.journal.events if named in each.text] == ["alarm"]
    assert start(**after).loop.mode == "off"


def test_a_further_signal_starts_off_but_the_plant_keeps_its_tuning(start):
    start(COMMISSIONING, device=BOARD)
    state = start(device=BOARD, signals={"room": PROBE}).state("run")
    assert (state.mode, state.controller.kp) == ("off", 7)
    assert "signals.room: added" in state.alarms["stays-off"]


def test_once_a_person_starts_the_loop_its_alarm_ends_and_it_resumes_again(start):
    start(COMMISSIONING, device=SIMULATED)
    assert start([Operate(mode="auto")], device=BOARD).state("run").alarms == {}
    assert start(device=BOARD).loop.mode == "auto"


def test_a_trip_outlives_new_wiring(start, edit_state):
    start(device=SIMULATED)
    edit_state(lambda loop: loop.update(trip={"code": "stuck-output", "reason": "It heats by itself."}))
    assert start(device=BOARD).loop.trip.code == "stuck-output"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"device": BOARD}, {"device": BOARD, "calibration": {"offset": 0.4}}),
        ({"device": BOARD}, {"device": BOARD | {"timeout": 3, "channel": 1}}),
        ({"device": SIMULATED}, {"device": SIMULATED | {"seed": 3, "noise": 0.1}}),
        (
            {"device": MODULE},
            {"device": MODULE | {"read": {"address": 0, "offset": 1}, "coil": {"address": 0, "cycle": 5}}},
        ),
    ],
)
def test_a_harmless_edit_changes_nothing(start, before, after):
    start(COMMISSIONING, **before)
    state = start(**after).state("run")
    assert (state.mode, state.controller.kp, state.alarms) == ("auto", 7, {})


@pytest.mark.parametrize(("device", "mode"), [(SIMULATED, "auto"), (BOARD, "off")])
def test_a_state_with_no_record_of_its_wiring_switches_on_nothing_real(start, tmp_path, device, mode):
    path = tmp_path / "state" / "state.json"
    path.parent.mkdir()
    shutil.copy(Path(__file__).with_name("state-format-1.json"), path)
    released = json.loads(path.read_text())
    released["stamp"] = ClockReading.now().model_dump()
    released["loops"] = {"oven": next(iter(released["loops"].values())) | {"firing": None}}
    path.write_text(json.dumps(released))
    state = start(device=device).state("run")
    assert (state.mode, state.controller.kp, state.model.lags) == (mode, 4, (60, 5))
    assert list(state.programs) == ["cure"]
    assert ("check that they are this plant's" in state.alarms.get("stays-off", "")) == (mode == "off")
