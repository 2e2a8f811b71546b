"""A site's folder, and the choices with which it was made.

site.json                           those choices
state/                              the supervisor's --state-dir
broker/                             the authority, certificates and ACL
.env                                the config and secrets, under Compose
supervisor.env, grafana.env         the same, under systemd
login.env                           the first user's password and token
data/                               Mosquitto's and InfluxDB's own files, which they keep open
compose.yaml or systemd/,
mosquitto/, influxdb/, grafana/,
source/                             Heatloop's own files, which `heatloop init --upgrade` writes again
"""

import os
import shlex
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, IPvAnyAddress, model_validator

from heatloop.enrolment.files import SystemUser
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_json
from heatloop_edge.protocol.base import Spec, parse

PLAN = "site.json"
STATE = "state"
BROKER = "broker"
DATA = "data"
SOURCE = "source"
LOGIN = "login.env"
COMPOSE_FILE = "compose.yaml"
COMPOSE_ENV = ".env"
SUPERVISOR_ENV = "supervisor.env"
GRAFANA_ENV = "grafana.env"
PROVISIONING = "grafana/provisioning"

Port = Annotated[int, Field(gt=0, lt=65536)]


class SitePlan(Spec):
    format: Literal[1] = 1
    kind: Literal["compose", "systemd"] = "compose"
    folder: Path = Field(description="Where the site was when its files were last written.")
    owner: SystemUser = Field(description="Runs the broker and the supervisor, and owns their files.")
    bind: IPvAnyAddress | None = Field(None, description="The one address on which agents are served.")
    port: Port = 8883
    supervisor_port: Port = 8884
    influx_port: Port = 8486
    console_port: Port = 8420
    grafana_port: Port = 3000
    influx: str | None = Field(None, description="The URL of an InfluxDB that is not the site's own.")

    @property
    def backup_port(self) -> int:
        """InfluxDB 1.x serves backups on a second port, by custom two above the first."""
        return self.influx_port + 2

    @property
    def runs_influxd(self) -> bool:
        """Whether the site has a unit for InfluxDB 1.x."""
        return self.kind == "systemd" and self.influx is None

    @property
    def ports(self) -> list[int]:
        ports = [self.port, self.supervisor_port, self.console_port, self.grafana_port, self.influx_port]
        return ports + [self.backup_port] * self.runs_influxd

    @model_validator(mode="after")
    def _has_ports_of_its_own(self) -> Self:
        for port in self.ports:
            if self.ports.count(port) > 1 or port > 65535:
                raise ValueError(
                    f"port {port} is wanted twice or is too high; InfluxDB also takes its own + 2"
                )
        return self


def read_plan(folder: Path) -> SitePlan:
    return parse(SitePlan, read_json(folder / PLAN), str(folder / PLAN))


def site_around(path: Path) -> Path | None:
    """Return the site's folder that is `path` or holds it, if there is one."""
    path = Path(os.path.realpath(path))
    return next((each for each in (path, *path.parents) if _is_site(each)), None)


def _is_site(folder: Path) -> bool:
    # Other programs have a site.json too.
    names = (STATE, BROKER, SOURCE)
    return os.access(folder / PLAN, os.F_OK) and any(os.access(folder / name, os.F_OK) for name in names)


def moved_from(folder: Path) -> Path | None:
    """Return the other place that a site's files still name. Under Compose, the paths are relative."""
    try:
        plan = read_plan(folder)
    except InputError:
        return None
    is_in_place = os.access(plan.folder, os.F_OK) and plan.folder.samefile(folder)
    return None if is_in_place or plan.kind == "compose" else plan.folder


def upgrade_command(folder: Path) -> str:
    return shlex.join(["heatloop", "init", str(folder.absolute()), "--upgrade"])


def compose_command(folder: Path) -> str:
    # With -f in its place, Compose would leave out compose.override.yaml.
    return f"docker compose --project-directory {shlex.quote(str(folder))}"


def reload_command(broker: Path) -> str:
    """Return the command that has the Mosquitto on this broker's folder read its ACL again."""
    site = broker.resolve().parent
    # In a checkout, deploy/compose.yaml runs the site in deploy/site.
    for folder in (site, site.parent) if site.name == "site" else (site,):
        if (folder / COMPOSE_FILE).exists():
            return f"{compose_command(folder)} exec mosquitto kill -HUP 1"
    return f"systemctl reload {'heatloop-' if (site / PLAN).exists() else ''}mosquitto"
