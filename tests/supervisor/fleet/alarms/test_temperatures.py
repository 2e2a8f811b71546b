"""The deviation, high and low alarms of a loop, through the real watch and book."""

from types import SimpleNamespace

import pytest

from heatloop.fleet.alarms import watch
from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.fleet.link import LiveLoop
from heatloop.fleet.policies import Policies
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.state import AgentStatus, LoopState
from heatloop_edge.protocol.telemetry import Sample
from heatloop_edge.protocol.topics import LoopId

OVEN = LoopId.parse("plant1/pi/oven")
TRIP = {"mode": "off", "trip": {"code": "sensor-fault", "reason": "no reading"}}
STEPS = [{"target": 80}, {"heat": False, "soak": 9000}, {"target": 20, "soak": 60}]


def in_step(step, steps=STEPS):
    status = {"name": "batch", "state": "running", "step": step, "steps": 3, "phase": "soak", "remaining": 1}
    return {"program": status, "programs": {"batch": {"unit": "C", "steps": steps}} if steps else {}}


class Rig:
    def __init__(self, database):
        audit = Audit(database)
        self.alarms, self.policies = Alarms(database, audit), Policies(database, audit)
        self.now, self.loops = 0, []
        fleet = SimpleNamespace(
            connected=True, agents=list, loops=lambda: self.loops, health=lambda: SimpleNamespace(faults={})
        )
        self.watch = watch.AlarmWatch(fleet, self.alarms, self.policies, None)

    def set(self, **changes):
        self.policies.change(OVEN, changes, "ada")

    def run(self, temperatures, setpoint=80, input=50, online=True, **changes):
        """Show the watch one temperature every 10 s, and return the codes of the active alarms."""
        usual = {"loop": "oven", "run": "a", "revision": 1, "uptime": 0, "period": 1, "mode": "auto"}
        state = LoopState(**usual | changes, limits={"max_temperature": 200})
        for temperature in temperatures:
            self.now += 10
            sample = Sample("oven", 0, self.now, state.mode, temperature, input, setpoint, None)
            self.loops = [LiveLoop(OVEN, state, AgentStatus(online=True, run="a"), online, sample, 0.0)]
            list(self.watch.look())
        return {alarm.code for alarm in self.alarms.listed() if alarm.active}

    def ever(self):
        return {event.alarm.code for event in self.alarms.history()}


@pytest.fixture
def rig(tmp_path, monkeypatch):
    database = Database(tmp_path)
    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=lambda: 0))
    rig = Rig(database)
    watch.time.monotonic = lambda: rig.now
    yield rig
    database.close()


def test_a_high_alarm_has_a_delay_and_a_deadband_and_brings_no_deviation_alarm(rig):
    rig.set(high_temperature=90, temperature_deadband=2)
    assert rig.run([80, 91, 80, 91, 80]) == set()
    assert rig.run([91] * 10) == rig.run([88.5] * 10) == {"high-temperature"}
    assert rig.run([87.9] * 2) == set()


@pytest.mark.parametrize("state", [{"mode": "off"}, {"mode": "manual"}, TRIP, {"held": "door"}, in_step(2)])
def test_nothing_mutes_a_high_temperature(rig, state):
    rig.set(high_temperature=90)
    assert "high-temperature" in rig.run([95, None, 95], input=0, **state)
    assert "high-temperature" in rig.run([None] * 9, input=0, **state)
    assert "high-temperature" in rig.run([20] * 9, online=False, **state)


def test_a_low_alarm_waits_for_the_warm_up(rig):
    rig.set(low_temperature=77)
    rig.run([20] * 50, mode="off")
    rig.run([20 + count / 4 for count in range(241)])
    assert rig.ever() == set()
    assert rig.run([70] * 10) == rig.run([77.5] * 10) == {"low-temperature"}
    assert rig.run([78] * 2) == set()


def test_a_warm_up_that_stalls_below_the_low_limit_is_an_alarm(rig):
    rig.set(low_temperature=70)
    assert rig.run([40] * 25) == set()
    assert rig.run([40] * 20) == {"low-temperature"}


@pytest.mark.parametrize(
    ("reading", "state", "expected"),
    [
        (20, TRIP, {"trip"}),
        (None, {}, set()),
        (20, {"online": False}, set()),
        (20, {"mode": "off"}, set()),
        (20, {"held": "door"}, set()),
        (20, {"setpoint": 20}, set()),
    ],
)
def test_a_cold_loop_with_a_known_cause_raises_no_further_alarm(rig, reading, state, expected):
    rig.set(low_temperature=70, high_temperature=90)
    rig.run([80] * 3)
    rig.run([reading] * 60, input=0, **state)
    assert rig.ever() == expected


def test_a_low_alarm_against_frost_works_while_off(rig):
    rig.set(low_temperature=5, low_always=True)
    assert rig.run([4, 4], mode="off") == {"low-temperature"}


def test_a_low_limit_must_be_below_the_high_one(rig):
    rig.set(high_temperature=90)
    with pytest.raises(InputError, match="low_temperature, 95 °C, must be below"):
        rig.set(low_temperature=95)


@pytest.mark.parametrize("stored", [STEPS, None, [{"target": 80}] * 3], ids=["kept", "deleted", "edited"])
@pytest.mark.parametrize("temperature", [20, 95])
def test_a_step_without_heat_raises_no_alarm(rig, stored, temperature):
    rig.set(low_temperature=70)
    rig.run([80] * 3, **in_step(1))
    rig.run([temperature] * 60, input=0, **in_step(2, stored))
    assert rig.ever() == set()


def test_a_program_may_cool_as_slowly_as_the_plant_does_but_not_climb(rig):
    rig.run([80] * 3, **in_step(1))
    rig.run([30 + 50 * 0.97**count for count in range(300)], setpoint=20, input=0, **in_step(3))
    assert rig.ever() == set()
    assert rig.run([40] * 9, setpoint=20, input=0, **in_step(3)) == {"deviation"}


def test_a_step_that_heats_still_has_its_deviation_alarm(rig):
    rig.run([80] * 3, **in_step(1))
    assert rig.run([60] * 9, input=100, **in_step(1)) == {"deviation"}
