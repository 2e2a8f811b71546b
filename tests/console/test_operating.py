"""Running loops: roles, keyboard, conflicts, trips, programs and access."""

import threading

import pytest
from playwright.sync_api import expect

from tests.console.browser import HOSTILE
from tests.support.agents import simulated_loop
from tests.support.services import wait_until
from tests.support.supervisors import Api

SPEED = 20
LOOPS = {
    "oven": simulated_loop(),
    "kiln": simulated_loop(model="lab-heater"),
    "small": simulated_loop(limits={"max_temperature": 30}, start={"mode": "manual", "input": 100}),
}
OVEN, KILN = "loops/plant1/pi/oven", "loops/plant1/pi/kiln"
TABLET = {"viewport": {"width": 768, "height": 1024}, "has_touch": True, "is_mobile": True}


def state(site, loop=OVEN):
    return site.api.get(f"/{loop}")["state"]


def operate(site, **order):
    site.api.post(f"/{OVEN}/operate", **order)


@pytest.mark.parametrize(("user", "operates", "engineers"), [("vera", 0, 0), ("otto", 1, 0), ("ada", 1, 1)])
def test_controls_follow_the_role(log_in, user, operates, engineers):
    console = log_in(user, OVEN)
    expect(console.field("Temperature")).to_contain_text("°C")
    for name in ("Switch off", "Auto", "Set setpoint"):
        expect(console.button(name)).to_have_count(operates)
    for name in ("Experiment", "Identify", "Tune", "Access"):
        expect(console.link(name)).to_have_count(engineers)
    console.go("access")
    console.sees("Issue token…" if engineers else "There is no such page for your role.")


def test_by_keyboard_heating_is_confirmed_and_off_is_one_press(site, log_in):
    operate(site, mode="off")
    console = log_in("otto")
    keys = console.page.keyboard
    console.type_into(console.field("Search"), "ove")
    expect(console.row("plant1/pi/")).to_have_count(1)
    console.type_into(console.link("plant1/pi/oven"), "\n")

    console.type_into(console.button("Auto"), "\n")
    console.type_into(console.field("Setpoint, °C"), "55")
    keys.press("Escape")
    expect(console.button("Auto")).to_be_focused()
    assert state(site)["mode"] == "off"

    keys.press("Enter")
    keys.press("Control+a")
    keys.type("55\n")
    expect(console.button("Auto")).to_have_attribute("aria-pressed", "true")
    assert (state(site)["mode"], state(site)["setpoint"]) == ("auto", 55)

    console.tab_to(console.button("Switch off"))
    console.refreshed("/oven")  # the focus outlasts a refresh
    keys.press("Space")
    console.sees("plant1/pi/oven is off.")
    assert state(site)["mode"] == "off"


def test_typing_outlasts_refreshes_and_anothers_change_is_shown(site, log_in):
    operate(site, mode="auto", setpoint=50)
    console = log_in("otto", OVEN)
    box = console.field("New setpoint, °C")
    box.press_sequentially("6")
    operate(site, setpoint=45)
    console.sees("Someone else has set it to 45.0")
    console.page.keyboard.type("2\n")
    expect(console.dialog).to_contain_text("45.0 °C → 62.0 °C")

    operate(site, setpoint=47)
    console.button("Change setpoint").click()
    console.button("Close and look again").click()
    assert state(site)["setpoint"] == 47

    console.sees("Someone else has set it to 47.0")
    box.press("Enter")
    console.agree("Change setpoint", Reason=HOSTILE)
    assert state(site)["setpoint"] == 62
    console.link("Audit").click()
    expect(console.row(HOSTILE)).to_contain_text("47 °C → 62 °C")
    expect(console.page.locator("main img, main td b")).to_have_count(0)


def test_a_refusal_by_the_edge_is_shown_with_its_reason(site, log_in):
    operate(site, mode="manual", input=10)
    console = log_in("otto", OVEN)
    console.field("New manual output, %").fill("140")
    console.button("Set output").click()
    console.button("Change output").click()
    expect(console.dialog).to_contain_text("outside limits.min_input to max_input")
    assert state(site)["manual_input"] == 10


