"""Runs that pass while no supervisor is there, on a real broker and agent, and with each store."""

import csv
import io
import json
import re
import sqlite3
from contextlib import closing
from itertools import pairwise

import httpx
import pytest

from heatloop.fleet.notifications.routes import RouteRules
from tests.deploy.test_grafana import PROVISIONING, queries
from tests.support.agents import AgentProcess, Peer, simulated_loop
from tests.support.inboxes import http_listener
from tests.support.services import wait_until
from tests.support.supervisors import LocalSupervisor
from tests.support.telemetry import new_database

LOT = '=1+1 "<b>7</b>"'
PASTEURISE = {
    "unit": "C",
    "steps": [{"target": 60, "ramp": 120, "soak": 150}, {"target": 55, "ramp": 40}],
    "lethality": {"kind": "PU", "sensor": "core"},
    "tolerances": {"min_lethality": 0.5},
}
DEVICE = {"kind": "simulated", "plant": "lab-heater"}
LOOPS = {
    "vat": simulated_loop(watts=2000, device=DEVICE | {"probes": {"core": -1.0}}),
    "top": simulated_loop(watts=1000),
    "floor": simulated_loop(watts=3000, device=DEVICE | {"gain": 0.9, "seed": 1}),
}
MACHINES = {"tunnel": {"zones": ["top", "floor"]}}


def by_hand(peer, name, zones):
    """Work out the soak time, the kWh and the PU from the samples on the wire."""
    own = [row for row in peer.samples(name) if "program_step" in (row[7] or {})]
    first, last = own[0][2], own[-1][2] + 1
    soak_from = next(row[2] for row in own if row[6] >= 60)
    soak_until = next(row[2] for row in own if row[7]["program_step"] == 2)
    joules, units, outside = 0.0, [], set()
    for zone, watts in zones.items():
        units.append(0.0)
        for row, following in pairwise(peer.samples(zone)):
            _, _, second, _, temperature, heater, _, extras = row
            if first <= second < last:
                step = following[2] - second
                joules += watts * heater / 100 * step
                units[-1] += 1.393 ** ((extras or {}).get("core", temperature) - 60) * step / 60
                outside |= (
                    set(range(round(second), round(second + step))) if abs(temperature - 60) > 3 else set()
                )
    return len(set(range(round(soak_from), round(soak_until))) - outside), joules / 3.6e6, min(units)


@pytest.mark.parametrize("store", ["sqlite", "influx"])
def test_a_record_is_right_although_the_supervisor_was_down_throughout(
    store, tmp_path, mosquitto, request, cli, monkeypatch
):
    influx = new_database(request.getfixturevalue("influxd")) if store == "influx" else None
    server = LocalSupervisor(tmp_path / "supervisor", mosquitto.url, influx)
    runs = {
        "vat": (PASTEURISE, {"vat": 2000}),
        "tunnel": (PASTEURISE | {"lethality": {"kind": "PU"}}, {"top": 1000, "floor": 3000}),
    }
    with (
        http_listener() as pager,
        Peer(mosquitto.url, acknowledges=False) as peer,
        AgentProcess(tmp_path / "edge", mosquitto.url, LOOPS, speed=100, machines=MACHINES),
    ):
        with server:
            server.supervisor.notifier.routes.add(
                "shift", [pager.url], RouteRules(programs=True, priority="high"), "ada"
            )
        for name, (program, _) in runs.items():
            start = {"kind": "start-program", "name": "batch", "program": program, "lot": f"{name} {LOT}"}
            assert peer.send(start, name)["result"] == "applied"
        for name in runs:
            peer.state(name, lambda state: state["program"]["state"] == "done")

        with server:
            for key, value in server.api.env.items():
                monkeypatch.setenv(key, value)
            wait_until(lambda: server.api.get("/runs")["total"] == len(runs), "the records")
            for name, (_, zones) in runs.items():
                (listed,) = cli("runs", "list", "--lot", name, "--since", "1h", "--json").json["items"]
                record = cli("runs", "show", listed["id"], "--json").json
                seconds, kwh, units = by_hand(peer, name, zones)
                (soak,) = record["soaks"]
                assert (record["verdict"], record["lot"], record["operator"]) == (
                    "pass",
                    f"{name} {LOT}",
                    "ada",
                )
                assert soak["in_band_seconds"] == pytest.approx(seconds, abs=soak["resolution"])
                assert record["kwh"] == pytest.approx(kwh, rel=0.01)
                assert record["lethality"]["value"] == pytest.approx(units, rel=0.01)
                wait_until(lambda: pager.about(f"heatloop runs show {record['id']}"), "the notification")  # noqa: B023
            told = " ".join(each["title"] + each["message"] for each in pager.taken)
            assert (told.count("Its record is run"), "verdict pass" in told, "Lot: vat =1+1" in told) == (
                len(runs),
                True,
                True,
            )
            if influx:
                every_dashboard_query_has_data(influx)
            else:
                a_record_is_signed_exported_and_found_altered(server, cli, tmp_path)


