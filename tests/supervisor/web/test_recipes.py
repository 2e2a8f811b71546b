"""Recipes and scheduled starts, from the command line and the API to a real agent."""

import json
import time

import pytest

from heatloop.cli.main import main
from heatloop.fleet.recipes.starts import StartRequest
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.commands import StartProgram
from heatloop_edge.protocol.programs import MAX_PROGRAMS
from heatloop_edge.protocol.topics import LoopId
from tests.support.agents import simulated_loop
from tests.support.services import wait_until
from tests.support.supervisors import running_site

pytestmark = pytest.mark.slow

SPEED = 20
OVEN, FULL = "plant1/pi/oven", "plant1/pi/full"
OWN = {"unit": "C", "steps": [{"target": 30, "soak": 1e6}]}
CURE = {"unit": "F", "steps": [{"target": 122, "ramp": 36_000, "soak": 36_000}]}
TABLE = "Rate (°F/h);Target (°F);Hold (min)\n180;122;30\n90;140;{}\n"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    loops = {
        "oven": simulated_loop(model="lab-heater", programs={"own": OWN}),
        "full": simulated_loop(programs={f"p{number}": OWN for number in range(MAX_PROGRAMS)}),
    }
    with running_site(tmp_path_factory.mktemp("site"), loops, speed=SPEED) as running:
        yield running


@pytest.fixture
def heatloop(site, monkeypatch, capsys):
    """Runs a command, and gives its JSON or its text, or its error if it `fails`."""
    for name, value in site.api.env.items():
        monkeypatch.setenv(name, value)

    def run(*words, fails=False):
        status = main([str(word) for word in words])
        out, error = capsys.readouterr()
        assert bool(status) == fails, error
        return error if fails else json.loads(out) if "--json" in words else out

    yield run
    for loop in (OVEN, FULL):
        site.api.post(f"/loops/{loop}/operate", mode="off")


def save(site, name, program, **more):
    return site.api.http.put(f"/recipes/{name}", json={"program": program, **more})


def test_a_recipe_is_imported_versioned_compared_sent_and_retired(site, heatloop, tmp_path):
    file = tmp_path / "bisque firing.csv"
    for hold, version in ((10, 1), (10, 1), (20, 2)):
        file.write_text(TABLE.format(hold))
        assert heatloop("recipes", "import", file, "--reason", f"{hold} min", "--json")["version"] == version
    name = "bisque-firing"
    assert [(it["version"], it["reason"]) for it in heatloop("recipes", "versions", name, "--json")] == [
        (2, "20 min"),
        (1, "10 min"),
    ]
    assert heatloop("recipes", "diff", name, "--json") == [
        {"setting": "steps.2.soak", "old": 600, "new": 1200}
    ]
    exported = tmp_path / "exported.json"
    exported.write_text(json.dumps(heatloop("recipes", "show", name, "--json")))
    assert heatloop("recipes", "import", name, exported, "--json")["version"] == 2
    assert "target °F" in heatloop("recipes", "show", name, "--version", 1)
    assert "has saved version 2" in save(site, name, CURE, based_on=1).json()["message"]

    error = heatloop("recipes", "send", name, FULL, OVEN, "--version", 1, fails=True)
    assert f"not sent to {FULL}" in error and "at most 16" in error
    assert site.api.loop(OVEN)["state"]["programs"][name]["version"] == 1
    for loop in (
        OVEN,
        FULL,
    ):  # A copy gives way to the latest version, and a full loop needs no place for it.
        order = heatloop("program", "start", loop, name, "--json")["program"]["order"]
        assert (order["program"]["version"], order["program"]["steps"][1]["soak"]) == (2, 1200)
        heatloop("program", "stop", loop)

    assert "retired" in heatloop("recipes", "retire", name)
    assert name not in heatloop("recipes", "list") and name in heatloop("recipes", "list", "--retired")
    assert "is retired" in heatloop("program", "start", OVEN, name, fails=True)
    assert heatloop("recipes", "import", name, file, "--json")["is_retired"] is False
    audit = site.api.get("/audit", target=f"recipe:{name}")
    assert [entry["action"] for entry in audit] == ["save-recipe", "retire-recipe", *["save-recipe"] * 2]