def test_a_trip_shows_its_reason_and_is_reset(site, log_in):
    small = site.api.loop("plant1/pi/small", lambda loop: loop["trip"] and loop["reading"]["output"] < 29)
    console = log_in("otto", "loops/plant1/pi/small")
    expect(console.page.get_by_role("alert")).to_contain_text(small["trip"]["reason"][1:])
    expect(console.button("Manual")).to_be_disabled()
    console.button("Reset…").click()
    console.agree("Reset trip")
    expect(console.button("Manual")).to_be_enabled()
    assert state(site, "loops/plant1/pi/small")["mode"] == "off"


def test_a_program_is_written_in_fahrenheit_previewed_started_and_steered(site, log_in):
    console = log_in(route=f"{KILN}/programs")
    console.link("New program").click()
    console.field("Name").fill("bake")
    console.button("Add a step").click()
    first, second = (console.page.get_by_role("group", name=f"Step {number}") for number in (1, 2))
    for step, entries in ((first, ("cool", "40", "", "600")), (second, (HOSTILE, "150", "36000", "600"))):
        for label, value in zip(("Step name", "Target", "Rate", "Soak"), entries, strict=True):
            step.get_by_label(label).fill(value)
    second.get_by_label("Move up").click()
    console.field("Unit").select_option("F")
    expect(first.get_by_label("Target, °F")).to_have_value("302")
    console.button("Preview").click()
    expect(console.panel("Preview")).to_contain_text("Step 1. The plant cannot heat this fast")

    console.button("Save…").click()
    console.agree("Save")
    stored = state(site, KILN)["programs"]["bake"]
    steps = [(step["target"], step["rate_per_hour"], step["soak"]) for step in stored["steps"]]
    assert (stored["unit"], steps) == ("F", [(302, 64800, 36000), (104, None, 36000)])

    console.button("Start…").click()
    expect(console.dialog).to_contain_text("up to 302 °F")
    console.agree("Start heating")
    console.sees(f"Step 1 of 2 ({HOSTILE})")
    console.button("Pause").click()
    console.button("Resume…").click()
    console.agree("Resume")
    console.button("Skip…").click()
    console.agree("Skip")
    console.sees("Step 2 of 2 (cool)")
    console.button("Stop…").click()
    assert state(site, KILN)["mode"] == "auto"
    console.agree("Stop")
    console.sees("Stopped by ada.")
    assert state(site, KILN)["mode"] == "off"


def test_editing_keeps_every_setting_and_warns_of_anothers_edit(site, log_in):
    steps = [
        {"heat": False, "until": {"below": 70.5}, "timeout": 100},
        {"target": 50, "ramp": 125, "soak": 7, "pause": True, "repeat": {"from_step": 1, "times": 2}},
    ]
    program = {"unit": "C", "steps": steps, "holdback": 2, "guaranteed_soak": False, "end": "hold"}
    program |= {"max_wait": 5000, "power_fail": {"policy": "resume", "within": 77}}
    path = f"/{KILN}/programs/batch"
    original = site.api.http.put(path, json={"program": program}).json()["programs"]["batch"]
    console = log_in(route=f"{KILN}/programs?name=batch")
    console.field("Holdback, °C").fill("4")
    site.api.http.put(path, json={"program": program | {"end": "off"}}).raise_for_status()
    console.sees("batch has been changed on the edge since you opened it")
    console.button("Save…").click()
    console.agree("Overwrite")
    assert state(site, KILN)["programs"]["batch"] == original | {"holdback": 4}


def test_users_and_tokens(site, log_in):
    console = log_in(route="access")
    console.button("Add user…").click()
    console.field("Role").select_option("operator")
    console.agree("Add user", Name="nina")
    expect(console.panel("Users").get_by_role("row").filter(has_text="nina")).to_contain_text("Operator")

    console.button("Issue token…").click()
    console.field("User").select_option("nina")
    console.field("Label").fill(HOSTILE)
    console.button("Issue token").click()
    nina = Api(site.server.url, console.field("Token").input_value())
    assert nina.get("/session")["role"] == "operator"
    console.button("Close").click()
    console.row(HOSTILE).get_by_role("button", name="Revoke…").click()
    console.agree("Revoke token")
    assert nina.http.get("/session").status_code == 401


