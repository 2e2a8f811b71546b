"""The guard, versions and proposals, on the real agent."""

import signal

import pytest

from heatloop_edge.plants import reference_model
from tests.support.agents import simulated_loop
from tests.support.services import wait_until
from tests.support.supervisors import LocalSupervisor, running_site

MODEL = reference_model("air-heater").model_dump(mode="json")
LONG = {"confirm_within": 86400, "band": 20}
SIMC = {"method": "simc"}


def pid(kp, ti=23.0):
    return {"kind": "pid", "period": 1.0, "kp": kp, "ti": ti}


GENTLE, BRISK, THIN, UNSTABLE = pid(0.3), pid(0.8), pid(2.2), pid(8.0)


def heater(**changes):
    table = {
        "device": {"kind": "simulated", "plant": "air-heater", "initial": 32},
        "limits": {"max_temperature": 80, "max_input": 4},
        "start": {"mode": "auto", "setpoint": 32},
        "controller": GENTLE,
        "model": "air-heater",
    }
    return simulated_loop(**table | changes)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    names = ["guarded", "shared", "rolled", "previewed", "kept", "lapsed", "rivals", "wrong"]
    loops = {name: heater() for name in names} | {"bare": heater(model=None)}
    with running_site(tmp_path_factory.mktemp("retuning"), loops) as site:
        yield site


def path(name):
    return f"/loops/plant1/pi/{name}"


def gain(api, name):
    return api.get(path(name))["state"]["controller"]["kp"]


def ended(api, id):
    return wait_until(
        lambda: (each := api.get(f"/proposals/{id}"))["state"] not in ("open", "trial") and each
    )


def test_the_guard_stands_before_typed_gains(site):
    api, tuning = site.api, path("guarded") + "/tuning"
    assert "Ms is" in api.refused(tuning, controller=THIN)["message"]
    assert api.refused(tuning, controller=THIN, override="  ")["error"] == "unsafe"
    assert "unstable" in api.refused(tuning, controller=UNSTABLE, override="trust me")["message"]
    assert (
        "unstable" in api.refused(tuning, controller=UNSTABLE, forget_model=True, reason="a trick")["message"]
    )
    assert "unstable" in api.refused(tuning, model=MODEL | {"gain": 100})["message"]
    assert "period of 2 s" in api.refused(tuning, controller=BRISK | {"period": 2})["message"]
    assert "heater output is in W" in api.refused(tuning, model=MODEL | {"input_unit": "W"})["message"]
    assert "give a reason" in api.refused(tuning, forget_model=True)["message"]
    assert gain(api, "guarded") == 0.3

    assert api.post(tuning, controller=THIN, override="a short test")["check"]["overridden"]
    applied, *refused = api.get("/audit", target="plant1/pi/guarded")
    assert [each["outcome"] for each in refused] == ["refused"] * 8
    assert applied["reason"] == "override: a short test" and "margins overridden" in applied["detail"]
    assert (applied["before"]["controller"]["kp"], applied["after"]["controller"]["kp"]) == (0.3, 2.2)


def test_without_a_model_gains_are_unchecked_and_no_rollback_escapes_a_later_model(site):
    api = site.api
    api.post(path("bare") + "/operate", mode="off")
    check = api.post(path("bare") + "/tuning", controller=UNSTABLE)["check"]
    assert not check["checked"] and "unchecked" in check["text"]
    assert "has no model" in api.refused(path("bare") + "/design")["message"]
    api.post(path("bare") + "/tuning", controller=BRISK, model=MODEL)
    assert "unstable" in api.refused(path("bare") + "/rollback", override="it ran before")["message"]
    state = api.post(path("bare") + "/rollback", to=1)["state"]
    assert (state["controller"]["kp"], state["model"]["input_range"]) == (0.3, [0, 4])


def test_two_engineers_cannot_overwrite_each_other_unknowingly(site):
    ada, bob = (site.server.add_user(name, "engineer") for name in ("ada", "bob"))
    tuning = path("shared") + "/tuning"
    ada.post(tuning, controller=BRISK, based_on=1, reason="too slow")
    for seen in (1, None):
        refusal = bob.refused(tuning, controller=pid(0.5), based_on=seen)
        assert refusal["error"] == "conflict" and "version 2, by ada (too slow)" in refusal["message"]
    assert bob.refused(path("shared") + "/rollback")["error"] == "conflict"
    assert bob.post(tuning, controller=pid(0.5), based_on=2)["version"]["number"] == 3