def test_a_loops_own_program_wins_and_cannot_pass_for_a_recipe(site, heatloop):
    save(site, "own", CURE).raise_for_status()
    assert "the loop's own program" in heatloop("program", "start", OVEN, "own")
    heatloop("program", "stop", OVEN)
    assert "version 1 of the site's recipe" in heatloop("program", "start", OVEN, "own", "--version", 1)
    stored = site.api.http.put(f"/loops/{OVEN}/programs/fake", json={"program": OWN | {"version": 7}})
    assert "version" not in stored.json()["programs"]["fake"]
    assert "no program or recipe 'none'" in heatloop("program", "start", OVEN, "none", fails=True)


def test_a_start_is_timed_to_finish_cancelled_and_fired_after_a_restart(site, heatloop):
    save(site, "cure", CURE).raise_for_status()
    start, length = ("program", "start", OVEN, "cure"), 72_000 / SPEED
    assert "too late for that: cure takes 1 h 0 min" in heatloop(*start, "--finish-by", "+59m", fails=True)
    assert "passed" in heatloop(*start, "--at", "2025-01-01T06:00", fails=True)
    assert "31 days" in heatloop(*start, "--at", "+32d", fails=True)
    finish = time.time() + 3 * 3600
    timed = heatloop(*start, "--finish-by", finish, "--json")
    assert timed["scheduled"]["at"] == pytest.approx(finish - length, abs=15)
    assert timed["expected_end"] == pytest.approx(finish, abs=15)
    assert "is scheduled to start" in heatloop(*start, fails=True)
    assert heatloop("program", "stop", OVEN, "--json")["scheduled"] is None
    assert site.api.get(f"/loops/{OVEN}/program-plan") is None

    at = heatloop(*start, "--at", "+2s", "--lot", "L-7", "--product", "Vases", "--json")["scheduled"]["at"]
    saved = site.agent.state_dir / "state.json"
    wait_until(lambda: "L-7" in saved.read_text(), "the save")
    site.agent.kill()
    site.agent.start()
    status = site.api.loop(OVEN, lambda loop: loop["state"]["mode"] == "auto")["state"]["program"]
    assert status["started"] / 1e9 >= at - 0.1
    assert (status["order"]["lot"], status["order"]["product"]) == ("L-7", "Vases")
    site.api.loop(OVEN, lambda loop: loop["state"]["program"]["remaining"] > 0)
    plan = site.api.get(f"/loops/{OVEN}/program-plan")
    assert plan["is_modelled"] and plan["setpoint"][-1] == pytest.approx(50)
    assert plan["ends"] == pytest.approx(status["started"] / 1e9 + length, abs=30)


def test_an_uploaded_file_is_read_or_refused_by_its_own_name(site):
    def read(name, text):
        return site.api.http.post("/program-files", params={"name": name}, content=text).json()

    profile = read("cone 6.json", json.dumps({"data": [[0, 70], [3600, 200]]}))
    assert profile["program"]["unit"] == "F" and "read as °F" in profile["notes"][0]
    assert read("../a.CSV", "Rate,Target\n1,2")["message"].startswith("../a.CSV: ")


def test_an_agent_of_the_first_release_is_sent_a_recipe_first_and_no_key_that_it_lacks(site, heatloop):
    save(site, "glaze", CURE).raise_for_status()
    save(site, "retort", CURE | {"lethality": {"kind": "F0"}}).raise_for_status()
    parts, loop = site.server.supervisor, LoopId.parse(OVEN)

    def start(name, **request):
        old = parts.fleet.loop(loop).state.model_copy(update={"features": ()})
        return parts.starter.start(loop, name, StartRequest(**request), "ada", "", old)

    for name, request, key in (
        ("glaze", {"lot": "7", "at": "+1h"}, "`lot`, `at`"),
        ("retort", {}, "`lethality`"),
    ):
        with pytest.raises(InputError, match=f"too old for {key}: upgrade"):
            start(name, **request)
    state = start("glaze")
    assert state.program.state == "running" and state.programs["glaze"].version is None
    assert StartProgram(name="glaze").model_dump().keys() == {"kind", "name"}
    assert state.programs["glaze"].model_dump().keys().isdisjoint({"version", "tolerances", "lethality"})
