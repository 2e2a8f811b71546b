"""Machines, °F, trends, off for many, the audit's search, and a phone."""

import csv
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs

import pytest
from playwright.sync_api import expect

from tests.console.browser import HOSTILE, PHONE
from tests.console.conftest import USERS
from tests.support.agents import AgentProcess, Peer, simulated_loop
from tests.support.services import Mosquitto, wait_until
from tests.support.supervisors import LocalSupervisor

LOOPS = {
    "feed": simulated_loop(title="Feed", watts=1000),
    "middle": simulated_loop(title="Middle", watts=1500),
    "die": simulated_loop(title="Die", watts=2000),
    "oven": simulated_loop(
        title="Oven for 200 °C", model="lab-heater", start={"mode": "auto", "setpoint": 50}
    ),
    "small": simulated_loop(limits={"max_temperature": 30}, start={"mode": "manual", "input": 100}),
}
BARREL = {"title": "Extruder 2", "zones": ["feed", "middle", "die"], "offsets": {"die": 10}}
BARREL |= {"max_watts": 3500, "spread": 8, "standby": 35, "boost": 5}
PI = "plant1/pi"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with (
        Mosquitto(folder / "broker") as broker,
        AgentProcess(folder / "edge", broker.url, LOOPS, speed=10, machines={"barrel": BARREL}),
        LocalSupervisor(folder / "supervisor", broker.url, reply_timeout=4) as server,
    ):
        for name in (*LOOPS, "barrel"):
            server.api.loop(f"{PI}/{name}")
        for name, role in USERS.items():
            server.add_user(name, role)
        yield SimpleNamespace(broker=broker, server=server, api=server.api)


def state(site, name):
    return site.api.get(f"/loops/{PI}/{name}")["state"]


def in_address(console):
    return {key: value for key, [value] in parse_qs(console.page.url.partition("?")[2]).items()}


def test_a_machine_is_found_run_and_switched_off(site, log_in):
    console = log_in()
    names = console.page.locator("td.source a")
    console.page.get_by_role("columnheader").get_by_role("button", name="Loop or machine").click()
    expect(names).to_have_text(["Extruder 2", "Oven for 200 °C", f"{PI}/small"])
    assert in_address(console)["order"] == "title"
    expect(console.row("Oven").locator(".sparkline .temperature")).to_have_attribute("d", re.compile("^M"))
    console.fits()
    console.field("Zones of Extruder 2").get_by_role("link", name="Die").click()
    console.link("Zone of Extruder 2").click()
    tabs = console.page.get_by_role("navigation", name="Loop").get_by_role("link")
    expect(tabs).to_have_text(["Overview", "Programs"])
    expect(console.link("Records")).to_have_attribute("href", "#/runs?loop=plant1%2Fpi%2Fbarrel")
    expect(console.button("Autotune…")).to_be_enabled()

    console.button("Auto").click()
    console.field("Setpoint, °C").press_sequentially("175")
    expect(console.dialog).to_contain_text("it must be below the trip at 170 °C")  # less the die's offset
    console.agree("Switch to auto", **{"Setpoint, °C": "50"})
    console.button("Offsets…").click()
    console.field("Feed, K").fill("140")
    expect(console.dialog).to_contain_text("would be set to 190.0 °C")
    console.fits()
    console.agree("Change offsets", **{"Feed, K": "-4"})
    assert state(site, "barrel")["machine"]["offsets"] == {"feed": -4, "middle": 0, "die": 10}
    expect(console.panel("Zones").get_by_role("row").filter(has_text="Feed")).to_contain_text("−4 K")
    expect(console.panel("Trend")).to_contain_text(re.compile("Setpoint.*Feed.*Middle.*Die.*Power.*Budget"))
    expect(console.field("Power")).to_contain_text(re.compile(r"[1-3]\.\d\d\skW"))
    console.button("Standby").click()
    console.agree("Standby")
    assert state(site, "barrel")["machine"]["level"] == "standby"
    console.button("1 min").click()
    console.page.get_by_text("Statistics").click()
    expect(console.field("Statistics")).to_contain_text(re.compile(r"Mean of the zones.*Die.*kWh"))
    console.fits()

    console.link("Feed").click()
    expect(console.button("Set setpoint")).to_be_disabled()
    console.button("Switch off").click()
    expect(console.button("Auto")).to_have_attribute("aria-pressed", "false")
    console.button("Auto").click()
    console.agree("Switch to auto")
    assert state(site, "feed")["mode"] == "auto"
    console.fits()

    console.link("Zone of Extruder 2").click()
    console.button("Switch off…").click()
    console.agree("Switch off")
    console.sees("All 4 have confirmed.")
    assert {state(site, name)["mode"] for name in ("barrel", *BARREL["zones"])} == {"off"}


