import json
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.fleet.monitoring.drift_records import DriftRecord, DriftRecords
from heatloop.fleet.monitoring.heat_ups.spotting import HeatUpSpan
from heatloop.fleet.policies import Policies
from heatloop.fleet.state import retention as retention_module
from heatloop.fleet.state.retention import Retention
from heatloop.history import open_history
from heatloop.history.store import Delivery
from heatloop_edge.protocol.telemetry import Event
from tests.support.services import wait_until
from tests.support.supervisors import LocalSupervisor
from tests.support.telemetry import ALL_TIME, OVEN, SECOND, T0, row, rows

DAY = 86400
TODAY = 100  # days after T0


def day(number):
    return T0 + round(number * DAY) * SECOND


def fill(history, start=T0):
    """A sample, an event and a metric at noon of each day."""
    noons = [(number + 0.5) * DAY for number in range(TODAY)]
    times = [start + round(noon) * SECOND for noon in noons]
    events = [Event(time=each, loop="oven", kind="trip", severity="alarm", text="hot") for each in times]
    history.write([Delivery(*OVEN[:2], [row(noon, start=start) for noon in noons], events)])
    for each in times[::10]:
        history.write_metrics(OVEN, each, {"iae": 1})


def sample_days(history):
    return [int(each // DAY) for each in history.samples(OVEN, *ALL_TIME).elapsed]


@pytest.fixture
def site(tmp_path, monkeypatch):
    clock = SimpleNamespace(wall=day(TODAY) / SECOND, uptime=0.0)
    fake = SimpleNamespace(time=lambda: clock.wall, monotonic=lambda: clock.uptime)
    monkeypatch.setattr(retention_module, "time", fake)
    with closing(Database(tmp_path)) as database, open_history(tmp_path) as history:
        fill(history)
        site = SimpleNamespace(database=database, history=history, clock=clock, audit=Audit(database))
        site.restarted = lambda: Retention(database, site.audit, history)
        site.retention = site.restarted()

        def wait(days, wall=0):
            clock.wall += (days + wall) * DAY
            clock.uptime += days * DAY
            list(site.retention.round())
            return sample_days(history)

        site.wait = wait
        yield site


def test_nothing_is_deleted_until_a_period_is_set(site):
    assert site.wait(5000) == list(range(TODAY))


def test_samples_go_first_and_trends_events_and_metrics_later(site):
    site.retention.change({"days": 50, "sample_days": 10}, "ada")
    assert site.wait(0) == list(range(90, TODAY))
    assert site.wait(2) == list(range(92, TODAY))
    assert len(site.history.events(*ALL_TIME)) == 48 and len(site.history.metrics(OVEN, *ALL_TIME)) == 4
    assert len(site.history.trend(OVEN, day(0), day(TODAY)).time) == 48
    assert site.audit.entries()[0].after == {"days": 50, "sample_days": 10}


def test_a_clock_that_jumps_deletes_nothing_early_also_across_a_restart(site):
    site.retention.change({"days": 30}, "ada")
    site.wait(0)
    assert site.wait(1, wall=3650)[0] == 71
    site.retention = site.restarted()
    assert site.wait(0)[0] == 71 and site.wait(1)[0] == 72
    assert site.wait(1, wall=-20_000)[0] == 72
    assert site.wait(1, wall=20_000 - 3650)[0] == 73


def add_row(site, table, state, **document):
    columns = "(loop, state, document, evidence) VALUES (?, ?, ?, '{}')"
    columns = columns if table == "proposals" else "(loop, state, document) VALUES (?, ?, ?)"
    return site.database.execute(f"INSERT INTO {table} {columns}", str(OVEN), state, json.dumps(document))


def ids(site, table):
    return [id for (id,) in site.database.query(f"SELECT id FROM {table} ORDER BY id")]


def test_what_a_loop_still_uses_stays_however_old(site):
    old, recent = day(1) / SECOND, day(95) / SECOND
    test = {"model": {"gain": 1}, "experiment": {"started": day(3), "ended": day(5)}}
    jobs = [
        add_row(site, "jobs", "done", created=old, result=test),
        add_row(site, "jobs", "failed", created=recent),
        add_row(site, "jobs", "running", created=day(88) / SECOND),
    ]
    add_row(site, "jobs", "failed", created=old, result={})
    proposals = [add_row(site, "proposals", state, changed=old) for state in ("open", "trial")]
    proposals.append(add_row(site, "proposals", "rejected", changed=recent))
    for _ in range(60):
        add_row(site, "proposals", "superseded", changed=old)
    for id, expires, revoked in [("a", None, None), ("b", old, recent), ("c", old, None), ("d", None, old)]:
        site.database.execute(
            "INSERT INTO tokens VALUES (?, ?, '', '', '', 0, ?, ?)", id, id, expires, revoked
        )
    DriftRecords(site.database).put(
        OVEN, DriftRecord(matches=[HeatUpSpan(day(21), day(21), day(22), DAY * SECOND)])
    )
    Policies(site.database, site.audit).change(OVEN, {"window": 20 * DAY}, "ada")

    site.retention.change({"days": 7}, "ada")
    assert site.wait(0) == [3, 4, 20, 21, *range(80, TODAY)]
    assert (ids(site, "jobs"), ids(site, "proposals"), ids(site, "tokens")) == (jobs, proposals, ["a", "b"])
    Policies(site.database, site.audit).change(OVEN, {"window": None}, "ada")
    assert site.wait(0.1)[4:] == list(range(88, TODAY))
    assert len(site.audit.entries()) == 3


def test_deleting_lets_ingest_in_between_its_steps_and_the_space_is_used_again(site):
    def pages():
        return site.history.file.connection.execute("PRAGMA page_count").fetchone()[0]

    site.history.write([Delivery(*OVEN[:2], rows(range(20_000)))])
    full, left = pages(), set()
    site.retention.change({"days": 7}, "ada")
    for step, _ in enumerate(site.retention.round()):
        assert not site.history.file.connection.in_transaction
        site.history.write([Delivery(*OVEN[:2], rows([step], start=day(TODAY)))])
        left.add(site.history.census(OVEN, day(0), day(0.4)).rows)
    assert left >= {15_000, 10_000, 5000, 0}
    site.history.write([Delivery(*OVEN[:2], rows(range(18_000), start=day(TODAY)))])
    assert pages() <= full * 1.05


def test_a_period_that_is_taken_back_stops_the_deleting(site):
    site.history.write([Delivery(*OVEN[:2], rows(range(12_000)))])
    site.retention.change({"days": 7}, "ada")
    next(steps := site.retention.round())
    site.retention.change({"days": None}, "ada")
    list(steps)
    assert len(site.wait(1)) == 7000 + TODAY


@pytest.mark.slow
def test_the_command_sets_it_through_the_api_or_in_the_folder(tmp_path, mosquitto, cli, monkeypatch):
    with LocalSupervisor(tmp_path, mosquitto.url) as server:
        for name, value in server.api.env.items():
            monkeypatch.setenv(name, value)
        fill(history := server.supervisor.history, start=time.time_ns() - TODAY * DAY * SECOND)
        assert cli("retention").out.count("kept for ever") == 2
        assert "kept for 60 days, back to" in cli("retention", "--days", 60).out
        wait_until(lambda: sample_days(history)[0] == 40, "the deleting")
        assert cli("retention", "--sample-days", 10, "--state-dir", tmp_path, "--json").json["days"] == 60
        wait_until(lambda: sample_days(history)[0] == 90, "more deleting")
        for words, cause in [
            (["--days", 1], "7"),
            (["--days", "nan"], "days"),
            (["--days", 8], "longer than the rest"),
        ]:
            for place in ([], ["--state-dir", tmp_path]):
                outcome = cli("retention", *words, *place)
                assert outcome.status == 2 and cause in outcome.err
        assert cli("retention", "--days", "forever", "--json").json["sample_days"] == 10
