"""The ranking, performance, policy and alarms."""

import re

from playwright.sync_api import expect

from tests.console.browser import HOSTILE
from tests.support.agents import Peer, simulated_loop

SPEED = 100
SWINGING = {"kind": "pid", "kp": 0.3, "ti": 4.5}
LOOPS = {
    "calm": simulated_loop(start={"mode": "auto", "setpoint": 25}),
    "swinging": simulated_loop(start={"mode": "auto", "setpoint": 50}, controller=SWINGING),
    "tripped": simulated_loop(limits={"max_temperature": 30}, start={"mode": "manual", "input": 100}),
}
CALM = "loops/plant1/pi/calm"


def test_the_worst_loop_comes_first_and_leads_to_its_figures(log_in):
    console = log_in("vera", "loops?match=plant1/pi/")
    names = [f"plant1/pi/{name}" for name in ("tripped", "swinging", "calm")]
    expect(console.page.locator("td:first-child")).to_have_text(names)
    console.row("plant1/pi/swinging").get_by_role("link").last.click()
    expect(console.page.locator(".tiles")).to_contain_text(re.compile(r"IAE[\d.]+\sK·s.*In auto100\s%"))
    expect(console.field("Retune")).to_be_disabled()


def test_a_policy_change_leaves_anothers_in_place(site, log_in):
    console = log_in(route=f"{CALM}/performance")
    console.field("Retune").select_option("apply")
    console.field("Deviation, K").fill("")
    site.api.http.put(f"/{CALM}/policy", json={"trial_band": 7}).raise_for_status()
    console.button("Save policy…").click()
    expect(console.dialog).to_contain_text("will retune this loop by itself")
    console.agree("Change policy")
    policy = site.api.get(f"/{CALM}/policy")
    assert (policy["retune"], policy["deviation"], policy["trial_band"]) == ("apply", None, 7)
    expect(console.field("Trial band, K")).to_have_value("7")


def test_an_alarm_is_acknowledged_shelved_and_unshelved(site, log_in):
    console = log_in("otto", "alarms")
    alarm = console.panel("Present").get_by_role("row").filter(has_text="plant1/pi/tripped")
    expect(console.page.get_by_role("link", name=re.compile(r"Alarms \d"))).to_be_visible()
    alarm.get_by_role("button", name="Acknowledge").click()
    expect(alarm).to_contain_text("by otto")

    alarm.get_by_role("button", name="Shelve…").click()
    console.agree("Shelve", Reason=HOSTILE)
    assert site.api.get("/alarms", loop="plant1/pi/tripped")["items"][0]["state"] == "shelved"
    expect(console.panel("History")).to_contain_text(HOSTILE)
    alarm.get_by_role("button", name="Unshelve").click()
    expect(alarm).not_to_contain_text("Shelved")


def test_a_large_fleet_is_paged_and_searched_and_an_agents_words_stay_text(site, log_in):
    state = site.api.get(f"/{CALM}")["state"] | {"input_unit": "<i>%</i>"}
    names = [f"zone-{number:03}" for number in range(120)]
    with Peer(site.broker.url, site="plant2", agent="big") as peer:
        peer.publish("status", {"online": True, "run": state["run"], "loops": names, "version": HOSTILE})
        for name in names:
            trip = {"code": "device", "reason": HOSTILE} if name == "zone-077" else None
            peer.publish(f"state/{name}", state | {"loop": name, "trip": trip})
        console = log_in("vera", "loops?match=plant2")
        console.sees("1–50 of 120")
    rows = console.row("plant2/big")
    expect(rows).to_have_count(50)
    expect(rows.first).to_contain_text(HOSTILE)
    console.button("Next").click()
    console.sees("51–100 of 120")
    console.field("Search").fill("*-07?")
    expect(rows).to_have_count(10)

    console.link("plant2/big/zone-077").click()
    expect(console.page.get_by_role("alert")).to_contain_text(HOSTILE)
    console.sees("There are no values to show.")
    expect(console.page.locator("main img, main i")).to_have_count(0)
    console.link("Agents").click()
    expect(console.row("plant2/big")).to_contain_text(HOSTILE)