def test_fahrenheit_is_shown_and_typed_and_what_people_wrote_stays(site, log_in):
    site.api.loop(f"{PI}/small", lambda loop: loop["trip"])
    console = log_in(route=f"loops/{PI}/oven")
    controller = console.panel("Controller")
    expect(controller).to_contain_text(re.compile(r"Kp3\s%/KProportional band33.3\sK"))
    console.field("Temperature unit").select_option("F")
    expect(controller).to_contain_text(re.compile(r"Kp1.667\s%/°FProportional band60\s°F"))
    expect(console.field("Setpoint")).to_have_text("122.0 °F")
    expect(console.panel("Most urgent alarm")).to_contain_text("above the limit of 86 °F")

    box = console.field("New setpoint, °F")
    box.press_sequentially("356")
    console.sees("Too high: it must be below the trip at 356 °F.")
    box.press("Enter")
    expect(console.dialog).to_have_count(0)
    console.fits()
    box.fill("140")
    box.press("Enter")
    console.agree("Change setpoint", Reason="the sheet says 60 °C")
    assert state(site, "oven")["setpoint"] == 60
    expect(console.panel("Events")).to_contain_text("setpoint 140.0 °F (the sheet says 60 °C)")

    console.tab("Tune")
    console.field("Method").select_option("typed")
    console.field("Kp, %/°F").fill("0.5")
    console.field("Kp, %/°F").press("Tab")
    expect(console.row("Proportional band").get_by_role("cell").last).to_have_text("200 °F")
    console.fits()
    console.tab("Performance")
    console.field("High temperature, °F").fill("212")
    console.button("Save policy…").click()
    console.agree("Change policy")
    policy = site.api.get(f"/loops/{PI}/oven/policy")
    assert (policy["high_temperature"], policy["deviation"]) == (100, 5)

    console.page.reload()
    for route in ("oven", "oven/experiment", "oven/identify", "oven/performance", "small", "barrel"):
        console.go(f"loops/{PI}/{route}")
        expect(console.page.locator(".tabs [aria-current]")).to_have_attribute(
            "href", f"#/loops/{PI}/{route}"
        )
        console.fits()
        text = console.page.locator("main").text_content()
        own = r"Oven for 200 °C|the sheet says 60 °C|as it is stored, for °C|Guess°C°FK"
        assert re.findall(r".{0,30}(?:°C|\bK\b)", re.sub(own, "", text)) == [], route

    texts = {
        "went from 20.0 to 25.5 °C, by 5.5 K": "went from 68.0 to 77.9 °F, by 9.9 °F",
        "-40 °C, ±0.5 K, 2 K/min, 0.9 K/%, 1.8 %/K": "−40 °F, ±0.9 °F, 3.6 °F/min, 1.6 °F/%, 1.0 %/°F",
        "step 2 to 100 °C": "step 2 to 212 °F",
        'a type K sensor in "soak at 600 °C", lot-7 K': 'a type K sensor in "soak at 600 °C", lot-7 K',
    }
    convert = "async texts => texts.map((({shownText}) => each => shownText(each))(await import(UNITS)))"
    shown = console.page.evaluate(convert.replace("UNITS", "'/console/core/units.js'"), list(texts))
    assert shown == list(texts.values())
    console.field("Temperature unit").select_option("C")
    expect(console.field("Setpoint")).to_contain_text(re.compile("°C|–"))


