"""A drift proposal follows later evidence, and the finding follows its proposal. The verdicts are given."""

from types import SimpleNamespace

import pytest

from heatloop.fleet.monitoring.drift import Finding
from heatloop.fleet.monitoring.drift_watch import _DriftProgress
from heatloop.fleet.monitoring.stretches import Stretch
from heatloop.fleet.retuning.fits import FitData, StoredFit
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.topics import LoopId
from tests.support.agents import simulated_loop
from tests.support.supervisors import running_site

MODEL = reference_model("lab-heater")
FIT = StoredFit(
    time=0,
    source="",
    model=MODEL.model_copy(update={"gain": 1.5 * MODEL.gain}),
    good_enough=True,
    warnings={},
    notes=[],
    summary={},
    data=FitData(time=[], input=[], output=[], predicted=[]),
)
DRIFTED, UNCLEAR = Finding("drifted", "the gain has grown", FIT), Finding("unclear", "loads hid it")
MATCHES = Finding("matches", "the last heat-up matches the model")
LOOP = LoopId("plant1", "pi", "oven")


@pytest.fixture
def oven(tmp_path):
    device = {"kind": "simulated", "plant": "lab-heater", "initial": 55}
    table = simulated_loop(device=device, model="lab-heater", start={"mode": "auto", "setpoint": 55})
    with running_site(tmp_path, {"oven": table}) as site:
        watch = site.server.supervisor.drift

        def find(finding):
            status = watch._respond(LOOP, 1, finding, Stretch(0, 1))
            watch._progress.setdefault(LOOP, _DriftProgress()).status = status
            return status.proposal

        def told():
            return site.api.get(f"/loops/{LOOP}/performance")["drift"]["text"]

        yield SimpleNamespace(api=site.api, find=find, told=told)


def test_a_proposal_is_withdrawn_when_the_plant_matches_again_and_made_anew_if_it_drifts(oven):
    api, first = oven.api, oven.find(DRIFTED)
    own = api.post(f"/loops/{LOOP}/proposals", options={"method": "simc"})["id"]
    assert oven.told() == f"the gain has grown; proposal {first} is open"
    oven.find(UNCLEAR)
    assert api.get(f"/proposals/{first}")["state"] == "open"

    oven.find(MATCHES)
    assert f"proposal {first} is superseded (withdrawn, since the plant matches" in oven.told()
    assert "matches its present model again" in api.refused(f"/proposals/{first}/approve")["message"]
    assert api.get(f"/proposals/{own}")["state"] == "open"

    second = oven.find(DRIFTED)
    api.post(f"/proposals/{second}/approve", trial={"confirm_within": 86400, "band": 20})
    assert oven.told().endswith(f"proposal {second} was applied as a trial")
    api.post(f"/proposals/{second}/confirm")
    assert oven.told().endswith("is confirmed")
