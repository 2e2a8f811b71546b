"""Notifications, the count and sound of alarms, slow pages, and unsaved edits."""

import re

from playwright.sync_api import expect

from tests.support.agents import simulated_loop
from tests.support.inboxes import SECRET, MailServer, http_listener
from tests.support.services import wait_until

SPEED = 20
BAKE = {"unit": "C", "steps": [{"target": 60, "soak": 600}]}
LOOPS = {"oven": simulated_loop(programs={"bake": BAKE}), "store": simulated_loop()}
OVEN = "loops/plant1/pi/oven"
COUNT_BEEPS = "window.beeps = 0; OscillatorNode.prototype.stop = () => window.beeps++"
HIDE_TAB = "Object.defineProperty(document, 'hidden', {value: true, configurable: true})"


def test_a_route_is_added_tested_changed_and_removed_and_its_urls_are_never_shown(site, log_in):
    console = log_in(route="notifications")
    with http_listener() as listener:
        console.button("Add route…").click()
        console.agree("Add route", **{"Name": "shift", "Apprise URLs": f"{listener.url} {MailServer().url}"})
        console.button("Test").click()
        expect(console.dialog).to_contain_text("URL 1 (JSON): Sent.")
        expect(console.dialog).to_contain_text("URL 2 (E-Mail): The connection was refused.")
        assert listener.about("ada is testing the route shift")
        console.agree("Close")

        console.button("Change…").click()
        console.agree("Change route", **{"Loops": "oven supervisor", "Escalate after, min": "10"})
        expect(console.row("shift")).to_contain_text(re.compile(r"1 match now.*10\smin.*JSON.*E-Mail"))
        console.button("Set URL…").click()
        console.agree("Set heartbeat", URL=listener.http_url)
        console.sees("Last answered")
        assert SECRET not in console.page.content()
        console.button("End…").click()
        console.agree("End heartbeat")
    console.button("Remove…").click()
    console.agree("Remove route")
    console.sees("There is no route")


def test_temperature_alarms_show_in_a_hidden_tab_and_sound_until_all_are_acknowledged(
    site, log_in, cli, monkeypatch
):
    console = log_in(route=f"{OVEN}/performance")
    page = console.page
    page.evaluate(COUNT_BEEPS)
    console.button("Sound: off").click()
    console.field("High temperature, °C").fill("10")
    console.button("Save policy…").click()
    console.agree("Change policy")
    page.evaluate(HIDE_TAB)
    for name, value in site.api.env.items():
        monkeypatch.setenv(name, value)
    assert cli("policy", "plant1/pi/store", "--low-temperature", 40, "--low-always").status == 0
    expect(page).to_have_title(re.compile(r"^\(2\) plant1/pi/oven"))
    wait_until(lambda: page.evaluate("beeps") > 1, "a beep")

    page.reload()
    expect(console.button(re.compile("Sound: on|Allow sound"))).to_be_visible()
    console.go("alarms")
    expect(console.row("is above the high limit, 10 °C").first).to_be_visible()
    console.button("Acknowledge all…").click()
    expect(console.dialog).to_contain_text("Acknowledge 2 alarms?")
    console.agree("Acknowledge all", Reason="seen")
    expect(page).to_have_title("Alarms · Heatloop")
    assert [entry["reason"] for entry in site.api.get("/audit", action="alarm")] == ["seen", "seen"]


def test_values_are_marked_stale_while_a_request_hangs(log_in):
    console = log_in(route=OVEN)
    page, held = console.page, []
    expect(console.field("Temperature")).to_have_css("text-decoration-line", "none")
    page.route("**/policy", lambda route: held.append(route))
    page.get_by_role("link", name="Performance").click()
    console.sees("This page is not up to date.")
    expect(console.field("Temperature")).to_have_css("text-decoration-line", "line-through")
    held.pop().continue_()
    expect(console.panel("Over time")).to_be_visible()
    expect(page.locator(".is-stale")).to_have_count(0)

    page.route(re.compile(r"/(performance|alarms)\?"), lambda route: held.append(route))
    expect(page.locator(".is-stale .chart")).to_be_visible()
    expect(page).to_have_title(re.compile(r"^\(\d*\?\)"))
    expect(page.locator(".glance .live").first).to_have_css("text-decoration-line", "none")
    for route in held:
        route.abort()


def test_unsaved_program_edits_outlive_other_pages_a_reload_and_a_deletion(site, log_in):
    console = log_in(route=f"{OVEN}/programs?name=bake")
    console.field("Unit").select_option("F")
    console.button("Add a step").click()
    console.field("Step name").last.fill("half-done")
    console.link("New program").click()
    expect(console.field("Name")).to_have_value("")
    console.field("Name").fill("anneal")
    console.link("Fleet").click()
    site.api.http.delete(f"/{OVEN}/programs/bake").raise_for_status()
    console.page.reload()

    console.go(f"{OVEN}/programs")
    console.sees("You have not saved a new program.")
    console.link("Go on editing").first.click()
    expect(console.field("Step name").last).to_have_value("half-done")
    console.sees("bake has been deleted on the edge")
    console.button("Save…").click()
    console.agree("Overwrite")
    stored = site.api.get(f"/{OVEN}")["state"]["programs"]["bake"]
    assert (stored["unit"], stored["steps"][0]["target"], stored["steps"][1]["name"]) == (
        "F",
        140,
        "half-done",
    )

    console.link("Go on editing").click()
    expect(console.field("Name")).to_have_value("anneal")
    console.button("Discard…").click()
    console.agree("Discard")
    expect(console.field("Name")).to_have_value("")
    expect(console.page.get_by_text("Unsaved edits.")).to_have_count(0)
