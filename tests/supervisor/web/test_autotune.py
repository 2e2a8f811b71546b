import pytest

from tests.support.agents import simulated_loop
from tests.support.supervisors import LocalSupervisor, running_site

SIMC = {"method": "simc"}
ENDLESS = {"kind": "step", "start": 1, "end": 2, "hold": 200_000, "max_duration": 500_000}


def heater(**device):
    return simulated_loop(
        device={"kind": "simulated", "plant": "air-heater", "initial": 28.5} | device,
        limits={"max_temperature": 80, "max_input": 5},
        start={"mode": "manual", "input": 1},
        controller={"kind": "pid", "kp": 0.3, "ti": 23},
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    loops = {name: heater() for name in ("usual", "early", "hot", "stopped")} | {"noisy": heater(noise=0.5)}
    with running_site(tmp_path_factory.mktemp("autotune"), loops, speed=100) as site:
        yield site


def start(api, name, **request):
    return api.post(f"/loops/plant1/pi/{name}/autotune", **request)["id"]


def state(api, name):
    return api.get(f"/loops/plant1/pi/{name}")["state"]


def test_with_no_settings_it_finds_the_plant_and_pushes_the_optimal_tuning(site):
    job = site.api.job(start(site.api, "usual"))
    assert job["state"] == "done", job["error"]
    now = state(site.api, "usual")
    assert now["controller"] == job["result"]["controller"] and now["mode"] == "manual"
    assert now["model"]["gain"] == pytest.approx(3.5, rel=0.05) and now["model"]["input_range"] == [0, 5]
    assert job["result"]["margins"]["ms"] <= 1.61
    assert site.api.get("/loops/plant1/pi/usual/versions")[0]["source"] == "autotune"


def test_it_ends_a_long_experiment_once_the_model_is_good_and_can_leave_a_proposal(site):
    experiment = {
        "kind": "prbs",
        "centre": 2,
        "amplitude": 1,
        "hold": 60,
        "order": 10,
        "max_duration": 100_000,
    }
    job = site.api.job(start(site.api, "early", experiment=experiment, options=SIMC, then="propose"))
    assert job["state"] == "done", job["error"]
    ending = site.api.get("/audit", target="plant1/pi/early", action="end-experiment")[0]
    assert (ending["reason"], ending["after"]["experiment"]["state"]) == ("the model is sure enough", "done")
    proposal = site.api.get(f"/proposals/{job['result']['proposal']}")
    assert proposal["state"] == "open" and len(proposal["fit"]["data"]["predicted"]) > 50
    assert state(site.api, "early")["controller"]["kp"] == 0.3


@pytest.mark.parametrize(
    ("name", "experiment", "reason"),
    [
        ("noisy", {"end": 1.05, "hold": 40}, "old gains stay"),
        ("hot", {"end": 4, "hold": 40, "max_temperature": 31}, "above its max_temperature"),
    ],
)
def test_a_noisy_or_cut_short_experiment_is_refused_and_the_old_gains_stay(site, name, experiment, reason):
    job = site.api.job(start(site.api, name, experiment={"kind": "step", **experiment}))
    assert job["state"] == "failed" and reason in job["error"]
    assert (state(site.api, name)["controller"]["kp"], state(site.api, name)["model"]) == (0.3, None)
    assert site.api.get("/audit", target=f"plant1/pi/{name}")[0]["detail"] == job["error"]


def test_a_wrong_method_or_model_is_refused_before_anything_heats(site):
    for request in ({"options": {"method": "magic"}}, {"model": "magic"}):
        assert "magic" in site.api.refused("/loops/plant1/pi/stopped/autotune", **request)["message"]


def test_cancelling_or_stopping_the_supervisor_aborts_the_experiment(site, tmp_path):
    def running(api):
        id = start(api, "stopped", experiment=ENDLESS, end_early=False)
        api.loop("plant1/pi/stopped", lambda loop: loop["running"] == ["experiment"])
        return id

    id = running(site.api)
    assert f"job {id}, is running" in site.api.refused("/loops/plant1/pi/stopped/autotune")["message"]
    site.api.post(f"/jobs/{id}/cancel")
    assert state(site.api, "stopped")["experiment"]["state"] == "aborted"
    assert site.api.job(id)["state"] == "cancelled"

    with LocalSupervisor(tmp_path, site.broker.url, ingest=False) as other:
        other.api.loop("plant1/pi/stopped", lambda loop: loop["online"] and not loop["running"])
        running(other.api)
        site.api.loop("plant1/pi/stopped", lambda loop: loop["running"])
    assert site.api.loop("plant1/pi/stopped", lambda loop: not loop["running"])["mode"] != "auto"


def test_an_agent_that_restarts_cuts_it_short(tmp_path):
    with running_site(tmp_path, {"oven": heater()}) as site:
        id = start(site.api, "oven", experiment=ENDLESS, end_early=False)
        site.api.loop(until=lambda loop: loop["running"])
        site.agent.kill()
        site.agent.start()
        assert "cut short" in site.api.job(id)["error"]
