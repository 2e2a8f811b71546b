"""No mistake in a config keeps a heater from being switched off, and a wrong kind is explained."""

import gpiozero
import pytest
from gpiozero.pins.mock import MockFactory

from heatloop_edge.cli.main import main
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import Command
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.services import wait_until

CONFIG = """
site = "a"
agent = "b"
state_dir = "state"
[loops.pot]
period = 2
limits = { max_temperature = 95 }
controller = { kind = "pid", kp = 4 }
device = { kind = "simulated", plant = "kettle" }
[loops.oven]
period = 1
sensor = { kind = "simulated", plant = "oven" }
limits = { max_temperature = 200 }
[loops.oven.actuator]
kind = "gpio"
pin = 17
active_low = true
"""


@pytest.fixture
def pin(monkeypatch):
    """The oven's relay, which is on while the pin is low."""
    factory = MockFactory()
    monkeypatch.setattr(gpiozero.Device, "pin_factory", factory)
    yield factory.pin(17)
    factory.reset()


@pytest.fixture
def edited(tmp_path, capsys):
    def run(command, old, new):
        assert old in CONFIG
        (tmp_path / "edge.toml").write_text(CONFIG.replace(old, new))
        return main([command, "--config", str(tmp_path / "edge.toml")]), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("old", "new", "unsure"),
    [
        ('"pid"', '"gone"', None),
        ("max_temperature = 200", "max_temperature = 'hot'", None),
        ("period = 1", "period = -1", None),
        ('site = "a"', "site = = a", None),
        ('"simulated", plant = "oven"', '"gone"', None),
        ('"simulated", plant = "kettle"', '"gone"', "loops.pot.device"),
        ("device =", "devise =", "loops.pot.devise"),
        ("[loops.pot]", "[loop.pot]", "loop"),
        ("[loops.pot]", "[loops.pot", "loops.pot"),
        ("[loops.pot]", "loops.pot]", "loops.*"),
        ("kp = 4 }", "kp = 4", "loops.pot"),
    ],
)
def test_off_reaches_the_heater_and_names_what_it_could_not_reach(edited, pin, old, new, unsure):
    status, out, _ = edited("off", old, new)
    assert (pin.function, pin.state) == ("output", 1) and "loops.oven.actuator: off\n" in out
    if unsure:
        assert status == 1 and f"{unsure}: MAY STILL BE ON\n" in out
    else:
        assert (status, out) == (0, "loops.pot.device: off\nloops.oven.actuator: off\n")


def test_off_does_not_guess_the_polarity_of_a_damaged_table(edited, pin):
    status, out, _ = edited("off", "active_low = true", "active_low = True")
    assert (status, out) == (1, "loops.pot.device: off\nloops.oven: MAY STILL BE ON\n")
    assert pin.function == "input"


def test_off_vouches_for_neither_of_two_tables_that_disagree_on_a_pin(edited, pin):
    _, out, _ = edited("off", "period = 2", 'period = 2\noutputs.fan = { kind = "gpio", pin = 17 }')
    assert "loops.pot.outputs.fan: MAY STILL BE ON\nloops.oven.actuator: MAY STILL BE ON\n" in out


def test_off_without_a_state_folder_warns_of_a_running_agent(edited, pin):
    status, _, err = edited("off", 'state_dir = "state"', "")
    assert (status, pin.state) == (1, 1) and "an agent may be running" in err


def test_off_without_a_file_says_that_all_may_be_on(tmp_path, capsys):
    assert main(["off", "--config", str(tmp_path / "gone.toml")]) == 2
    assert "every output MAY STILL BE ON" in capsys.readouterr().err


@pytest.mark.slow
def test_local_needs_only_the_state_folder_and_shows_signals(tmp_path, capsys):
    def local(*words):
        return main(["local", *words]), capsys.readouterr().out

    air = {"kind": "simulated", "plant": "kettle"}
    pot = simulated_loop(period=0.2, start={"mode": "auto", "setpoint": 80}, signals={"air": air})
    with AgentProcess(tmp_path, loops={"pot": pot}) as agent:
        folder, config = ("--state-dir", str(agent.state_dir)), tmp_path / "wrong.toml"
        assert "pot: auto" in wait_until(
            lambda: "\n  air " in (out := local("status", *folder)[1]) and out, "a signal"
        )
        for mistake in ('"gone"', '"pid'):
            config.write_text(CONFIG.replace('"state"', f'"{agent.state_dir}"').replace('"pid"', mistake))
            assert local("set", "pot", "--mode", "auto", *folder)[0] == 0
            status, out = local("set", "pot", "--mode", "off", "--config", str(config))
            assert status == 0 and out.startswith("pot: off")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"gpio"', '"gpoi"', "actuator: unknown kind 'gpoi'. Did you mean 'gpio'? The kinds are simulated, "),
        ('"pid"', '"PID"', "controller: unknown kind 'PID'. Did you mean 'pid'? The kinds are pid, "),
        ('"pid"', '"fuzzy"', "If it comes from a plug-in, is that installed?"),
        ('kind = "gpio"', "", "actuator: it must be a table with a `kind`. The kinds are simulated, "),
    ],
)
def test_a_wrong_kind_is_explained(edited, old, new, message, pin):
    status, _, err = edited("check", old, new)
    assert status == 2 and message in err


def test_a_kind_that_no_plug_in_can_add_asks_for_none():
    command = {"id": "a", "run": "r", "revision": 0, "expires": 0, "author": "me", "loop": "pot"}
    with pytest.raises(InputError, match="Did you mean 'operate'") as caught:
        parse(Command, command | {"action": {"kind": "operat"}})
    assert "plug-in" not in str(caught.value)
