"""The alarms of a loop and of its agent, through the real watch and book."""

from types import SimpleNamespace

import pytest

from heatloop.fleet.alarms import watch
from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.fleet.link import LiveAgent, LiveLoop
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


def state_of(**changes):
    usual = {"loop": "oven", "run": "a", "revision": 1, "uptime": 0, "period": 1, "mode": "auto"}
    return LoopState(**usual | changes, limits={"max_temperature": 200})


class Rig:
    def __init__(self, database):
        audit = Audit(database)
        self.alarms, self.policies = Alarms(database, audit), Policies(database, audit)
        self.now, self.loops, self.agents, self.others = 0, [], [], []
        fleet = SimpleNamespace(
            connected=True,
            agents=lambda: self.agents,
            loops=lambda: self.loops + self.others,
            health=lambda: SimpleNamespace(faults={}),
        )
        self.watch = watch.AlarmWatch(fleet, self.alarms, self.policies, None)

    def set(self, **changes):
        self.policies.change(OVEN, changes, "ada")

    def run(self, temperatures, setpoint=80, input=50, online=True, **changes):
        """Show the watch one temperature every 10 s, and return the codes of the active alarms."""
        state = state_of(**changes)
        for temperature in temperatures:
            self.now += 10
            sample = Sample("oven", 0, self.now, state.mode, temperature, input, setpoint, None)
            self.loops = [LiveLoop(OVEN, state, AgentStatus(online=True, run="a"), online, sample, 0.0)]
            list(self.watch.look())
        return {alarm.code for alarm in self.alarms.listed() if alarm.active}

    def acknowledge(self):
        self.alarms.acknowledge_all(self.alarms.listed(), "ada")

    def raised(self):
        return [each.alarm.code for each in reversed(self.alarms.history()) if each.event == "raised"]

    def report(self, online=True, is_contested=False, has_stopped=False, **status):
        """Show the watch this status of the agent, and return the alarms."""
        status = AgentStatus(online=online, **{"run": "a"} | status)
        self.agents = [
            LiveAgent(*OVEN[:2], status, online, 0.0, is_contested=is_contested, has_stopped=has_stopped)
        ]
        self.run([80] * 2)
        return self.alarms.listed()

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


def tripped(code):
    return {"mode": "off", "input": 0, "trip": {"code": code, "reason": "why"}}


@pytest.mark.parametrize("code", ["sensor-fault", "stuck-output"])
def test_a_loop_that_passes_its_limit_after_another_trip_raises_a_high_alarm(rig, code):
    rig.run([190] * 3, **tripped(code))
    rig.acknowledge()
    assert rig.run([201, 210, 220, 205], **tripped(code)) == {"trip", "overheating"}
    assert rig.alarms.listed()[0].priority == "high"
    assert rig.run([190] * 3, **tripped(code)) == {"trip"}
    assert rig.raised() == ["trip", "overheating"]


@pytest.mark.parametrize(
    ("code", "temperatures", "is_raised"),
    [
        ("over-temperature", [220] * 40, True),
        ("over-temperature", [*range(220, 100, -5), *range(100, 150)], True),
        ("stuck-output", range(60, 100), True),
        ("over-temperature", [*range(205, 225), *(225 - count / 5 for count in range(200))], False),
        ("stuck-output", [20 + count / 20 for count in range(100)], False),
    ],
    ids=["it stays hot", "it heats again", "it climbs", "it overshoots and cools", "the day warms"],
)
def test_a_plant_must_begin_to_cool_after_its_trip_is_acknowledged(rig, code, temperatures, is_raised):
    rig.run([temperatures[0]] * 40, **tripped(code))
    rig.acknowledge()
    rig.run(temperatures, **tripped(code))
    assert rig.raised() == ["trip", "overheating"][: 1 + is_raised]
    assert rig.run([15] * 3, **tripped(code)) == {"trip"}


@pytest.mark.parametrize("has_late_sample", [False, True])
def test_a_loop_that_comes_back_cold_from_a_restart_is_on_its_way(rig, has_late_sample):
    rig.set(low_temperature=70)
    rig.run([80] * 30)
    if has_late_sample:
        rig.run([80], run="b")
        rig.now = 0
    rig.run(range(20, 81), run="b")
    assert rig.raised() == []
    assert rig.run([60] * 10, run="b") == {"low-temperature"}


