"""When a record is sealed, whatever the order in which its data come. The store and the database are real."""

import time
from types import SimpleNamespace

import pytest

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.fleet.event_feed import EventFeed
from heatloop.fleet.link.directory import LiveAgent, LiveLoop, UnknownLoop
from heatloop.fleet.runs import recorder
from heatloop.fleet.runs.book import RunBook, RunSearch
from heatloop.history import open_history
from heatloop.history.store import Delivery
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.protocol.programs import ProgramStatus
from heatloop_edge.protocol.state import AgentStatus, LoopState, SpoolStatus
from heatloop_edge.protocol.telemetry import Event
from tests.support.firings import Firing
from tests.support.services import wait_until
from tests.support.telemetry import SECOND, loop_state

BACKLOG = 10**6


class Rig:
    """It stands in for the fleet and for the clock."""

    connected = True

    def __init__(self, database, history):
        self.database, self.history = database, history
        self.now, self.told = 1.0, []
        self.is_online, self.is_known, self.spool = True, True, SpoolStatus(bytes=BACKLOG)
        self.state = LoopState.model_validate(loop_state("kiln"))
        self.restart()

    def restart(self):
        audit = Audit(self.database)
        self.book = RunBook(self.database, audit)
        alarms = Alarms(self.database, audit)
        self.recorder = recorder.RunRecorder(self.database, self.book, self, self.history, alarms)
        self.recorder.listeners.append(self.told.append)

    def agent(self, site, agent):
        if not self.is_known:
            raise UnknownLoop
        status = AgentStatus(online=self.is_online, run="1", loops=("kiln",), spool=self.spool)
        return LiveAgent(site, agent, status, self.is_online, 0.0)

    def loop(self, id):
        return LiveLoop(id, self.state, self.agent(*id[:2]).status, self.is_online, None, None)

    def shows(self, firing, state, **more):
        status = ProgramStatus(
            name="cure", state=state, step=1, steps=2, phase="ramp", remaining=0, started=firing.started
        )
        self.state = self.state.model_copy(update={"program": status, **more})

    def deliver(self, firing, samples=(), events=()):
        self.history.write([Delivery("plant1", "pi", samples, events)])
        for event in events:
            self.recorder.note(firing.loop, event)

    def records_after(self, seconds):
        for step in (0, 0, seconds, 0):
            self.now += step
            list(self.recorder.round())
        return [self.book.get(run.id) for run in self.book.find(RunSearch())[1]]


@pytest.fixture
def rig(tmp_path, monkeypatch):
    database = Database(tmp_path)
    with open_history(tmp_path) as history:
        made = Rig(database, history)
        clock = SimpleNamespace(monotonic=lambda: made.now, time=time.time, time_ns=time.time_ns)
        monkeypatch.setattr(recorder, "time", clock)
        yield made
    database.close()


def recent(ago=600, **settings):
    return Firing(start=time.time_ns() - ago * SECOND, **settings)


def test_a_backlog_in_any_order_and_with_repeats_makes_one_record_once_it_is_all_there(rig):
    firing = recent()
    start, end = firing.events
    rig.deliver(firing, firing.samples[400:], [end])
    assert rig.records_after(200) == []
    rig.restart()
    rig.deliver(firing, firing.samples[:200], [start, end])
    assert rig.records_after(200) == []
    assert [run.state for run in rig.recorder.pending()] == ["waiting"]
    rig.deliver(firing, firing.samples[100:], [start])
    rig.spool = SpoolStatus(bytes=BACKLOG, cleared=end.time + 2 * SECOND)
    (record,) = rig.records_after(0)
    assert (record.verdict, record.lot, record.operator) == ("pass", "L-17", "otto")
    rig.restart()
    rig.deliver(firing, events=firing.events)
    assert rig.records_after(1000) == [record]
    assert ([news.run for news in rig.told], rig.recorder.pending()) == ([record], [])


def test_a_gap_waits_for_an_agent_that_is_offline_until_it_is_forgotten(rig):
    whole, holed = recent(2000), recent().lose(100, 200)
    rig.is_online = False
    rig.shows(holed, "done")
    for firing in (whole, holed):
        rig.deliver(firing, firing.samples, firing.events)
    assert [record.verdict for record in rig.records_after(60)] == ["pass"]
    assert len(rig.records_after(30 * 86_400)) == 1
    assert [hasattr(news.run, "verdict") for news in rig.told] == [True, False]
    rig.is_online, rig.spool = True, SpoolStatus(bytes=5000)
    assert len(rig.records_after(5)) == 1
    rig.is_known = False
    assert [record.verdict for record in rig.records_after(60)] == ["incomplete", "pass"]
    assert len(rig.told) == 2


def test_a_run_with_no_end_stays_open_only_while_it_may_go_on(rig):
    firing = recent().lose(300)
    rig.spool = SpoolStatus()
    rig.deliver(firing, firing.samples, firing.events[:1])
    rig.shows(firing, "running")
    assert rig.records_after(1000) == []
    rig.shows(firing, "aborted", alarms={"stays-off": "the length of the outage is unknown so far"})
    assert rig.records_after(1000) == []
    rig.shows(recent(1), "running", alarms={})
    (record,) = rig.records_after(30)
    assert (record.outcome, record.verdict, record.duration) == ("unknown", "incomplete", 299)


def test_a_released_agent_gets_what_its_words_and_its_state_allow(rig):
    cut, replaced, skipped, clean = (recent(ago).as_released() for ago in (4000, 3000, 2000, 1000))
    stays_off = {"kind": "restart", "severity": "alarm", "text": "stays off after the restart: it is told to"}
    cut.lose(251).events[1] = Event(time=cut.time(900), loop="kiln", **stays_off)
    said = {"loop": "kiln", "kind": "program", "author": "ada"}
    replaced.events.append(Event(time=replaced.time(600), text="cure stored", **said))
    skipped.events.append(Event(time=skipped.time(399.5), text="cure: skip (in a hurry)", **said))
    rig.spool = SpoolStatus()
    rig.shows(clean, "done", programs={"cure": clean.program})
    for firing in (clean, replaced, skipped, cut):
        rig.deliver(firing, firing.samples, firing.events[::-1])
    records = rig.records_after(5)
    assert [record.verdict for record in records] == ["pass", "fail", "incomplete", "fail"]
    assert (records[3].end_reason, records[3].duration) == ("the agent restarted, and it is told to", 250)
    assert (records[0].kwh, records[0].soaks[0].in_band_seconds) == (None, pytest.approx(300, abs=1))
    assert records[2].program is None


@pytest.mark.slow
def test_runs_that_workers_stored_weeks_ago_are_found_and_old_ones_are_not_told(rig, mosquitto, monkeypatch):
    monkeypatch.setattr("heatloop.fleet.event_feed._SETTLE", 0.0)
    firing = recent(40 * 86_400).store(rig.history)
    rig.spool = SpoolStatus(cleared=time.time_ns())
    with EventFeed(MqttSettings(url=mosquitto.url), rig.history) as feed:
        feed.listeners.append(rig.recorder.note)
        (record,) = wait_until(lambda: (list(feed.round()), rig.records_after(0))[1], "the record")
    assert (record.verdict, record.started, rig.told) == ("pass", firing.started / 1e9, [])
