"""What counts as lost in a restart, and the link's alarms, on a fleet with no broker."""

import json
import time
from types import SimpleNamespace

import pytest

from heatloop.fleet import link_alarms
from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.states import AlarmCondition
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.link import Fleet, Health, runs
from heatloop.fleet.link_alarms import LinkAlarms
from heatloop.fleet.retuning.versions import Setup, VersionOrigin, Versions
from heatloop.fleet.roster import Roster, parts_of
from heatloop.history import open_history
from heatloop.history.store import Delivery
from heatloop_edge.link.session import Message, MqttSettings
from heatloop_edge.protocol.state import AgentStatus, LoopState, Trip
from heatloop_edge.protocol.topics import Topic
from tests.support.rigs import Rig
from tests.support.telemetry import OVEN, SECOND, loop_state, row

FILE, EDITED, PUSHED = ({"kind": "pid", "period": 1, "kp": kp} for kp in (1, 2, 3))
SHORT, LONG = ({"cure": {"unit": "C", "steps": [{"target": 50, "soak": soak}]}} for soak in (60, 600))


@pytest.fixture
def site(tmp_path):
    def start():
        site.fleet = Fleet(MqttSettings(url="mqtt://127.0.0.1"), history)  # It is never started.
        site.roster = Roster(database, site.fleet, site.versions, site.audit)

    database = Database(tmp_path)
    site = SimpleNamespace(database=database, versions=Versions(database), audit=Audit(database), start=start)
    with open_history(tmp_path) as history:
        site.history, site.book = history, Alarms(database, site.audit)
        start()
        yield site
    database.close()


def hear(site, channel, payload, agent=OVEN.agent):
    site.fleet._receive(Message(str(Topic(OVEN.site, agent, channel)), payload.encode(), False))


def report(site, run, revision=1, *, is_pushed=False, **fields):
    """Have the loop report this state, and return the names of what it has lost."""
    state = LoopState.model_validate(loop_state(run=run, revision=revision).model_dump() | fields)
    if is_pushed:
        site.versions.expect(OVEN, Setup.of(state), VersionOrigin(source="push", command="c"))
    site.versions.observe(OVEN, state)
    hear(site, "status", AgentStatus(online=True, run=run, loops=("oven",)).model_dump_json())
    hear(site, "state/oven", state.model_dump_json())
    site.roster.catch_up()
    return list(parts_of(site.roster.losses().get(OVEN)))


def alarms(site):
    return dict(LinkAlarms(site.fleet, site.roster, site.history, site.book).conditions())


def test_an_edit_of_the_file_is_no_loss_but_whatever_is_gone_is(site):
    report(site, "a", controller=FILE, programs=SHORT)
    assert report(site, "b", controller=EDITED, programs=LONG) == []
    assert report(site, "b", 2, controller=EDITED) == []  # The program is deleted by a command.
    assert report(site, "c") == ["controller"]


def test_what_was_lost_outlasts_restarts_and_new_tunings_until_it_is_back(site):
    report(site, "a", controller=FILE)
    report(site, "a", 2, controller=PUSHED, is_pushed=True)
    assert report(site, "b", controller=FILE) == ["controller"]
    report(site, "b", 2, controller=EDITED, is_pushed=True)
    site.start()
    report(site, "c", controller=FILE)
    assert site.roster.losses()[OVEN].controller.kp == PUSHED["kp"]
    assert report(site, "c", 2, controller=PUSHED) == []


def test_a_stored_program_that_gives_way_to_the_file_s_is_lost(site):
    report(site, "a", programs=SHORT)
    before = site.fleet.loop(OVEN).state.model_dump(mode="json", include={"programs"})
    report(site, "a", 2, programs=LONG)
    after = site.fleet.loop(OVEN).state.model_dump(mode="json", include={"programs"})
    site.audit.record(
        AuditedChange(user="ada", action="store-program", target=str(OVEN), before=before, after=after)
    )
    assert report(site, "b", programs=SHORT) == ["program cure"]


def test_a_trial_that_a_restart_ends_is_no_loss(site):
    report(site, "a", controller=FILE)
    trial = {"id": "c", "spec": {}, "state": "running", "started": 1}
    report(site, "a", 2, controller=PUSHED, model={"gain": 1, "lags": [9]}, trial=trial, is_pushed=True)
    assert report(site, "b", controller=FILE) == []