def test_an_ended_session_asks_for_a_login_and_keeps_the_entries(log_in):
    console = log_in(route=f"{KILN}/programs?new=1")
    console.field("Name").fill("half-done")
    console.page.context.clear_cookies()
    console.sees("Your session has ended.")
    console.enter("ada", "not the password")
    expect(console.page.get_by_role("alert")).to_contain_text("password")
    console.enter("ada")
    expect(console.field("Name")).to_be_visible()
    expect(console.field("Name")).to_have_value("half-done")
    console.button("Log out").click()
    expect(console.button("Log in")).to_be_visible()


def test_every_view_fits_a_tablet_and_labels_its_controls(log_in):
    console = log_in(route=KILN, **TABLET)
    unlabelled = """() => [...document.querySelectorAll("input, select, button")]
        .filter(each => !each.labels.length && !each.ariaLabel && !(each.matches("button") && each.innerHTML))
        .map(each => each.outerHTML)"""

    def check():
        assert console.page.evaluate("document.documentElement.scrollWidth") <= 768, console.page.url
        assert console.page.evaluate(unlabelled) == []

    for tab in console.page.get_by_role("navigation", name="Loop").get_by_role("link").all_inner_texts():
        console.tab(tab)
        expect(console.button("Switch off")).to_be_in_viewport()
        check()
    for section in ("Fleet", "Alarms", "Proposals", "Agents", "Audit", "Access"):
        console.page.get_by_role("navigation", name="Sections").get_by_role("link", name=section).tap()
        expect(console.page.get_by_role("heading", level=1)).to_have_text(section)
        expect(console.page.get_by_text("Loading…")).to_have_count(0)
        check()


def test_off_is_one_press_in_a_dialog_too(site, log_in):
    operate(site, mode="auto", setpoint=50)
    console = log_in("otto", OVEN)
    console.button("Manual").click()
    console.agree("Switch off")
    console.sees("plant1/pi/oven is off.")
    assert state(site)["mode"] == "off"


def test_off_does_not_wait_behind_a_hung_store(site, log_in, monkeypatch):
    operate(site, mode="auto", setpoint=50)
    console = log_in("otto", OVEN)
    history, hung, released = site.server.supervisor.history, [], threading.Event()
    trend = history.trend

    def hang(*arguments):
        hung.append(arguments)
        released.wait()
        return trend(*arguments)

    monkeypatch.setattr(history, "trend", hang)
    try:
        for span in ("5 min", "15 min", "1 h", "8 h", "1 d", "7 d", "30 d"):
            console.button(span).click()
        wait_until(lambda: len(hung) >= 6, "all of the browser's connections to hang")
        console.button("Switch off").click()
        # Sooner than the minute after which the console gives a read up.
        wait_until(lambda: state(site)["mode"] == "off", "the loop to be off", 45)
    finally:
        released.set()


def test_gains_are_tried_with_no_model_and_a_setpoint_follows_a_signal(site, log_in):
    operate(site, mode="off")
    console = log_in(route=f"{OVEN}/tune")
    console.field("Kp, %/K").fill("2.5")
    console.button("Try them…").click()
    console.agree("Start trial", **{"Confirm within, min": "10000"})
    console.button("Confirm").click()
    console.sees("The edge has confirmed the new tuning.")
    assert state(site)["controller"]["kp"] == 2.5

    console.tab("Faceplate")
    console.button("Follow a signal…").click()
    console.agree("Follow", Signal="kiln.output", Bias="5")
    assert state(site)["follow"] == {"signal": "kiln.output", "ratio": 1, "bias": 5}
    console.button("Stop following…").click()
    console.agree("Stop following")
    assert state(site)["follow"] is None
