"""A batch from its schedule to its printed record, at a desk and on a phone."""

import time
from datetime import datetime
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from heatloop.fleet.notifications.routes import RouteRules
from tests.console.browser import PHONE
from tests.console.test_runs import sheets
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.inboxes import http_listener
from tests.support.services import Mosquitto, wait_until
from tests.support.supervisors import LocalSupervisor

SCREENS = {"desk": {"viewport": {"width": 1280, "height": 900}}, "phone": PHONE}
CURE = {"unit": "F", "soak_band": 9, "steps": [{"target": 113, "rate_per_hour": 720, "soak": 120}]}
NOTICE = 15  # s; the dialogs are filled in within this, before the start is due


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    machines = {name: {"zones": [f"{name}-top", f"{name}-bottom"], "title": "Press"} for name in SCREENS}
    loop = simulated_loop(model="lab-heater", watts=500)
    loops = {zone: loop for machine in machines.values() for zone in machine["zones"]}
    with (
        Mosquitto(folder / "broker") as broker,
        AgentProcess(folder / "edge", broker.url, loops, speed=20, machines=machines),
        LocalSupervisor(folder / "supervisor", broker.url) as server,
        http_listener() as pager,
    ):
        server.add_user("ada", "engineer")
        server.supervisor.notifier.routes.add("shift", [pager.url], RouteRules(programs=True), "ada")
        server.api.http.put("/recipes/cure", json={"program": CURE}).raise_for_status()
        for name in machines:
            server.api.loop(f"plant1/pi/{name}", lambda loop: loop["reading"] and loop["reading"]["output"])
        yield SimpleNamespace(server=server, api=server.api, pager=pager)


def test_a_recipe_in_fahrenheit_is_scheduled_watched_told_signed_and_printed(site, log_in, tmp_path):
    def look(console, name):
        console.fits()
        console.page.screenshot(path=tmp_path / f"{name}.png", full_page=True)

    first = log_in()
    with first.page.expect_response(lambda response: response.url.endswith("/preferences")):
        first.field("Temperature unit").select_option("F")
    first.page.close()
    consoles = {name: log_in(route="recipes/cure", **screen) for name, screen in SCREENS.items()}
    for name, console in consoles.items():
        console.button("Start on…").click()
        console.field("Loop or machine").select_option(f"plant1/pi/{name}")
        console.dialog.get_by_role("button", name="Next").click()
        expect(console.dialog).to_contain_text("up to 113\xa0°F")
        console.field("Start").select_option("at")
        console.field("Lot").fill(f"lot-{name}")
        look(console, f"{name}-schedule")
    # The field holds whole minutes.
    start = datetime.fromtimestamp(60 * ((time.time() + NOTICE) // 60 + 1))
    for console in consoles.values():
        console.field("Time").fill(f"{start:%Y-%m-%dT%H:%M}")
        console.agree("Schedule")
    for name, console in consoles.items():
        console.go(f"loops/plant1/pi/{name}")
        console.sees(f"Lot lot-{name}")
        expect(console.panel("Trend")).to_contain_text("Expected end:")
    for name, console in consoles.items():
        wait_until(lambda name=name: site.api.loop(f"plant1/pi/{name}")["state"]["program"], "the start", 200)
        look(console, f"{name}-running")

    for name, console in consoles.items():
        (told,) = wait_until(lambda name=name: site.pager.about(f"lot-{name}"), "the notification", 200)
        (record,) = site.api.get("/runs", lot=f"lot-{name}")["items"]
        assert f"heatloop runs show {record['id']}" in told["message"]
        assert record["started"] == pytest.approx(start.timestamp(), abs=10)
        console.go(f"runs?lot=lot-{name}")
        console.link(f"Run {record['id']}").click()
        expect(console.panel("Soaks")).to_contain_text("113.0 °F ± 9.0 °F")
        console.button("Sign…").click()
        console.agree("Sign", Comment="Checked")
        expect(console.row("Accepted")).to_contain_text("ada")
        look(console, f"{name}-record")
        assert sheets(console.page, "A4") == 1
