"""The demo's broker, supervisor and agent, in a temporary folder."""

import secrets
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from heatloop.demo.agent import AgentProcess, running_agent
from heatloop.demo.broker import embedded_broker
from heatloop.demo.scenario import LOOP
from heatloop.demo.story import USER
from heatloop.fleet.access.users import NewUser
from heatloop.history import InfluxSettings
from heatloop.web import Server, ServerSettings
from heatloop_edge.errors import HeatloopError
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.protocol.topics import LoopId


@dataclass(frozen=True)
class Stage:
    server: Server
    folder: Path
    loop: LoopId

    def agent(
        self, tables: dict[str, Any], speed: float, interval: float
    ) -> AbstractContextManager[AgentProcess]:
        """Run an agent at `speed` times real time, which sends its telemetry every `interval` seconds.

        `tables` holds its loops and machines.
        """
        mqtt = self.server.settings.mqtt
        table = {key: _plain(value) for key, value in mqtt if value is not None}
        config = {"site": self.loop.site, "agent": self.loop.agent, "state_dir": "edge", "speed": speed}
        return running_agent(self.folder, config | {"telemetry_interval": interval, "mqtt": table, **tables})

    def add_user(self) -> str:
        """Add the demo's user and return the password, which lasts as long as the demo."""
        password = secrets.token_urlsafe(9)
        self.server.supervisor.users.add(
            NewUser(name=USER, role="engineer", password=SecretStr(password)), USER
        )
        return password


@contextmanager
def set_stage(mqtt: MqttSettings | None, influx: InfluxSettings | None) -> Iterator[Stage]:
    # On shared servers it keeps to a site of its own: it must not take, and lose, a real agent's samples.
    site = f"demo-{secrets.token_hex(3)}" if mqtt or influx else "demo"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="heatloop-demo-")))
        mqtt = mqtt or MqttSettings(url=stack.enter_context(embedded_broker()))
        token = secrets.token_urlsafe(24)
        settings = ServerSettings(folder / "supervisor", mqtt, influx, port=0, token=token, site=site)
        stage = Stage(stack.enter_context(Server(settings)), folder, LoopId(site, "pi", LOOP))
        try:
            yield stage
        finally:
            with suppress(HeatloopError):
                stage.server.supervisor.fleet.forget(site, stage.loop.agent)


def _plain(value: object) -> object:
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    return str(value.resolve()) if isinstance(value, Path) else value
