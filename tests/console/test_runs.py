"""Finding, reading, signing, printing, exporting and comparing the records of runs."""

import re
import time
from datetime import date, timedelta

import pytest
from playwright.sync_api import expect

from heatloop_edge.protocol.telemetry import Event
from tests.console.browser import HOSTILE
from tests.support.agents import simulated_loop
from tests.support.firings import Firing
from tests.support.services import wait_until
from tests.support.telemetry import SECOND

LOOPS = {"oven": simulated_loop()}
SPEED = 1


def crowded(start):
    """It has more zones, gaps and events than a printed record has room for."""
    zones = {f"zone-{number}": float(number) for number in range(20)}
    firing = Firing(zones, start=start, lot=HOSTILE * 2, tolerances={"max_temperature": 100})
    for second in range(10, 400, 20):
        firing.lose(second, second + 5)
        alarm = {"kind": "alarm", "severity": "warning", "text": "The door is open at 100.0 °C. " * 40}
        firing.events.append(Event(time=firing.time(second), loop="zone-1", **alarm))
    return firing


@pytest.fixture(scope="module")
def records(site):
    def ago(days):
        return time.time_ns() - round(days * 86_400) * SECOND

    late = Firing(error=lambda _, second: -12.0 * (second < 160), start=ago(2), lot="B-2")
    for firing in (Firing(start=ago(5), lot="A-1", lethality={"kind": "F0"}), late, crowded(ago(0.01))):
        firing.store(site.server.supervisor.history)
        site.server.supervisor.recorder.note(firing.loop, firing.events[0])
    wait_until(lambda: site.api.get("/runs")["total"] == 3, "the records")


def sheets(page, paper):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper)))


@pytest.mark.usefixtures("records")
def test_a_record_is_found_signed_exported_and_compared(log_in):
    console = log_in("ada", "runs")
    page, runs = console.page, console.page.get_by_role("link", name=re.compile(r"^Run \d"))
    expect(runs).to_have_text(["Run 3", "Run 2", "Run 1"])
    console.sees(HOSTILE)
    console.field("Verdict").select_option("fail")
    expect(runs).to_have_text(["Run 3", "Run 2"])
    console.field("To").fill(str(date.today() - timedelta(1)))
    expect(runs).to_have_text(["Run 2"])
    console.field("Verdict").select_option("")
    for number in (1, 2):
        console.field(f"Choose run {number}").check()
    console.button("Overlay").click()
    expect(console.panel("Temperatures")).to_contain_text(re.compile("Run 1 A-1.*Run 2 B-2"))

    console.go("runs?lot=a-")
    expect(runs).to_have_text(["Run 1"])
    runs.click()
    expect(console.panel("Soaks")).to_contain_text("120.0 °C ± 3.0 K")
    console.sees("F0 4.05")
    console.button("Sign…").click()
    console.agree("Sign", Comment=HOSTILE)
    expect(console.row("Accepted")).to_contain_text(re.compile(f"ada.*{re.escape(HOSTILE)}"))
    assert sheets(page, "A4") == 1

    page.get_by_label("Temperature unit").select_option("F")
    expect(console.panel("Soaks")).to_contain_text("248.0 °F ± 5.4 °F")
    console.button("Export…").click()
    with page.expect_download() as export:
        console.link("The trace as CSV").click()
    assert export.value.path().read_text().splitlines()[1].startswith("0.0,68.0,68.0,50.0,")
    console.button("Close").click()
    console.button("Compare").click()
    expect(runs).to_have_text(["Run 1", "Run 2", "Run 3"])
    console.link("Run 2").click()
    console.sees("within 5.4 °F of 248.0 °F for 4 min 1 s")


@pytest.mark.usefixtures("records")
def test_the_longest_record_fits_a_phone_and_two_sheets(site, log_in):
    for number in range(4):
        site.api.post("/runs/3/sign", decision="rejected", comment=f"{number} is far too hot. " * 100)
    console = log_in("vera", "runs/3", viewport={"width": 390, "height": 800})
    page = console.page
    expect(console.button("Print")).to_be_visible()
    expect(console.button("Sign…")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert (sheets(page, "A4"), sheets(page, "Letter")) == (2, 2)
    page.goto(f"{console.url}/api/v1/runs/3/report")
    console.sees(HOSTILE)
    assert (sheets(page, "A4"), sheets(page, "Letter")) == (2, 2)
    console.requests[:] = [url for url in console.requests if not url.startswith("data:")]