def test_versions_diff_and_a_rollback_that_skips_a_reverted_trial(site):
    api, loop = site.api, path("rolled")
    api.post(f"{loop}/tuning", controller=BRISK)
    assert api.get(f"{loop}/diff") == [{"setting": "controller.kp", "old": 0.3, "new": 0.8}]
    api.post(f"{loop}/tuning", controller=pid(0.5), trial=LONG)
    assert "a trial is running" in api.refused(f"{loop}/tuning", controller=pid(0.6))["message"]
    api.post(f"{loop}/trial/revert")
    api.post(f"{loop}/rollback")
    versions = api.get(f"{loop}/versions")[::-1]
    assert [(each["source"], each["controller"]["kp"], each["trial"]) for each in versions] == [
        ("edge", 0.3, None),
        ("push", 0.8, None),
        ("push", 0.5, "reverted"),
        ("revert", 0.8, None),
        ("rollback", 0.3, None),
    ]
    assert api.get(f"{loop}/diff", old=1, new=5) == []
    assert api.refused(f"{loop}/rollback", to=9)["status"] == 404


def test_a_preview_sets_old_against_new_within_the_loops_limits(site):
    gentle, fast = (site.api.post(path("previewed") + "/design", options={"ms": ms}) for ms in (1.3, 1.8))
    assert gentle["new"]["check"]["margins"]["ms"] <= 1.31 < fast["new"]["check"]["margins"]["ms"] <= 1.81
    assert all(fast["new"]["step"][key] < fast["old"]["step"][key] for key in ("iae", "settling"))
    assert fast["model"]["input_range"] == [0, 4] and max(fast["new"]["setpoint_response"]["input"]) <= 4
    assert min(fast["old"]["load_response"]["output"]) < min(fast["new"]["load_response"]["output"]) < 32
    wild = site.api.post(path("previewed") + "/design", controller=UNSTABLE)["new"]
    assert not wild["check"]["allowed"] and wild["step"]["settling"] is None
    assert gain(site.api, "previewed") == 0.3


def test_a_proposal_is_approved_tried_and_confirmed(site):
    api = site.api
    proposal = api.post(path("kept") + "/proposals", options=SIMC, reason="sluggish")
    at = f"/proposals/{proposal['id']}"
    assert api.refused(f"{at}/confirm")["error"] == "conflict"
    assert api.post(f"{at}/approve", trial=LONG)["state"] == "trial"
    assert api.refused(f"{at}/approve")["error"] == "conflict"
    assert api.post(f"{at}/confirm")["state"] == "confirmed"
    assert gain(api, "kept") == proposal["preview"]["new"]["controller"]["kp"]
    version = api.get(path("kept") + "/versions")[0]
    assert (version["source"], version["trial"]) == ("proposal", "confirmed")


def test_a_trial_that_is_not_confirmed_lapses(site):
    proposal = site.api.post(path("lapsed") + "/proposals", options=SIMC)
    site.api.post(f"/proposals/{proposal['id']}/approve", trial={"confirm_within": 5})
    proposal = ended(site.api, proposal["id"])
    assert (proposal["state"], proposal["outcome"]) == ("reverted", "it was not confirmed in time")
    assert gain(site.api, "lapsed") == 0.3


def test_a_proposal_passes_the_guard_and_yields_to_a_newer_tuning(site):
    api = site.api
    thin, spare = (api.post(path("rivals") + "/proposals", controller=THIN)["id"] for _ in range(2))
    assert api.refused(f"/proposals/{thin}/approve")["error"] == "unsafe"
    assert api.post(f"/proposals/{spare}/reject", reason="too thin")["state"] == "rejected"
    api.post(path("rivals") + "/tuning", controller=BRISK)
    assert "superseded" in api.refused(f"/proposals/{thin}/approve", override="go on")["message"]
    assert [each["id"] for each in api.get("/proposals", loop="plant1/pi/rivals", state="rejected")] == [
        spare
    ]


def test_a_trial_on_a_wrong_model_that_ends_while_the_supervisor_is_down(site, tmp_path):
    server = LocalSupervisor(tmp_path, site.broker.url, ingest=False)
    with server:
        server.api.loop("plant1/pi/wrong", lambda loop: loop["online"])
        id = server.api.post(path("wrong") + "/proposals", model=MODEL | {"gain": 0.3}, options=SIMC)["id"]
        server.api.post(f"/proposals/{id}/approve", trial=LONG)
    site.api.loop("plant1/pi/wrong", lambda loop: (loop["state"]["trial"] or {}).get("state") == "reverted")
    with server:
        proposal = ended(server.api, id)
        assert proposal["state"] == "reverted" and "confirmed in time" not in proposal["outcome"]
        assert server.api.get(path("wrong") + "/versions")[0]["model"]["gain"] == 3.5


def test_an_unanswered_push_is_audited_as_such(site, tmp_path):
    with LocalSupervisor(tmp_path, site.broker.url, ingest=False, reply_timeout=0.3) as server:
        server.api.loop("plant1/pi/previewed", lambda loop: loop["online"])
        site.agent.process.send_signal(signal.SIGSTOP)
        try:
            refusal = server.api.refused(path("previewed") + "/tuning", controller=GENTLE)
        finally:
            site.agent.process.send_signal(signal.SIGCONT)
        assert (refusal["status"], refusal["error"]) == (504, "no-reply")
        assert server.api.get("/audit")[0]["outcome"] == "unanswered"
