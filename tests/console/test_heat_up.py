"""One button from a new heater to a tuned loop, and the thermal law on the pages that show a tuning."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.agents import physical_loop

SPEED = 10
RAMP = {"unit": "C", "steps": [{"target": 230, "rate_per_hour": 1800, "soak": 60}]}
LOOPS = {"oven": physical_loop(programs={"ramp": RAMP})}


def test_one_button_commissions_a_heater_and_another_holds_the_target(site, log_in):
    console = log_in(route="loops/plant1/pi/oven")
    console.button("Autotune…").click()
    expect(console.dialog).to_contain_text("Off again")
    console.agree("Start heating", **{"Target, °C": "220"})
    expect(console.page.get_by_role("timer")).to_contain_text(re.compile(r"\d+\s(s|min)"))
    console.sees("The loop is off.")
    console.page.get_by_role("button", name=re.compile(r"Hold 220")).click()
    console.agree("Switch to auto")
    state = site.api.loop(until=lambda loop: loop["mode"] == "auto")["state"]
    assert state["setpoint"] == 220

    kp = state["controller"]["controller"]["points"][-1]["controller"]["kp"]
    expect(console.panel("Controller")).to_contain_text("Thermal model + PID")
    shown = console.panel("Controller").get_by_role("definition").nth(1).inner_text()
    assert float(shown.split()[0]) == pytest.approx(kp, rel=1e-3)
    expect(console.panel("Model")).to_contain_text("Steady heater output")

    console.link("See the fit").click()
    console.sees("The model is good enough to tune from.")
    console.tab("Tune")
    expect(console.row("Law").get_by_role("cell").last).to_have_text("Thermal model + PID")
    console.tab("Programs")
    console.link("ramp").click()
    console.button("Preview").click()
    console.sees("The plant can follow this program.")


def test_an_operator_has_no_autotune_button(log_in):
    console = log_in("otto", "loops/plant1/pi/oven")
    expect(console.button("Manual")).to_be_visible()
    expect(console.button("Autotune…")).to_have_count(0)
