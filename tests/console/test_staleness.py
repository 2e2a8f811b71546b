"""Each link of the chain fails in turn, and no old value passes for a live one."""

import signal
from dataclasses import replace

from playwright.sync_api import expect

from tests.support.agents import simulated_loop

SPEED = 1
LOOPS = {"oven": simulated_loop(period=0.5, start={"mode": "auto", "setpoint": 50})}
OVEN = "loops/plant1/pi/oven"


def expect_struck_out(console, is_stale):
    line = "line-through" if is_stale else "none"
    expect(console.field("Temperature")).to_have_css("text-decoration-line", line)


def test_a_supervisor_that_stops_and_comes_back(site, log_in):
    console = log_in(route=OVEN)
    expect_struck_out(console, False)
    site.server.settings = replace(site.server.settings, port=int(site.server.url.rpartition(":")[2]))
    site.server.stop()
    console.sees("The supervisor does not answer.")
    expect_struck_out(console, True)
    console.button("Switch off").click()
    console.sees("it is not known whether this took effect")

    site.server.start()
    expect_struck_out(console, False)
    expect(console.page.locator(".banner")).to_be_empty()


def test_a_hung_agent_and_then_a_dead_one(site, log_in):
    console = log_in(route=OVEN)
    expect_struck_out(console, False)
    site.agent.process.send_signal(signal.SIGSTOP)
    console.sees("The values shown are from")
    expect_struck_out(console, True)

    site.agent.kill()
    console.sees("Agent offline.")
    console.button("Switch off").click()
    expect(console.page.get_by_role("alert")).to_contain_text("offline")
    console.link("Fleet").click()
    expect(console.row("plant1/pi/oven")).to_contain_text("Agent offline")

    site.broker.kill()
    console.sees("The supervisor is not ready.")
