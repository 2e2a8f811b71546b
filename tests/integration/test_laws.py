"""Every law, designed on a model that is 20 % off, is pushed over real MQTT and holds a setpoint."""

from statistics import fmean
from typing import get_args

from heatloop.design import TuneOptions, tune
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.models import PlantModel
from tests.support.agents import simulated_loop
from tests.support.services import wait_until
from tests.support.supervisors import running_site

METHODS = {
    "optimal": {},
    "pole-placement": {},
    "on-off": {},
    "feedforward": {},
    "schedule": {"operating_points": (30, 1, 1, 1, 40, 1.2, 1, 1)},
    "split-range": {},
    "kalman": {},
    "lq": {},
    "inverse-dynamics": {},
    "smith": {},
    "mpc": {},
    "thermal": {"method": "optimal", "at": 33},
}
SETPOINT, PERIOD = 33, 0.5
BED = {"ambient": 20, "heating_rate": 0.01, "loss": 0.01, "sensor_lag": 2, "delay": 1, "temperature": 33}
BED |= {"element_capacity": 0.2, "element_conduction": 0.04, "wall_capacity": 1, "wall_conduction": 0.01}
THERMAL = PlantModel.model_validate({"thermal": BED, "input_range": (0, 100), "noise": 0.02})


def test_each_law_holds_a_setpoint(tmp_path):
    model = reference_model("air-heater")
    device = {"kind": "simulated", "plant": "air-heater", "gain": 1.2, "lags": 0.8, "delay": 1.2}
    devices = dict.fromkeys(METHODS, device) | {"split-range": device | {"cooler": 1.0}}
    # With a cooler the input is in per cent, from −100 to 100.
    in_percent = model.scaled(gain=0.05).model_copy(update={"input_unit": "%", "input_range": (-100, 100)})
    models = dict.fromkeys(METHODS, model) | {"split-range": in_percent, "thermal": THERMAL}
    table = THERMAL.model_dump(mode="json", exclude_none=True)
    devices["thermal"] = {"kind": "simulated", "model": table, "gain": 1.2}
    loops = {
        name: simulated_loop(period=PERIOD, device=each, controller=None) for name, each in devices.items()
    }
    laws = {
        name: tune(models[name], PERIOD, TuneOptions(**{"method": name} | more)).controller
        for name, more in METHODS.items()
    }
    kinds = {spec.model_fields["kind"].default for spec in get_args(get_args(Controller)[0])}
    assert {law.kind for law in laws.values()} == kinds

    with running_site(tmp_path, loops) as site:
        for name, law in laws.items():
            tuning = {
                "controller": law.model_dump(mode="json"),
                "model": models[name].model_dump(mode="json"),
            }
            site.api.post(f"/loops/plant1/pi/{name}/tuning", **tuning)
            site.api.post(f"/loops/plant1/pi/{name}/operate", mode="auto", setpoint=SETPOINT)
        supervisor = site.server.supervisor
        for live in supervisor.fleet.loops():

            def in_auto(live=live):
                series = supervisor.history.samples(live.id, 0, 2**62)
                outputs = series.output[series.mode == "auto"]
                return len(outputs) > 700 and outputs[500:700].tolist()

            outputs = wait_until(in_auto, f"{live.id} in auto", 120)
            state = supervisor.fleet.loop(live.id).state
            band = 3.0 if live.id.loop == "on-off" else 0.15
            assert (state.controller, state.trip) == (laws[live.id.loop], None)
            assert abs(fmean(outputs) - SETPOINT) < band / 3, live.id
            assert max(abs(each - SETPOINT) for each in outputs) < band, live.id