OUT_OF_REACH = {"alarms": {"out-of-reach": "80 °C seems out of reach."}}


@pytest.mark.parametrize("low", [None, 70])
@pytest.mark.parametrize("is_edge_first", [True, False])
def test_a_setpoint_out_of_reach_raises_one_alarm_whichever_sees_it_first(rig, low, is_edge_first):
    rig.set(low_temperature=low)
    rig.run([60] * (5 if is_edge_first else 60))
    assert len(rig.run([60] * 60, **OUT_OF_REACH)) == len(rig.raised()) == 1


def test_a_more_urgent_alarm_does_not_give_way(rig):
    rig.set(deviation_priority="high")
    assert rig.run([60] * 60, **OUT_OF_REACH) == {"edge:out-of-reach", "deviation"}


def test_a_high_limit_and_the_deviation_that_are_passed_at_once_raise_one_alarm(rig):
    rig.set(high_temperature=85, deviation_delay=10)
    rig.run([80, 80, 95, 95, 95])
    assert rig.raised() == ["high-temperature"]


def test_the_cold_plant_of_a_clone_raises_no_temperature_alarm(rig):
    rig.set(low_temperature=70)
    rig.report(is_contested=True)
    assert rig.run([20] * 20) == set()


@pytest.mark.parametrize(("leader", "codes"), [(TRIP, {"trip"}), ({"mode": "off"}, {"edge:follow"})])
def test_the_trip_of_a_leader_is_the_one_alarm_of_all_that_follow_it(rig, leader, codes):
    middle = state_of(loop="middle", follow={"signal": "lead.output"})
    rig.others = [
        LiveLoop(OVEN._replace(loop=each.loop), each, AgentStatus(online=True, run="a"), True, None, None)
        for each in (state_of(loop="lead", **leader), middle)
    ]
    assert rig.run([80] * 3, follow={"signal": "middle.setpoint"}, alarms={"follow": "No value."}) == codes


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"alarms": {"program-waits": "Step 1."}}, {"alarms": {"program-waits": "Step 2."}}),
        ({"alarms": {"program-aborted": "Step 1."}}, {"alarms": {"program-aborted": "Step 1."}}),
        (TRIP, TRIP),
    ],
)
def test_a_second_pause_abort_or_trip_between_two_looks_is_news(rig, first, second):
    [code] = rig.run([80], **first)
    rig.acknowledge()
    if first == second:
        rig.watch.observe(OVEN, state_of(revision=2))
    rig.watch.observe(OVEN, state_of(revision=3, **second))
    rig.run([80] * 3, revision=3, **second)
    [alarm] = rig.alarms.listed()
    assert (alarm.state, rig.raised()) == ("unacknowledged", [code, code])
    assert alarm.text == second.get("alarms", {}).get(code.removeprefix("edge:"), alarm.text)


def test_a_trip_that_is_reported_again_and_then_reset_is_raised_once(rig):
    rig.run([80], **TRIP)
    rig.watch.observe(OVEN, state_of(uptime=5, **TRIP))
    assert rig.run([80], revision=2) == set()
    assert rig.raised() == ["trip"]


def test_a_spool_has_one_alarm_that_counts_what_was_lost_and_stays_until_it_is_acknowledged(rig):
    def spool(filled, dropped=0):
        warning = {"spool-full": "It is over 80 % full."} if filled > 80 else {}
        return rig.report(spool={"bytes": filled, "capacity": 100, "dropped": dropped}, alarms=warning)

    assert [[each.priority for each in spool(*it)] for it in ([60], [90], [99, 5])] == [
        ["low"],
        ["medium"],
        ["high"],
    ]
    spool(99, 1200)
    [alarm] = spool(0, 1200)
    assert (alarm.active, alarm.text.startswith("1,200 samples"), len(rig.raised())) == (True, True, 3)
    rig.acknowledge()
    assert spool(0, 1200) == []
    assert [each.state for each in spool(0, 1201)] == ["unacknowledged"]


@pytest.mark.parametrize("has_stopped", [True, False])
def test_only_an_agent_that_was_not_stopped_may_still_be_heating(rig, has_stopped):
    [alarm] = rig.report(online=False, has_stopped=has_stopped)
    assert ("may still be heating" in alarm.text) != has_stopped
