"""Recipes in the console: imported, edited, compared, sent, scheduled on a machine in °F, and watched."""

import time
from datetime import datetime
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.console.browser import HOSTILE
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.services import Mosquitto
from tests.support.supervisors import LocalSupervisor

PRESS = "plant1/pi/press"
TABLE = b"Rate (\xc2\xb0C/h),Target (\xc2\xb0C),Hold (min),Cone\n600,50,100,04\n300,60,100,6\n"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    loops = {name: simulated_loop(model="lab-heater", watts=500) for name in ("top", "bottom")}
    machines = {"press": {"zones": list(loops), "title": "Press"}}
    with (
        Mosquitto(folder / "broker") as broker,
        AgentProcess(folder / "edge", broker.url, loops, speed=5, machines=machines),
        LocalSupervisor(folder / "supervisor", broker.url) as server,
    ):
        server.add_user("ada", "engineer")
        server.api.loop(PRESS, lambda loop: loop["reading"] and loop["reading"]["output"])
        yield SimpleNamespace(server=server, api=server.api)


def test_a_recipe_goes_from_a_file_to_a_machine(site, log_in):
    console = log_in(route="recipes")
    page, state = console.page, lambda: site.api.loop(PRESS)["state"]
    console.button("Import…").click()
    console.field("File").set_input_files({"name": "post cure.csv", "mimeType": "text/csv", "buffer": TABLE})
    console.agree("Open in the editor")
    console.sees("Left out the columns 'Cone'")
    console.button("Save…").click()
    console.agree("Save", Reason=HOSTILE)
    expect(console.panel("Versions")).to_contain_text(HOSTILE)

    console.field("Temperature unit").select_option("F")
    second = page.get_by_role("group", name="Step 2")
    expect(second.get_by_label("Target, °F")).to_have_value("140")
    second.get_by_label("Target, °F").fill("149")
    page.get_by_text("Tolerances and lethality").click()
    console.field("Most above a soak, °F").fill("9")
    console.field("Lethality").select_option("PU")
    page.reload()
    console.sees("Unsaved edits.")
    console.button("Save…").click()
    console.agree("Save")
    console.button("What changed").click()
    changed = console.dialog.get_by_role("row")
    expect(changed.filter(has_text="steps.")).to_have_text("steps.2.target140\xa0°F149\xa0°F")
    console.button("Close").click()
    console.button("Send…").click()
    expect(console.field("Loop or machine").get_by_role("option")).to_have_text([f"Press ({PRESS})"])
    console.agree("Send")
    sent = state()["programs"]["post-cure"]
    assert (sent["version"], sent["tolerances"]["max_above"], sent["lethality"]["kind"]) == (2, 9, "PU")

    console.button("Start on…").click()
    console.dialog.get_by_role("button", name="Next").click()
    expect(console.dialog).to_contain_text("version 2 of the recipe, up to 149\xa0°F")
    console.field("Start").select_option("finish_by")
    finish = 60 * (time.time() // 60)
    console.field("Time").fill(f"{datetime.fromtimestamp(finish + 600):%Y-%m-%dT%H:%M}")
    expect(console.dialog).to_contain_text("It is too late for that")
    console.field("Time").fill(f"{datetime.fromtimestamp(finish + 7200):%Y-%m-%dT%H:%M}")
    expect(console.dialog).to_contain_text("It starts at")
    console.agree("Schedule", Lot=HOSTILE)
    console.sees(f"Version 2 · Lot {HOSTILE}")
    assert site.api.get(f"/loops/{PRESS}/program-plan")["ends"] == pytest.approx(finish + 7200, abs=20)
    assert state()["mode"] == "off"
    console.button("Cancel the start…").click()
    console.agree("Do not start")

    console.panel("Programs on the edge").get_by_role("button", name="Start…").click()
    console.agree("Start heating", Lot="L-7", Product="Brake pads")
    assert (state()["mode"], state()["program"]["order"]["product"]) == ("auto", "Brake pads")
    console.tab("Overview")
    expect(console.panel("Trend")).to_contain_text("Expected end:")
    expect(console.panel("Trend")).to_contain_text("Planned")
    console.button("Whole plan").click()
    expect(console.button("Whole plan")).to_have_attribute("aria-pressed", "true")

    console.go(f"loops/{PRESS}/programs?name=post-cure")
    console.button("Make a recipe").click()
    console.sees("New recipe")
    console.field("Name").fill("copy")
    console.button("Preview…").click()
    console.agree("Preview")
    expect(console.panel("Preview")).to_contain_text("It takes")
    console.button("Save…").click()
    console.agree("Save")
    assert site.api.get("/recipes/copy")["program"] | {"version": 2} == sent
    console.button("Retire…").click()
    console.agree("Retire")
    console.sees("It cannot be started or sent.")
