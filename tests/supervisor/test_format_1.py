"""Dumps of both databases in format 1, and the answers that their release gave. Never write them anew."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from heatloop.fleet.database import Database
from heatloop.fleet.monitoring.drift_records import DriftRecord, DriftRecords, Suspect
from heatloop.fleet.monitoring.heat_ups.spotting import HeatUpSpan
from heatloop.history import open_history
from heatloop_edge.protocol.topics import LoopId
from tests.support.formats import holds_all_of
from tests.support.supervisors import PASSWORD, Api, LocalSupervisor
from tests.support.telemetry import ALL_TIME, SECOND, T0

STORED = Path(__file__).with_name("format-1")
LOOP = LoopId("plant1", "pi", "oven")


@pytest.fixture
def state_dir(tmp_path):
    for dump, file in (("supervisor.sql", "supervisor.db"), ("history.sql", "history.sqlite")):
        with closing(sqlite3.connect(tmp_path / file)) as database:
            database.executescript((STORED / dump).read_text(encoding="utf-8"))
    return tmp_path


def test_a_supervisor_gives_the_same_answers_to_the_same_credentials(state_dir, mosquitto):
    recorded = json.loads((STORED / "answers.json").read_text(encoding="utf-8"))
    with LocalSupervisor(state_dir, mosquitto.url, token=None, site="plant1") as server:
        api = Api(server.url, recorded["token"])
        for path, answer in recorded["answers"].items():
            response = api.http.get(path).raise_for_status()
            assert holds_all_of(response.text if isinstance(answer, str) else response.json(), answer), path
        assert Api(server.url, None).post("/session", name="ada", password=PASSWORD)["role"] == "engineer"
        policy = server.supervisor.policies.get(LOOP)
        assert (policy.preset, policy.deviation) == ("gentle", 2)
        assert [(each["code"], each["state"]) for each in api.get("/alarms")["items"]] == [
            ("deviation", "acknowledged")
        ]


def test_a_job_that_was_running_is_closed_since_it_has_no_plan_to_go_on_from(state_dir, mosquitto):
    with closing(sqlite3.connect(state_dir / "supervisor.db")) as database, database:
        database.execute(
            "UPDATE jobs SET state = 'running', document = json_set(document, '$.state', 'running')"
        )
    with LocalSupervisor(state_dir, mosquitto.url) as server:
        job = server.api.get("/jobs/1")
        assert (job["state"], job["error"]) == ("failed", "the supervisor stopped")


def test_the_upgraded_database_keeps_what_the_drift_watch_has_seen(state_dir):
    record = DriftRecord(after=9, version=2, suspect=Suspect(heat_up=HeatUpSpan(1, 3, 9), cost=-4.5))
    with closing(Database(state_dir)) as database:
        assert DriftRecords(database).get(LOOP) == DriftRecord()
        DriftRecords(database).put(LOOP, record)
    with closing(Database(state_dir)) as database:
        assert DriftRecords(database).get(LOOP) == record


def test_the_history_keeps_its_metrics(state_dir):
    with open_history(state_dir) as history:
        assert history.metrics(LOOP, *ALL_TIME) == [(T0 + 90 * SECOND, {"iae": 1.5, "score": 80})]