def every_dashboard_query_has_data(influx):
    def is_answered(query):
        query = re.sub(r"\$\{\w+:regex\}", ".+", query).replace("$__interval", "10s")
        asked = {"db": influx.database, "q": query.replace("$timeFilter", "time > now() - 1h")}
        (result,) = httpx.get(f"{influx.url}/query", params=asked, trust_env=False).json()["results"]
        assert "error" not in result, query
        rows = [row for table in result.get("series", ()) for row in table["values"]]
        return bool(rows) and not any(None in row for row in rows)

    asked = list(queries(json.loads((PROVISIONING / "heatloop/runs.json").read_text())))
    assert len(asked) > 10
    # Every run has passed, so the count of the others is empty.
    wait_until(lambda: all(is_answered(query) != ("!= 'pass'" in query) for query in asked), "the figures")


def a_record_is_signed_exported_and_found_altered(server, cli, folder):
    (listed,) = server.api.get("/runs", loop="vat")["items"]
    id, state = listed["id"], folder / "supervisor"
    assert server.add_user("otto", "operator").refused(f"/runs/{id}/sign")["status"] == 403
    assert "say why" in cli("runs", "sign", id, "--reject").err
    assert "accepted by" in cli("runs", "sign", id, "--comment", "Released").out
    assert "already" in cli("runs", "sign", id, "--comment", "Released").err
    assert server.api.get("/audit", action="sign-run")[0]["target"] == f"run:{id}"
    assert id not in [run["id"] for run in cli("runs", "list", "--unsigned", "--json").json["items"]]
    assert cli("runs", "list", "--verdict", "fail", "--json").json["items"] == []
    assert cli("runs", "list", "--until", "1h", "--json").json["items"] == []
    assert "there is no run 99" in cli("runs", "show", 99).err
    shown = cli("runs", "show", id).out
    assert ["verdict: pass" in shown, "Released" in shown, "ALTERED" in shown] == [True, True, False]

    rows = list(csv.DictReader(io.StringIO(cli("runs", "export", id, "--unit", "F").out)))
    assert max(float(row["setpoint_degF"] or 0) for row in rows) == 140
    assert {"core_degF", "output_degF", "input", "utc"} <= rows[0].keys()
    assert cli("runs", "export", id, "--json").json["trace"]["channels"]["core"]["kind"] == "temperature"
    assert f"vat {LOT}" in [
        row["lot"] for row in csv.DictReader(io.StringIO(cli("runs", "list", "--csv").out))
    ]
    for words in (["report", id, "--unit", "F"], ["overlay", id, 1]):
        page = cli("runs", *words).out
        assert "&lt;b&gt;7" in page
        assert "<b>" not in page

    assert cli("verify", "--state-dir", state).status == 0
    with closing(sqlite3.connect(state / "supervisor.db")) as database, database:
        database.execute("UPDATE runs SET document = replace(document, 'batch', 'other') WHERE id = ?", [id])
    checked = cli("verify", "--state-dir", state)
    assert (checked.status, f"run {id}" in checked.out + checked.err) == (1, True)
    assert "ALTERED" in cli("runs", "show", id).out
    assert "altered" in cli("runs", "sign", id, "--comment", "Again").err
