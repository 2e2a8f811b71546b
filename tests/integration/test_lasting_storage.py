"""Nothing is acknowledged unless it is kept: rejected points and second stores, on real influxd."""

import time

import pytest

from heatloop.fleet.link import Fleet, witness
from heatloop.fleet.link.ingest_worker import Worker
from heatloop.fleet.link.rejected import RejectedPoints
from heatloop.history import open_history
from heatloop.history.influx import quarantine
from heatloop.history.store import Delivery
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.protocol.telemetry import Event
from tests.support.link_faults import await_alarm, await_clearing, tell_influx
from tests.support.services import wait_until
from tests.support.supervisors import LocalSupervisor
from tests.support.telemetry import ALL_TIME, OVEN, ScriptedAgent, batch_payloads, new_database, row, rows

pytestmark = pytest.mark.slow

PI = "/".join(OVEN[:2])


@pytest.fixture
def database(influxd):
    settings = new_database(influxd)
    tell_influx(settings, "/query", q=f"CREATE DATABASE {settings.database} WITH DURATION 400d")
    return settings


def keep_for_ever(database):
    tell_influx(database, "/query", q=f"ALTER RETENTION POLICY autogen ON {database.database} DURATION INF")


def worker_on(mosquitto, history):
    return Worker(MqttSettings(url=mosquitto.url), history, ("127.0.0.1", 0), "heatloop")


def test_points_from_1970_that_a_worker_takes_are_kept_told_of_and_stored_once_the_retention_allows(
    tmp_path, mosquitto, database
):
    text = 'a "quote", a \\ and a\nline break ✓'
    with (
        open_history("", database) as history,
        worker_on(mosquitto, history) as worker,
        ScriptedAgent(mosquitto.url) as agent,
    ):
        agent.deliver(batch_payloads(rows(range(2000), start=0) + rows([9], start=time.time_ns()), 1500))
        agent.publish("event", {"batch": "e", "events": [{"time": 5, "kind": "trip", "text": text}]})
        wait_until(lambda: "e" in agent.stored)
        status, _, body = worker.answer("/readyz")
        assert (status, b"retention policy" in body) == (503, True)
        assert len(history.samples(OVEN, *ALL_TIME)) == 1
    with LocalSupervisor(tmp_path / "supervisor", mosquitto.url, database, ingest=False) as server:
        history = server.supervisor.history
        assert server.api.get("/rejected")[0]["points"] >= 2001
        assert f"{PI} (points beyond retention policy)" in await_alarm(server, "supervisor", "rejected").text
        keep_for_ever(database)
        wait_until(lambda: server.supervisor.fleet.rejected.retry() or not server.api.get("/rejected"))
        await_clearing(server, "supervisor", "rejected")
        assert history.samples(OVEN, *ALL_TIME).elapsed.tolist() == [*range(2000), 9]
        assert [event.text for event in history.events(*ALL_TIME)] == [text]
        assert len(history.trend(OVEN, 0, 10**15)) > 1  # This is read from the rollups.


def test_points_with_a_field_of_another_type_can_be_exported_and_discarded(
    tmp_path, mosquitto, database, influxd, cli, monkeypatch
):
    now = time.time_ns()
    tell_influx(database, "/write", f'samples,site=other x_flow="text" {now}')
    with (
        LocalSupervisor(tmp_path / "supervisor", mosquitto.url, database) as server,
        ScriptedAgent(mosquitto.url) as agent,
    ):
        for name, value in server.api.env.items():
            monkeypatch.setenv(name, value)
        samples = [row(n / 1000, extras={"flow": 1.5} if n == 2 else None, start=now) for n in range(4)]
        agent.deliver(batch_payloads(samples, 4), patience=30)
        readiness = server.api.http.get(f"{server.url}/readyz")
        assert (readiness.status_code, "field type conflict" in readiness.text) == (503, True)
        assert [each["id"] for each in cli("agents", "--rejected", "--json").json] == [PI]
        await_alarm(server, "supervisor", "rejected")
        assert len(server.supervisor.history.samples(OVEN, *ALL_TIME)) == 3

        with open_history("", elsewhere := new_database(influxd)) as history:
            tell_influx(elsewhere, "/write", cli("agents", "--rejected", PI).out)
            assert history.latest(*ALL_TIME)[OVEN].extras == {"flow": 1.5}
        assert cli("forget", PI, "--rejected").status == 0
        assert server.api.get("/audit", action="discard-rejected")[0]["target"] == PI
        assert "no points" in cli("agents", "--rejected", PI).err