def test_a_trend_pans_shows_a_signal_and_statistics_and_comes_back_from_its_address(site, log_in):
    console = log_in("vera", f"loops/{PI}/barrel?span=300")
    expect(console.button("5 min")).to_have_attribute("aria-pressed", "true")
    expect(console.panel("Events")).to_contain_text(re.compile("Time|No events"))
    area = console.page.locator(".u-over").first
    width = area.bounding_box()["width"]
    area.drag_to(area, source_position={"x": 1, "y": 50}, target_position={"x": 1 + width / 2, "y": 50})
    panned = in_address(console)
    newest = site.api.loop(f"{PI}/barrel")["reading"]["time"]
    assert int(panned["to"]) - int(panned["from"]) == 300
    assert newest - int(panned["to"]) > 140
    console.button("Earlier").click()
    assert int(in_address(console)["to"]) == int(panned["to"]) - 150

    console.page.get_by_text("Further signals").click()
    console.button("Spread").click()
    console.page.reload()
    expect(console.page.locator(".u-over")).to_have_count(3)
    console.button("Back to live").click()
    assert in_address(console).keys() == {"span", "signals"}

    console.button("All in view").click()
    console.page.get_by_text("Statistics").click()
    since, until = in_address(console)["picked"].split("-")
    spreads = site.api.get(f"/loops/{PI}/barrel/signals", since=since, until=until, name="spread")
    most = console.field("Statistics").get_by_role("row").filter(has_text="Spread").get_by_role("cell").nth(3)
    assert float(most.inner_text().split()[0]) == pytest.approx(
        spreads["statistics"]["spread"]["most"], abs=1
    )
    console.fits()


def test_on_a_phone_a_trip_is_acknowledged_from_any_page_and_a_finger_pans(site, log_in):
    site.api.loop(f"{PI}/small", lambda loop: loop["trip"])
    console = log_in(route="agents", **PHONE)
    page, urgent = console.page, console.panel("Most urgent alarm")
    acknowledge = urgent.get_by_role("button", name="Acknowledge")
    sections = page.get_by_role("navigation", name="Sections")
    console.button("More").tap()
    console.fits()
    for name in sections.get_by_role("link").all_inner_texts():
        link = sections.get_by_role("link", name=name.split()[0])
        if not link.is_visible():
            console.button("More").tap()
        link.tap()
        expect(page.get_by_role("heading", level=1)).to_have_text(name.split()[0])
        console.fits()
        page.mouse.wheel(0, 2000)
        expect(acknowledge).to_be_in_viewport(ratio=1)
    for route, heading in (("small", "small"), ("oven/tune", "Oven"), ("barrel?span=60", "Extruder")):
        console.go(f"loops/{PI}/{route}")
        expect(page.get_by_role("heading", level=1)).to_contain_text(heading)
        console.fits()
    expect(urgent).to_contain_text(re.compile(f"{PI}/small: Tripped"))
    acknowledge.tap()
    wait_until(lambda: site.api.get("/alarms", state="acknowledged")["total"], "the acknowledgement")
    expect(urgent).not_to_contain_text("small")

    area = page.locator(".u-over").first
    area.scroll_into_view_if_needed()
    box, finger = area.bounding_box(), page.context.new_cdp_session(page)
    for kind, moves in (("touchStart", [10]), ("touchMove", [60]), ("touchMove", [150]), ("touchEnd", [])):
        points = [{"x": box["x"] + move, "y": box["y"] + box["height"] / 2} for move in moves]
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    expect(console.button("Back to live")).to_be_visible()


def test_everything_goes_off_but_a_silent_agents_loop_and_the_audit_finds_it(site, log_in):
    hot = state(site, "oven") | {"title": HOSTILE}
    with Peer(site.broker.url, site="plant2", agent="gone") as peer:
        peer.publish("status", {"online": True, "run": hot["run"], "loops": ["oven"]})
        peer.publish("state/oven", hot)
        site.api.loop("plant2/gone/oven", lambda loop: loop["online"])
        peer.publish("status", {"online": False, "run": hot["run"]})
        site.api.loop("plant2/gone/oven", lambda loop: not loop["online"])
    console = log_in("otto", timezone_id="UTC")
    console.button("Everything off…").click()
    console.field("Reason").fill("Fire drill")
    console.button("Switch off").click()
    expect(console.dialog.last).to_contain_text("1 of 7 did not confirm.")
    expect(console.dialog.get_by_role("link")).to_have_text([HOSTILE])
    console.fits()
    assert state(site, "oven")["mode"] == "off"
    console.agree("Close")

    console.link("Audit").click()
    console.field("Search").fill("fire dr")
    today = datetime.fromtimestamp(site.api.get("/audit")[0]["time"], UTC).date()
    console.field("To").fill(str(today - timedelta(2)))
    console.sees("No entry matches.")
    console.field("To").fill(str(today))
    expect(console.row("Fire drill")).to_have_count(7)
    console.fits()
    with console.page.expect_download() as download:
        console.link("Export CSV").click()
    rows = csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines())
    assert [row["reason"] for row in rows] == ["Fire drill"] * 7
    console.button("Verify").click()
    console.sees("Nothing has been altered.")
