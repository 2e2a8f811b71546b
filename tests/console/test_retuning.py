"""From an experiment to a confirmed tuning and back."""

import re
from datetime import UTC, datetime
from pathlib import Path

import pytest
from playwright.sync_api import expect

from heatloop.design import METHODS
from heatloop_edge.plants import find_heater, reference_model
from tests.console.browser import HOSTILE
from tests.support.agents import simulated_loop
from tests.support.heater_logs import heater_log

SPEED = 100
AT_REST = {"mode": "manual", "input": 0}
LOOPS = {
    "oven": simulated_loop(start=AT_REST),
    "fresh": simulated_loop(start=AT_REST),
    "known": simulated_loop(model="lab-heater", start={"mode": "auto", "setpoint": 60}),
    "mixed-up": simulated_loop(model="lab-heater", start={"mode": "auto", "setpoint": 60}),
}
STEP_TEST = Path(__file__).parents[2] / "examples" / "step-test.csv"
TRUE_GAIN = reference_model("lab-heater").gain


def state(site, name):
    return site.api.get(f"/loops/plant1/pi/{name}")["state"]


def new_value(console, row):
    return console.row(row).get_by_role("cell").last


def fitted_gain(console):
    cell = console.panel("Model").get_by_role("row").filter(has_text="Gain").get_by_role("cell").nth(1)
    return float(cell.inner_text().split()[0])


def start_trial(console):
    console.button("Approve for a trial…").click()
    console.agree("Start trial", **{"Confirm within, min": "10000", "Reason": "faster"})
    console.sees("A new tuning is on trial.")


def test_experiment_slider_approval_confirmation_and_rollback(site, log_in):
    first = state(site, "oven")["controller"]
    console = log_in()
    console.link("plant1/pi/oven").click()

    console.tab("Experiment")
    for label, value in {"Start, %": "0", "End, %": "40", "Hold": "250"}.items():
        console.panel("Experiment").get_by_label(label, exact=True).fill(value)
    console.button("Start experiment…").click()
    expect(console.dialog).to_contain_text("takes over the heater")
    assert state(site, "oven")["experiment"] is None
    console.agree("Start heating")
    console.sees("The step experiment is done.")
    ended = state(site, "oven")["experiment"]["ended"] / 1e9
    site.api.loop(until=lambda loop: loop["reading"]["time"] > ended + 1)

    console.link("Identify from it").click()
    console.sees("The model is good enough to tune from.")
    assert fitted_gain(console) == pytest.approx(TRUE_GAIN, rel=0.05)

    console.link("Tune with this model").click()
    expect(console.button("Approve for a trial…")).to_be_enabled()
    kp, chart = new_value(console, "Kp"), console.page.locator(".comparison canvas").nth(2)
    kp_before, drawn_before = kp.inner_text(), chart.evaluate("canvas => canvas.toDataURL()")
    console.field("Robustness").press("Home")
    console.field("Robustness").press("ArrowRight")
    expect(console.button("Approve for a trial…")).to_be_enabled()
    assert float(new_value(console, "Sensitivity peak").inner_text()) <= 1.15
    assert kp.inner_text() != kp_before
    assert chart.evaluate("canvas => canvas.toDataURL()") != drawn_before
    console.sees("The guard allows this tuning.")
    shown = float(kp.inner_text().split()[0])

    start_trial(console)
    timer = console.page.get_by_role("timer")
    expect(timer).to_contain_text(re.compile(r"6\sd"))
    expect(console.panel("Model")).to_contain_text("95 % interval")
    console.button("Confirm").click()
    console.sees("Confirmed on the edge.")
    confirmed = state(site, "oven")
    assert confirmed["trial"]["state"] == "confirmed"
    assert confirmed["controller"]["kp"] == pytest.approx(shown, rel=1e-3)

    console.link("plant1/pi/oven").click()
    console.tab("Versions")
    console.button("Roll back…").click()
    row = console.dialog.get_by_role("row").filter(has_text="controller.kp")
    assert float(row.get_by_role("cell").nth(1).inner_text().split()[0]) == pytest.approx(shown, rel=1e-3)
    console.agree("Roll back", Reason="the old one will do")
    expect(console.row("In force")).to_contain_text("Rollback by ada")
    assert state(site, "oven")["controller"] == first

    console.link("Audit").click()
    expect(console.row("the old one will do")).to_contain_text("ada")


