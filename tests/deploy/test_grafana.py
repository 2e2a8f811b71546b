"""Grafana itself is not run. Its queries are, on real influxd filled by the demo."""

import json
import os
import re
import signal
from pathlib import Path

import httpx

from deploy.grafana.generator.files import files
from heatloop.history.influx.lines import event_line
from heatloop_edge.protocol.telemetry import Event
from tests.support.demos import live_api, running_demo
from tests.support.services import wait_until

PROVISIONING = Path(__file__).parents[2] / "deploy/grafana/provisioning"


def queries(node):
    if isinstance(node, dict):
        if isinstance(node.get("query"), str):
            yield node["query"]
        node = list(node.values())
    for each in node if isinstance(node, list) else ():
        yield from queries(each)


def test_the_files_are_what_the_generator_writes():
    shipped = {str(path.relative_to(PROVISIONING)): path.read_text() for path in PROVISIONING.rglob("*.*")}
    assert shipped == files(), "run `make grafana`"


def test_a_mark_selects_only_what_every_event_has():
    """Grafana's front end leaves out an annotation's row if any of its columns is null.

    See getTableRows in https://github.com/grafana/grafana:
    public/app/plugins/datasource/influxdb/response_parser.ts.
    """
    trip = event_line("plant1", "pi", Event(time=1, loop="oven", kind="trip", text="Too hot"))
    marks = json.loads((PROVISIONING / "heatloop/loop.json").read_text())["annotations"]["list"]
    assert "Trips" in [mark["name"] for mark in marks]
    for target in (mark["target"] for mark in marks):
        columns = re.findall(r'"(\w+)"', target["query"].partition(" FROM ")[0])
        assert {target["textColumn"], target["tagsColumn"]} == set(columns)
        assert [column for column in columns if not re.search(f"[ ,]{column}=", trip)] == []


def test_every_query_returns_data_from_the_demo(tmp_path, influxd):
    # The demo finishes no run in this time, so tests/integration/test_runs.py asks the queries on runs.
    paths = [path for path in PROVISIONING.rglob("*.*") if path.name != "runs.json"]
    unanswered = {query for path in paths for query in queries(json.loads(path.read_text()))}
    assert len(unanswered) > 30
    with running_demo(tmp_path, "--influx", influxd.url, "--influx-database", "grafana") as demo:
        api = live_api(demo)
        site = api.get("/agents")["items"][0]["id"].partition("/")[0]
        dryer = f"{site}/pi/dryer"
        api.loop(dryer)
        api.post(f"/loops/{dryer}/tuning", controller={"kind": "pid", "period": 0.5, "kp": 0.8, "ti": 15})
        wait_until(lambda: api.loop(dryer)["reading"]["output"] > 34)
        values = {"${site:regex}": site, "${agent:regex}": "pi", "${loop:regex}": "dryer"}
        values |= {"$timeFilter": "time > now() - 1h", "$__interval": "10s"}

        def has_data(query):
            for name, value in values.items():
                query = query.replace(name, value)
            answer = httpx.get(
                f"{influxd.url}/query", params={"db": "grafana", "q": query}, trust_env=False
            ).json()
            assert "error" not in answer, query
            assert "error" not in answer["results"][0], query
            tables = answer["results"][0].get("series", [])
            rows = [zip(table["columns"], row, strict=True) for table in tables for row in table["values"]]
            filled = {column for row in rows for column, value in row if value is not None}
            # A misspelt field is an empty column. A trip has no author, and other loops have other signals.
            asked = {name for table in tables for name in table["columns"] if not name.startswith("mean_x_")}
            return len(filled) > 1 and asked - {"author"} <= filled

        def all_answered(but=()):
            unanswered.difference_update([query for query in unanswered if has_data(query)])
            return all(any(word in query for word in but) for query in unanswered)

        try:
            wait_until(lambda: all_answered(but=("'trip'", "'info'")), "the loops' figures", 150)
            api.post(f"/loops/{dryer}/operate", mode="manual", input=5)
            wait_until(all_answered, "a trip")
        finally:
            print(*unanswered, sep="\n")
        os.killpg(demo.pid, signal.SIGINT)
        assert demo.wait(60) == 0
