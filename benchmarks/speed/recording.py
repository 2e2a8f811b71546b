"""What the real agent says, recorded once, so that a made-up fleet sends messages of the true size."""

import random
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from heatloop.design import tune
from heatloop_edge.plants import reference_model
from tests.support.agents import AgentProcess, Peer, simulated_loop
from tests.support.services import Mosquitto, wait_until

ZONES = [f"zone{number}" for number in range(8)]

_WARM_UP, _KEPT = 600, 1800  # ticks


class Recording(NamedTuple):
    status: dict
    state: dict
    values: list[list]  # mode, output, input, setpoint and extras of each tick at the setpoint

    def row(self, loop: int, timestamp: int, tick: int) -> tuple:
        """Each loop of the fleet plays the recording from a place of its own."""
        values = self.values[(tick + 37 * loop) % len(self.values)]
        return (ZONES[loop % len(ZONES)], timestamp, float(tick), *values)

    def rows(self, start: int, ticks: range) -> list[tuple]:
        """Of one agent at 1 Hz. Its timestamps jitter by up to a millisecond."""
        chance = random.Random(ticks.start)
        return [
            self.row(loop, start + tick * 10**9 + chance.randrange(10**6), tick)
            for tick in ticks
            for loop in range(len(ZONES))
        ]


def tuned_loop(period: float) -> dict:
    """A loop's table in edge.toml, as a user would have it after `heatloop tune`."""
    controller = tune(reference_model("lab-heater"), period).controller
    return simulated_loop(
        period=period,
        model="lab-heater",
        controller=controller.model_dump(mode="json", exclude_none=True),
        start={"mode": "auto", "setpoint": 60},
    )


@cache
def record() -> Recording:
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder) / "broker") as broker,
        Peer(broker.url) as peer,
        AgentProcess(Path(folder) / "agent", broker.url, {"oven": tuned_loop(1.0)}, speed=1000),
    ):
        wait_until(lambda: len(peer.samples()) > _WARM_UP + _KEPT, "the recording")
        values = [row[3:] for row in peer.samples()[_WARM_UP : _WARM_UP + _KEPT]]
        assert values[-1][0] == "auto", peer.state()
        return Recording(peer.heard["status"][-1] | {"speed": 1.0}, peer.state(), values)