def test_a_range_is_picked_by_dragging_or_by_keyboard_and_exported(site, log_in):
    experiment = {"kind": "step", "start": 0, "end": 30, "hold": 200}
    site.api.post("/loops/plant1/pi/oven/experiment", experiment=experiment)
    console = log_in(route="loops/plant1/pi/oven/identify", timezone_id="UTC")
    status = site.api.loop(until=lambda loop: not loop["running"])["state"]["experiment"]
    site.api.loop(until=lambda loop: loop["reading"]["time"] > status["ended"] / 1e9 + 1)
    expect(console.button("Identify")).to_be_disabled()

    console.refreshed("/trend", 1)
    area = console.page.locator(".u-over").first
    box = area.bounding_box()
    area.drag_to(
        area,
        source_position={"x": box["width"] / 2, "y": 50},
        target_position={"x": box["width"] - 1, "y": 50},
    )
    since, until = (datetime.fromisoformat(console.field(end).input_value()) for end in ("From", "To"))
    assert (until - since).total_seconds() == pytest.approx(30, abs=3)
    with console.page.expect_download() as download:
        console.link("Export CSV").click()
    assert "output" in Path(download.value.path()).read_text().splitlines()[0]

    console.button("Clear").click()
    for label, time in (("From", status["started"] / 1e9), ("To", status["ended"] / 1e9 + 1)):
        moment = datetime.fromtimestamp(time, UTC)
        console.page.locator("main").focus()
        console.type_into(console.field(label), f"{moment:%m%d%Y%I%M%S%p}"[:-1])
    console.type_into(console.button("Identify"), "\n")
    assert fitted_gain(console) == pytest.approx(TRUE_GAIN, rel=0.1)


def test_an_upload_asks_for_the_columns_that_it_cannot_tell(log_in):
    rows = [line.split(",") for line in STEP_TEST.read_text().splitlines()[1:]]
    text = "time,heater A,heater B,temperature\n" + "".join(
        f"{row[0]},{number % 7},{row[1]},{row[2]}\n" for number, row in enumerate(rows)
    )
    console = log_in(route="loops/plant1/pi/oven/identify")
    file = {"name": "<img src=x onerror=alert(1)>.csv", "mimeType": "text/csv", "buffer": text.encode()}
    console.field("Log file").set_input_files(file)
    console.button("Identify from the file").click()
    expect(console.page.get_by_role("alert")).to_contain_text("the heater output column")
    expect(console.field("Heater output column")).to_be_focused()
    offered = console.page.locator("datalist option").evaluate_all("all => all.map(each => each.value)")
    assert {"heater A", "heater B"} <= set(offered)

    console.field("Heater output column").fill("heater B")
    console.button("Identify from the file").click()
    console.sees("The model is good enough to tune from.")
    expect(console.panel("Model")).to_contain_text(file["name"])


def test_a_heat_up_is_fitted_as_a_thermal_model_at_the_working_temperature(log_in):
    log = heater_log(find_heater("reflow-oven"), "pulse")
    rows = "".join(
        f"{row[0]},{row[1]},{row[2]}\n" for row in zip(log.time, log.input, log.output, strict=True)
    )
    text = f"time (s),heater (%),temperature (C)\n{rows}"
    console = log_in(route="loops/plant1/pi/oven/identify")
    console.field("Structure").select_option("thermal")
    console.field("Working temperature, °C").fill("180")
    console.field("Log file").set_input_files(
        {"name": "a.csv", "mimeType": "text/csv", "buffer": text.encode()}
    )
    console.button("Identify from the file").click()
    console.sees("The model is good enough to tune from.")
    expect(console.panel("Model")).to_contain_text(re.compile(r"Holding output\s*[23]\d\.\d+\s%"))
    expect(console.panel("Model")).to_contain_text(re.compile(r"Working temperature\s*180"))


def test_an_upload_asks_at_once_for_its_step_and_its_scale(log_in):
    rows = (f"{t},{20_000 + 60_000 * (1 - 0.95 ** max(t - 3, 0)):.0f}\n" for t in range(150))
    file = {"name": "step.csv", "mimeType": "text/csv", "buffer": f"time,temp\n{''.join(rows)}".encode()}
    console = log_in(route="loops/plant1/pi/oven/identify")
    console.field("Log file").set_input_files(file)
    console.button("Identify from the file").click()
    expect(console.page.get_by_role("alert")).to_contain_text("or the heater output step if the log starts")
    expect(console.page.get_by_role("alert")).to_contain_text("the degrees per count, such as 0.001")

    console.field("Heater output step").fill("0, 30")
    console.field("Heater output range").fill("0, 255")
    console.field("Degrees per count").fill("0.001")
    console.button("Identify from the file").click()
    assert fitted_gain(console) == pytest.approx(2, rel=0.01)