def test_a_law_whose_plug_in_the_supervisor_lacks_is_remembered_whole(site):
    state = loop_state(run="a").model_dump() | {"controller": {"kind": "novel", "period": 1, "depth": 3}}
    hear(site, "state/oven", json.dumps(state))
    site.roster.catch_up()
    site.start()
    assert report(site, "b") == ["controller"]
    assert site.roster.losses()[OVEN].model_dump(mode="json")["controller"]["depth"] == 3


AUTO, FIRING = {"mode": "auto", "setpoint": 50}, {"program": "cure"}
LIVES = {
    "it had tripped": (AUTO, lambda rig: rig.loop.latch(Trip(code="stuck-output", reason="It heats."))),
    "it was switched off": (AUTO, lambda rig: rig.do("operate", mode="off")),
    "it had another setpoint": (AUTO, lambda rig: rig.do("operate", setpoint=30)),
    "it was switched on": ({}, lambda rig: rig.do("operate", **AUTO)),
    "it ran a program": ({}, lambda rig: rig.do("start-program", name="cure")),
    "its first program was under way": (FIRING, lambda rig: rig.run(20)),
    "its first program was over": (FIRING, lambda rig: rig.do("steer-program", move="skip")),
}


@pytest.fixture
def no_rivals(monkeypatch):
    monkeypatch.setattr(runs, "_RECONNECTS_WITHIN", 0.0)


def report_loop(site, run, rig, **changes):
    """Have a real loop report its state, and return the codes and priorities of the active alarms."""
    report(site, **rig.loop.state(run).model_dump() | changes)
    site.book.update(alarms(site), bool, time.monotonic())
    return [(each.code, each.priority) for each in site.book.listed() if each.active]


@pytest.mark.parametrize("agent", [{}, {"features": ()}], ids=["this agent", "released agent"])
@pytest.mark.parametrize(("start", "live"), LIVES.values(), ids=LIVES)
def test_an_agent_that_comes_back_blank_raises_a_high_alarm(site, no_rivals, start, live, agent):
    programs = {"cure": LONG["cure"] | {"power_fail": {"policy": "resume"}}}
    rig, blank = (Rig(start=start, programs=programs) for _ in range(2))
    rig.run(2)
    live(rig)
    report_loop(site, "a", rig, **agent)
    rig.restart(5)
    assert report_loop(site, "b", rig, **agent) == []
    site.start()
    for _ in range(2):
        assert report_loop(site, "c", blank, **agent) == [("state-lost", "high")]
    site.book.acknowledge_all(site.book.listed(), "ada")
    site.start()
    assert report_loop(site, "c", blank, **agent) == report_loop(site, "c", blank, **agent) == []


def test_a_blank_agent_that_has_lost_its_setup_too_raises_one_alarm(site, no_rivals):
    report_loop(site, "a", Rig(programs=LONG))
    assert report_loop(site, "b", Rig(start=AUTO)) == [("setup-lost", "high")]
    assert "was off, and came back in auto at 50 °C" in site.book.listed()[0].text
    site.roster.give_up(OVEN)
    assert report_loop(site, "b", Rig(start=AUTO), revision=2) == []


@pytest.mark.parametrize("programs", [{}, LONG])
def test_a_blank_clone_is_not_taken_for_a_loss(site, monkeypatch, programs):
    original, clone = Rig(programs=programs), Rig(start=AUTO)
    for run, rig in [("a", original), ("b", clone), ("a", original)]:
        assert report_loop(site, run, rig) == []
    monkeypatch.setattr(runs, "_RECONNECTS_WITHIN", 0.0)
    assert report_loop(site, "a", original) == []


@pytest.mark.parametrize("uptime", [0, 9], ids=["its last will", "its farewell"])
def test_a_clean_stop_is_told_from_a_crash(site, uptime):
    hear(site, "status", AgentStatus(online=True, run="a", uptime=5).model_dump_json())
    hear(site, "status", AgentStatus(online=False, run="a", uptime=uptime).model_dump_json())
    assert site.fleet.agents()[0].has_stopped == bool(uptime)