def test_a_full_quarantine_leaves_the_rejected_unacknowledged_and_blocks_nothing_else(
    mosquitto, database, monkeypatch
):
    monkeypatch.setattr(quarantine, "CAPACITY", 100)
    with (
        open_history("", database) as history,
        Fleet(MqttSettings(url=mosquitto.url), history) as fleet,
        ScriptedAgent(mosquitto.url) as agent,
    ):
        wait_until(fleet.health)
        agent.send("old", rows([1], start=0))
        wait_until(lambda: "wait in the agents' spools" in fleet.health().faults.get("rejected", ""))
        agent.deliver(batch_payloads(rows([2], start=time.time_ns()), 1))
        assert (agent.stored, history.quarantine.held()) == ({"0"}, [])


@pytest.mark.parametrize("search_time", [0.0, 60.0])
def test_the_largest_points_are_kept_also_when_the_search_for_them_is_cut_short(
    database, monkeypatch, search_time
):
    monkeypatch.setattr(quarantine, "_SEARCH_TIME", search_time)
    extras = {f"{'x' * 60}{number}": 1 / 3 for number in range(64)}
    events = [Event(time=number, kind="trip", text='😀"' * 1000) for number in range(9)]
    with open_history("", database) as history:
        assert not history.quarantine.keep(
            [Delivery(*OVEN[:2], rows(range(30), extras=extras, start=0), events)]
        )
        monkeypatch.undo()
        keep_for_ever(database)
        rejected = RejectedPoints(history.quarantine, None)
        wait_until(lambda: rejected.retry() or not rejected.count())
        assert (len(history.samples(OVEN, *ALL_TIME)), len(history.events(*ALL_TIME))) == (30, 9)


def test_a_database_that_is_dropped_under_a_running_supervisor_raises_an_alarm(tmp_path, mosquitto, database):
    with (
        LocalSupervisor(tmp_path / "supervisor", mosquitto.url, database) as server,
        ScriptedAgent(mosquitto.url) as agent,
    ):
        assert server.supervisor.history.emptied_at is None
        tell_influx(database, "/query", q=f"DROP DATABASE {database.database}")
        agent.deliver(batch_payloads(rows([1]), 1), patience=0.2)
        await_alarm(server, "supervisor", "store-emptied")


@pytest.fixture
def quick_witnesses(monkeypatch):
    monkeypatch.setattr(witness, "_PERIOD", 0.05)


def test_a_second_supervisor_with_its_own_store_raises_an_alarm_on_both(
    tmp_path, mosquitto, quick_witnesses, monkeypatch
):
    with (
        LocalSupervisor(tmp_path / "first", mosquitto.url) as first,
        ScriptedAgent(mosquitto.url) as agent,
    ):
        with LocalSupervisor(tmp_path / "second", mosquitto.url, site=OVEN.site) as second:
            agent.announce()
            for server in (first, second):
                assert "another store" in await_alarm(server, "supervisor", "second-store").text
        monkeypatch.setattr(witness, "_GONE_AFTER", 0.2)
        await_clearing(first, "supervisor", "second-store")


def test_workers_that_share_the_store_raise_nothing_and_one_with_its_own_does(
    tmp_path, mosquitto, database, quick_witnesses
):
    def serve():
        agent.send("batch", rows([1], start=time.time_ns()))
        return [peer for peer in list(fleet._witness._peers.values()) if peer.found]

    elsewhere = database.model_copy(update={"url": database.url.replace("127.0.0.1", "localhost")})
    with (
        open_history("", database) as history,
        open_history("", elsewhere) as same,
        open_history(tmp_path) as other,
        Fleet(MqttSettings(url=mosquitto.url), history, ingest=False) as fleet,
        Fleet(MqttSettings(url=mosquitto.url), other, site="plant2") as neighbour,
        worker_on(mosquitto, history),
        worker_on(mosquitto, same) as worker,
        ScriptedAgent(mosquitto.url) as agent,
    ):
        agent.announce()
        wait_until(lambda: len(serve()) == 2, "both workers' marks")
        assert (fleet.second_store, worker.answer("/readyz")[0]) == (None, 200)
        with worker_on(mosquitto, other) as stray:
            wait_until(
                lambda: serve() and fleet.second_store and b"another store" in stray.answer("/readyz")[2]
            )
        assert neighbour.second_store is None


def test_a_supervisor_that_sends_no_beacon_is_found_by_its_acknowledgements(
    tmp_path, mosquitto, quick_witnesses, monkeypatch
):
    monkeypatch.setattr(witness, "_BEACON_DUE", 0.2)
    with (
        open_history(tmp_path) as history,
        Fleet(MqttSettings(url=mosquitto.url), history) as fleet,
        ScriptedAgent(mosquitto.url) as agent,
    ):
        agent.announce()
        problem = wait_until(lambda: agent.publish("stored", {"batches": ["b"]}) or fleet.second_store)
        assert "older release" in problem