def test_typed_gains_meet_the_guard_and_every_method_is_offered(site, log_in):
    console = log_in(route="loops/plant1/pi/known/tune")
    offered = console.field("Method").locator("option").evaluate_all("all => all.map(each => each.value)")
    assert offered == [*METHODS, "typed"]
    for method in METHODS:  # each draws its own options from the API's schema
        console.field("Method").select_option(method)

    console.field("Method").select_option("typed")
    console.field("Kp, %/K").fill("900")
    console.field("Kp, %/K").press("Tab")
    console.sees("The loop is unstable on the model.")
    expect(console.button("Approve for a trial…")).to_be_disabled()

    console.field("Method").select_option("lq")
    expect(new_value(console, "Law")).to_have_text("LQ")
    start_trial(console)
    console.link("plant1/pi/known").click()
    expect(console.panel("Controller")).to_contain_text(re.compile("LQ.*It reports.*Estimate.*Load"))
    console.button("Revert").click()
    console.sees("The last trial was reverted.")
    assert state(site, "known")["controller"]["kind"] == "pid"


def test_a_log_of_another_heater_is_questioned_and_can_be_rolled_back(site, log_in):
    header, *lines = STEP_TEST.read_text().splitlines()
    rows = (line.split(",") for line in lines)
    text = "\n".join(
        [header, *(f"{3 * float(time)},{float(heater) / 10},{value}" for time, heater, value in rows)]
    )
    console = log_in(route="loops/plant1/pi/mixed-up/identify")
    console.field("Log file").set_input_files(
        {"name": "other.csv", "mimeType": "text/csv", "buffer": text.encode()}
    )
    console.button("Identify from the file").click()
    console.link("Tune with this model").click()
    console.sees("The guard questions this model.")
    console.button("Apply with no trial…").click()
    console.sees("Is this model of this heater?")
    console.agree("Apply", Override="it is the same heater")
    console.sees("The edge has applied it, as version 2.")
    back = site.api.post("/loops/plant1/pi/mixed-up/rollback", based_on=2)["state"]
    assert (back["controller"]["kp"], back["model"]["gain"]) == (3, TRUE_GAIN)


def test_a_tuning_changed_by_another_is_not_overwritten(site, log_in):
    console = log_in(route="loops/plant1/pi/known/tune")
    console.button("Apply with no trial…").click()
    version = site.api.get("/loops/plant1/pi/known")["version"]
    theirs = {"kind": "pid", "period": 1, "kp": 2.5, "ti": 70}
    site.api.post("/loops/plant1/pi/known/tuning", controller=theirs, based_on=version, reason=HOSTILE)
    console.button("Apply").click()
    expect(console.dialog).to_contain_text("Changed meanwhile.")
    expect(console.dialog).to_contain_text(HOSTILE)
    expect(console.button("Apply")).to_be_disabled()
    assert state(site, "known")["controller"]["kp"] == 2.5


def test_autotune_is_aborted_and_then_run_to_a_proposal(site, log_in):
    console = log_in(route="loops/plant1/pi/fresh/experiment")
    autotune = console.panel("Autotune")
    autotune.get_by_text("Its experiment").click()
    autotune.get_by_label("Kind of experiment").select_option("step")
    autotune.get_by_label("End, %", exact=True).fill("1")
    autotune.get_by_label("Hold").fill("7000")
    console.button("Start autotune…").click()
    console.agree("Start heating")
    console.button("Abort").click()
    console.sees("Autotune cancelled.")
    assert state(site, "fresh")["experiment"]["state"] == "aborted"

    autotune.get_by_label("End, %", exact=True).fill("40")
    autotune.get_by_label("Hold").fill("250")
    console.button("Start autotune…").click()
    console.agree("Start heating")
    console.page.get_by_role("link", name=re.compile(r"Proposal \d")).click()
    console.button("Reject…").click()
    console.agree("Reject", Reason=HOSTILE)
    console.sees(f"Rejected. {HOSTILE}")


def test_a_saved_proposal_outside_the_margins_needs_an_override(site, log_in):
    known = "/loops/plant1/pi/known"
    gains = {"kind": "pid", "period": 1, "kp": 1.6, "ti": 9}
    proposal = site.api.post(f"{known}/proposals", controller=gains)["id"]
    console = log_in(route=f"proposals/{proposal}")
    console.sees("The guard refuses this tuning.")
    console.button("Approve…").click()
    console.agree("Start trial", Override="a slow swing does no harm", **{"Confirm within, min": "10000"})
    expect(console.panel("Trend")).to_be_visible()
    assert site.api.get(f"{known}/versions")[0]["check"]["overridden"]
    console.button("Revert").click()
    console.sees("Reverted. By ada.")
