"""Heat-ups as evidence of drift, with the real agent, broker and store."""

from heatloop.design import tune
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.topics import LoopId
from tests.support.agents import physical_loop
from tests.support.services import wait_until
from tests.support.supervisors import running_site

PERIOD = 0.5


def loops():
    model = reference_model("reflow-oven")
    controller = tune(model, PERIOD).controller.model_dump(mode="json", exclude_none=True)
    device = {"kind": "simulated", "plant": "reflow-oven"}
    # A heater that is slower in every way may be taken for a weaker one, which is never retuned unasked.
    changes = {"sound": {}, "worn": {"gain": 0.7}, "light": {"lags": 0.6}}
    return {
        name: physical_loop("reflow-oven", device=device | change, model="reflow-oven", controller=controller)
        for name, change in changes.items()
    }


def heat_up(api, names, **ending):
    """Returns what the drift watch says of it, for each loop."""

    def drift(name):
        return api.get(f"/loops/plant1/pi/{name}/performance")["drift"]

    def wait_for(name, is_there):
        wait_until(lambda: is_there(api.loop(f"plant1/pi/{name}")["reading"]["output"]), name, 120)

    before = {name: drift(name) for name in names}
    for name in names:
        wait_for(name, lambda temperature: temperature < 70)
    for name in names:
        api.post(f"/loops/plant1/pi/{name}/operate", mode="auto", setpoint=180)
    for name in names:
        wait_for(name, lambda temperature: temperature > 179)
    for name in names:
        api.post(f"/loops/plant1/pi/{name}/operate", **ending)
    wait_until(lambda: all(drift(name) != before[name] for name in names), "a finding for each", 240)
    return {name: drift(name) for name in names}


def test_two_heat_ups_around_a_restart_name_each_change_and_propose_a_thermal_tuning(tmp_path):
    tables = loops()
    with running_site(tmp_path, tables, speed=60) as site:
        server = site.server
        for name in tables:
            server.supervisor.policies.change(LoopId("plant1", "pi", name), {"retune": "apply"}, "tests")
        first = heat_up(server.api, tables, mode="off")
        assert first["worn"]["text"].startswith("awaits a second heat-up")

        server.stop()
        server.start()
        api = server.api
        for name in tables:
            api.loop(f"plant1/pi/{name}")
            # The sweep has read the first heat-up again once there are metrics.
            wait_until(lambda: api.get(f"/loops/plant1/pi/{name}/performance")["metrics"])  # noqa: B023
            assert api.get(f"/loops/plant1/pi/{name}/performance")["drift"] == first[name]
        assert not api.get("/proposals")

        second = heat_up(api, tables, setpoint=170)
        assert second["sound"]["proposal"] is None
        assert len(api.get("/proposals")) == 2

        worn = api.get(f"/proposals/{second['worn']['proposal']}")
        assert (worn["state"], worn["author"]) == ("open", "(monitor)")
        assert "% weaker" in worn["reason"]
        assert "not applied, since a sensor that has slipped" in worn["reason"]
        assert worn["fit"]["until"] > first["worn"]["time"]
        law, known = worn["preview"]["new"]["controller"], reference_model("reflow-oven").thermal
        assert law["kind"] == "thermal"
        assert 0.62 < law["model"]["thermal"]["heating_rate"] / known.heating_rate < 0.78

        assert "applied as a trial" in second["light"]["text"]
        wait_until(lambda: server.supervisor.versions.latest(LoopId("plant1", "pi", "light")).number > 1)
        tried = server.supervisor.versions.get(LoopId("plant1", "pi", "light"), 2)
        assert (tried.author, tried.controller.kind) == ("(monitor)", "thermal")
        assert tried.model.thermal.heating_rate > 1.3 * known.heating_rate
