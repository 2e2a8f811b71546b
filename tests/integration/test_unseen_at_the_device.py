"""What happens at a device while its link is down still reaches the audit and the alarms."""

import time
from contextlib import contextmanager

import pytest

from heatloop.fleet import event_feed
from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.missed_stops import MissedStops
from heatloop.fleet.alarms.states import AlarmCondition
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.history.store import Delivery
from heatloop_edge.agent.local import LocalRequest, ask
from heatloop_edge.cli.main import main
from heatloop_edge.protocol.telemetry import Event
from heatloop_edge.protocol.topics import LoopId
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.services import wait_until
from tests.support.supervisors import LocalSupervisor

OVEN = LoopId("plant1", "pi", "oven")
STALLS = {"unit": "C", "steps": [{"target": 50, "until": {"above": 99}, "timeout": 20}]}


@contextmanager
def supervisor(folder, url):
    with LocalSupervisor(folder, url) as server:
        yield server.supervisor


def audited(parts):
    return sorted((each.action, each.outcome) for each in parts.audit.entries(target=str(OVEN)))


@pytest.mark.slow
def test_commands_an_abort_and_a_trip_while_the_link_is_down_are_told_once_it_is_back(
    tmp_path, mosquitto, monkeypatch
):
    monkeypatch.setattr(event_feed, "_SETTLE", 0.3)
    monkeypatch.setattr(event_feed, "MAX_EVENTS", 4)  # The store is then read in several pages.
    mosquitto.kill()
    loops = {"oven": simulated_loop(programs={"cure": STALLS})}
    loops["small"] = simulated_loop(limits={"max_temperature": 30}, start={"mode": "manual", "input": 100})
    with AgentProcess(tmp_path / "edge", mosquitto.url, loops, speed=50) as agent:

        def local(*words):
            return main(["local", *words, "--config", str(agent.config)])

        wait_until(lambda: "started" in agent.log.read_text(), "the agent")
        assert local("start", "oven", "cure") == 0
        wait_until(lambda: ask(agent.state_dir, LocalRequest()).states[0].alarms, "the abort")
        assert local("set", "oven", "--setpoint", "999") == 2
        assert local("set", "oven", "--mode", "auto", "--setpoint", "45") == 0
        wait_until(lambda: local("reset", "small") == 0, "the trip, and the plant to cool")
        mosquitto.start()
        expected = [("operate", "applied"), ("operate", "rejected"), ("start-program", "applied")]
        with supervisor(tmp_path / "supervisor", mosquitto.url) as parts:
            wait_until(lambda: audited(parts) == expected, "the audit")
            [last] = [each for each in parts.audit.entries(action="operate") if each.outcome == "applied"]
            assert (last.user.endswith("at the device"), last.after) == (True, "mode auto, setpoint 45.0")
            [alarm] = wait_until(lambda: parts.alarms.listed(str(OVEN)), "the alarm")
            assert (alarm.code, alarm.priority, alarm.state) == ("edge:program-aborted", "high", "returned")
            [trip] = wait_until(lambda: parts.alarms.listed("plant1/pi/small"), "the trip's alarm")
            assert (trip.code, trip.state, "over-temperature" in trip.text) == ("trip", "returned", True)
            # An ingest worker may store an event while the supervisor is away.
            reset = Event(time=time.time_ns(), loop="oven", kind="reset", text="reset", command="local-1")
            parts.history.write([Delivery("plant1", "pi", events=[reset])])
        with supervisor(tmp_path / "supervisor", mosquitto.url) as parts:
            expected = sorted([*expected, ("reset-trip", "applied")])
            wait_until(lambda: audited(parts) == expected, "each entry once")


@pytest.fixture
def alarms(tmp_path):
    database = Database(tmp_path)
    yield Alarms(database, Audit(database))
    database.close()


def hear(alarms, kind, severity, text, stops=None, **fields):
    event = Event(time=time.time_ns(), loop="oven", kind=kind, severity=severity, text=text, **fields)
    (stops or MissedStops(alarms)).note(OVEN, event)
    return [alarm.code for alarm in alarms.listed() if alarm.awaits_acknowledgement]


@pytest.mark.parametrize(
    ("event", "command", "codes"),
    [
        (("restart", "alarm", "stays off after the restart: resume_within is 0"), None, ["edge:stays-off"]),
        (("fallback", "alarm", "off: no word from the supervisor for 9 s"), None, ["edge:supervisor-lost"]),
        (("experiment", "warning", "step aborted: max_duration ran out"), None, ["edge:experiment-aborted"]),
        (("experiment", "warning", "step aborted: by ada"), "id", []),
        (("program", "warning", "cure aborted: the loop was switched off"), None, []),
        (("restart", "info", "back in auto after the restart"), None, []),
    ],
)
def test_the_events_of_a_released_agent_tell_of_its_stops(alarms, event, command, codes):
    assert hear(alarms, *event, command=command) == codes


@pytest.mark.parametrize(
    ("age", "codes"), [(0, []), (600, ["trip"])], ids=["this trip's", "an earlier one's"]
)
def test_an_acknowledged_alarm_covers_only_its_own_stop(alarms, monkeypatch, age, codes):
    with monkeypatch.context() as past:
        past.setattr(time, "time", lambda: time.time_ns() / 1e9 - age)
        alarms.update({(str(OVEN), "trip"): AlarmCondition("high", "Tripped")}, lambda _: True, 0.0)
    alarms.acknowledge(alarms.listed()[0].id, "ada")
    assert hear(alarms, "trip", "alarm", "sensor-fault: unplugged") == codes


def test_a_trip_is_not_covered_by_the_alarm_of_another_stop(alarms):
    lost = {(str(OVEN), "edge:supervisor-lost"): AlarmCondition("high", "It has switched off.")}
    alarms.update(lost, lambda _: True, 0.0)
    assert "trip" in hear(alarms, "trip", "alarm", "sensor-fault: unplugged")


def test_a_second_trip_whose_reset_was_never_seen_is_raised_anew(alarms):
    alarms.update({(str(OVEN), "trip"): AlarmCondition("high", "Tripped")}, lambda _: True, 0.0)
    alarms.acknowledge(alarms.listed()[0].id, "ada")
    stops = MissedStops(alarms)
    assert [hear(alarms, "trip", "alarm", "sensor-fault: why", stops) for _ in range(2)] == [[], ["trip"]]
    assert alarms.listed()[0].active