def test_a_full_disk_only_delays_the_saving(site):
    report(site, "a")
    site.database.execute("PRAGMA query_only = 1")
    hear(site, "state/oven", loop_state(run="a", revision=2).model_dump_json())
    with pytest.raises(StorageError):
        site.roster.catch_up()
    site.database.execute("PRAGMA query_only = 0")
    site.roster.catch_up()
    site.start()
    assert site.fleet.loop(OVEN).state.revision == 2


def test_a_cleared_retained_message_forgets_nothing(site):
    report(site, "a")
    for channel in ("state/oven", "status"):
        hear(site, channel, "")
    assert [loop.id for loop in site.fleet.loops()] == [OVEN]


@pytest.mark.parametrize(
    ("skews", "sources", "words"),
    [
        ([0, 20, -20], [], ""),
        ([0, 0, -3600], ["plant1/pi-2"], "agent's clock is 1 h 0 min behind"),
        ([3600] * 3, ["supervisor"], "supervisor's clock is 1 h 0 min behind"),
    ],
)
def test_clock_skew_is_blamed_on_the_odd_one_out(site, skews, sources, words):
    for number, skew in enumerate(skews):
        hear(site, "status", AgentStatus(online=True, run="a").model_dump_json(), f"pi-{number}")
        sample = row(0, start=time.time_ns() + skew * SECOND)
        site.fleet._note_samples(Delivery(OVEN.site, f"pi-{number}", [sample]))
    assert list(alarms(site)) == [(source, "clock-skew") for source in sources]
    assert all(words in each.text for each in alarms(site).values())


def test_a_restart_of_the_supervisor_keeps_an_alarm_until_its_cause_could_be_seen_again(site, monkeypatch):
    key = ("supervisor", "rejected")
    site.book.update({key: AlarmCondition("high", "Points are kept aside.")}, bool, 0)
    assert list(alarms(site)) == [key]
    monkeypatch.setitem(link_alarms._RELEARNT_IN, "rejected", 0.0)
    assert alarms(site) == {}


def test_a_state_that_cannot_be_read_raises_an_alarm(site):
    report(site, "a")
    hear(site, "state/oven", '{"loop": "oven"}')
    hear(site, "status", "{}", "stranger")
    assert list(alarms(site)) == [("plant1/pi-07", "unreadable"), ("supervisor", "unreadable")]


def test_samples_that_nobody_stores_raise_an_alarm_unless_another_says_why(site, monkeypatch):
    for uptime in range(5, 80, 5):
        status = AgentStatus(online=True, run="a", uptime=uptime, spool={"bytes": 90 * uptime})
        hear(site, "status", status.model_dump_json())
    assert alarms(site) == {}
    monkeypatch.setattr(site.fleet, "health", lambda: Health({}))
    assert list(alarms(site)) == [("plant1/pi-07", "unstored")]


def test_a_loop_that_is_listed_and_never_reported_raises_an_alarm(site):
    key = f"{OVEN.site}/{OVEN.agent}", "unreported"
    hear(site, "status", AgentStatus(online=True, run="a", loops=("oven",)).model_dump_json())
    assert "oven" in alarms(site)[key].text
    report(site, "a")
    assert key not in alarms(site)


@pytest.mark.parametrize(("mode", "source"), [("auto", "barrel"), ("off", "oven")])
@pytest.mark.parametrize("order", [1, -1])
def test_a_running_machine_speaks_for_its_zones_when_they_come_back_blank(site, mode, source, order):
    for run, modes in (("a", (mode, "auto")), ("b", ("off", "off"))):
        hear(site, "status", AgentStatus(online=True, run=run, loops=("barrel", "oven")).model_dump_json())
        kinds = ({"loop": "barrel", "machine": {"zones": ["oven"]}}, {"zone_of": "barrel"})
        for kind, each in list(zip(kinds, modes, strict=True))[::order]:
            fields = kind | {"mode": each, "features": ["stop-alarms"]}
            state = LoopState.model_validate(loop_state(run=run).model_dump() | fields)
            hear(site, f"state/{state.loop}", state.model_dump_json())
        site.roster.catch_up()
    assert [id.loop for id in site.roster.lost_states()] == [source]
