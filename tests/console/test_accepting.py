"""An engineer accepts a changed plant: in the console, by command and at the device."""

from playwright.sync_api import expect

from heatloop.cli.main import main as heatloop
from heatloop_edge.cli.main import main as heatloop_edge
from tests.support.agents import simulated_loop

SPEED = 40
HEATER = {"kind": "simulated", "plant": "lab-heater"}
DEAD = simulated_loop(
    device=HEATER | {"changes": [{"at": 0, "fault": "heater-dead"}]}, start={"mode": "auto", "setpoint": 90}
)
LOOPS = {
    "console": DEAD,
    "command": DEAD,
    "device": DEAD,
    "open": simulated_loop(device=HEATER | {"switches": {"door": 0}}, interlocks=[{"signal": "door"}]),
}


def wait_for_trip(site, name):
    assert site.api.loop(f"plant1/pi/{name}", lambda loop: loop["trip"])["trip"]["code"] == "no-response"


def test_only_an_engineer_has_the_button_and_it_clears_the_trip(site, log_in):
    wait_for_trip(site, "console")
    operator = log_in("otto", "loops/plant1/pi/console")
    expect(operator.button("Reset…")).to_be_visible()
    expect(operator.button("Accept plant…")).to_have_count(0)
    console = log_in("ada", "loops/plant1/pi/console")
    console.button("Accept plant…").click()
    console.agree("Accept plant")
    expect(console.button("Manual")).to_be_enabled()
    entry = next(each for each in site.api.get("/audit") if each["target"] == "plant1/pi/console")
    assert (entry["user"], entry["action"]) == ("ada", "accept-plant")
    assert entry["before"]["trip"]["code"] == "no-response" and entry["after"]["trip"] is None


def test_both_commands_clear_the_trip_and_leave_the_loop_off(site, monkeypatch):
    for name, value in site.api.env.items():
        monkeypatch.setenv(name, value)
    wait_for_trip(site, "command")
    wait_for_trip(site, "device")
    assert heatloop(["accept", "plant1/pi/command"]) == 0
    assert heatloop_edge(["local", "accept", "device", "--config", str(site.agent.config)]) == 0
    for name in ("command", "device"):
        assert site.api.loop(f"plant1/pi/{name}", lambda loop: not loop["trip"])["mode"] == "off"


def test_the_page_says_why_the_heater_is_held(log_in):
    log_in("vera", "loops/plant1/pi/open").sees("The interlock door is open")
