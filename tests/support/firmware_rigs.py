"""Whole trials of the firmware, which its tests and its benchmark share. Times are simulated."""

from contextlib import contextmanager

from tests.support.agents import AgentProcess
from tests.support.services import wait_until
from tests.support.simavr import Host

SETPOINT = 50
_SPEED, _PERIOD, _TETHER = 4, 0.5, 0.6
_SETTLING, _HOLD = 40, 10


@contextmanager
def controlled_by_agent(bench, folder, mqtt_url=None):
    """The board waits for an agent that a busy machine holds up, so only a real silence trips it."""
    bench.plant(gain=60, lag=20, sensor_lag=1)
    bench.temperature(40)
    bench.pace(_SPEED, _TETHER)
    loop = {
        "period": _PERIOD,
        "device": bench.device(board_id="heatloop"),
        "limits": {"max_temperature": 75},
        "start": {"mode": "auto", "setpoint": SETPOINT},
        "controller": {"kind": "pid", "kp": 9.0, "ti": 8.0},
        # A starved simulator looks like a slow plant, and the agent's own checks are not on trial here.
        "protection": {"sensor_timeout": 120, "patience": 100},
    }
    with AgentProcess(folder, mqtt_url, {"oven": loop}, speed=_SPEED) as agent:
        yield agent


def hold_setpoint(bench):
    """The worst true error over the 10 s that come 40 s after the start, which is 10 K too cold."""
    start = wait_until(lambda: (pin := bench.state().contactor).is_high and pin, "the agent").changed_at
    errors = []

    def is_over():
        state = bench.state()
        if state.time > start + _SETTLING:
            errors.append(abs(state.temperatures[0] - SETPOINT))
        return state.time > start + _SETTLING + _HOLD

    wait_until(is_over, "simulated time to pass", timeout=240)
    return max(errors)


def time_to_cut(bench, silence_the_host):
    """Seconds from the act until heater and contactor are low for good."""
    start = bench.pace(0)  # the chip stands still, so that it is exactly known when the act came
    assert start.contactor.is_high
    silence_the_host()
    bench.state()  # whatever was on its way arrives
    end = bench.run(4)
    bench.pace(_SPEED, _TETHER)
    assert end.is_all_off and end.heater.changed_at > start.time
    return max(end.heater.changed_at, end.contactor.changed_at) - start.time


def demand_full_power(bench, seconds, resets):
    """On a plant that would reach 180 °C, and that rises by 2.5 K/s at the limit. Returns the last state."""
    bench.plant(gain=160, lag=40, sensor_lag=2)
    bench.temperature(50)
    return Host(bench).greet().drive(seconds, 100, resets=resets)
