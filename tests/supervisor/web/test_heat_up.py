"""Autotune by one heat-up, and what an agent that predates it gets."""

import pytest

from heatloop.design import tune
from heatloop.fleet.link import fleet
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState
from tests.support.agents import physical_loop
from tests.support.supervisors import running_site

SLOW = {"kind": "pid", "kp": 2.0, "ti": 100.0}
IN_AUTO = {"controller": SLOW, "start": {"mode": "auto", "setpoint": 150}}
LOOPS = {
    "running": physical_loop(**IN_AUTO),
    "off": physical_loop(),
    "weak": physical_loop(limits={"max_temperature": 280, "max_input": 20}),
    "old": physical_loop(**IN_AUTO),
}
MODEL = reference_model("hotend")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The loop `old` reports no features, as on an agent of the first release."""
    read_report = fleet.read_report

    def as_released(kind, payload):
        report = read_report(kind, payload)
        if isinstance(report, LoopState):
            return report.model_copy(update={"features": ()}) if report.loop == "old" else report
        if (state := getattr(report, "state", None)) and state.loop == "old":
            return report.model_copy(update={"state": state.model_copy(update={"features": ()})})
        return report

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fleet, "read_report", as_released)
        with running_site(tmp_path_factory.mktemp("heat-up"), LOOPS, speed=30) as site:
            yield site


def path(name):
    return f"/loops/plant1/pi/{name}"


def test_an_old_agent_is_not_asked_to_accept_a_changed_plant(site):
    assert "too old to accept a changed plant" in str(site.api.refused(f"{path('old')}/accept"))


def autotune(site, name, **request):
    return site.api.job(site.api.post(f"{path(name)}/autotune", **request)["id"])


def test_a_loop_in_auto_is_tuned_at_its_setpoint_and_goes_on_there(site):
    # A test that began in the loop's first seconds would find the heater all but cold and at rest.
    site.api.loop("plant1/pi/running", lambda loop: loop["reading"]["output"] > 50)
    job = autotune(site, "running")
    assert job["state"] == "done", job["error"]
    assert "when the test began" in job["result"]["warnings"]["not_at_rest"]
    assert any(step["text"].startswith("warning: The temperature was still") for step in job["steps"])
    assert "goes on in auto at 150 °C" in job["steps"][-1]["text"]
    state = site.api.get(path("running"))["state"]
    assert (state["mode"], state["setpoint"], state["controller"]["kind"]) == ("auto", 150, "thermal")
    assert state["model"]["thermal"]["temperature"] == 150
    site.api.loop("plant1/pi/running", lambda loop: abs(loop["reading"]["output"] - 150) < 0.5)


def test_a_trial_on_a_loop_that_is_off_leaves_it_off_and_says_so(site):
    job = autotune(site, "off", target=120, then="trial", trial={"confirm_within": 100_000})
    assert job["state"] == "done", job["error"]
    assert "judged only in auto" in job["steps"][-1]["text"]
    state = site.api.get(path("off"))["state"]
    assert (state["mode"], state["trial"]["state"]) == ("off", "running")


def test_a_target_out_of_reach_fails_with_the_edges_cause(site):
    job = autotune(site, "weak", target=250)
    assert job["state"] == "failed" and "250 °C is out of reach" in job["error"]
    state = site.api.get(path("weak"))["state"]
    assert (state["mode"], state["controller"]) == ("off", None)


@pytest.mark.parametrize(
    ("name", "request_body", "cause"),
    [
        ("weak", {"target": 300}, "not below limits.max_temperature"),
        ("weak", {"target": 100, "experiment": {"kind": "step", "end": 10}}, "give them or an experiment"),
        ("weak", {"cooling": True}, "give a target too"),
        ("old", {"target": 100}, "too old for the heat-up test"),
        ("old", {"experiment": {"kind": "heat-up", "target": 100}}, "too old for the heat-up test"),
    ],
)
def test_a_request_that_cannot_work_is_refused_before_anything_heats(site, name, request_body, cause):
    refusal = site.api.refused(f"{path(name)}/autotune", **request_body)
    assert refusal["status"] == 422 and cause in refusal["message"]


def test_without_a_target_an_older_agent_runs_the_step_and_the_job_suggests_one(site):
    id = site.api.post(f"{path('old')}/autotune")["id"]
    loop = site.api.loop("plant1/pi/old", lambda loop: loop["running"])
    assert loop["state"]["experiment"]["spec"]["kind"] == "step"
    site.api.post(f"/jobs/{id}/cancel")
    assert any("--target T" in step["text"] for step in site.api.job(id)["steps"])


def test_an_older_agent_gets_a_pid_and_the_linearisation_of_a_thermal_model(site):
    model = MODEL.model_dump(mode="json")
    preview = site.api.post(f"{path('old')}/design", model=model, options={"at": 150})
    assert preview["new"]["controller"]["kind"] == "pid" and "thermal" not in str(
        preview["new"]["controller"]
    )
    assert PlantModel(**preview["model"]).steady_input(150) == pytest.approx(MODEL.steady_input(150))
    assert "linearisation at 150 °C" in preview["notes"][-1]
    pushed = site.api.post(f"{path('old')}/tuning", controller=preview["new"]["controller"], model=model)
    assert "thermal" not in pushed["state"]["model"]


def test_no_route_sends_an_older_agent_what_it_cannot_read(site):
    law = tune(MODEL, 0.25).controller.model_dump(mode="json")
    within_a_pid = SLOW | {"period": 0.25, "warmup": {"model": MODEL.model_dump(mode="json")}}
    heat_up = {"kind": "heat-up", "target": 100}
    for route, body in [
        ("tuning", {"controller": law}),
        ("tuning", {"controller": within_a_pid}),
        ("proposals", {"controller": law, "model": law["model"]}),
        ("experiment", {"experiment": heat_up}),
    ]:
        assert "too old" in site.api.refused(f"{path('old')}/{route}", **body)["message"], route
