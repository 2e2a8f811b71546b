"""How a site is set up, as read from the files that systemd or Compose would read."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from heatloop.enrolment.files import SystemUser
from heatloop.site import layout
from heatloop.site.shipped import shipped
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_text

_VARIABLE = re.compile(r"\$(?:\$|(?P<bare>\w+)|\{(?P<name>\w+)(?:(?P<rule>:?[-?])(?P<text>[^}]*))?\})")


@dataclass(frozen=True)
class Daemon:
    """One of a site's four programs. Where its user is unknown, its access to files is not checked."""

    restart: str  # This tells a person how to restart it.
    log: str  # This tells them where its log is.
    user: SystemUser | None = None
    is_contained: bool = False  # In a container, the folders above its volumes do not matter.


@dataclass(frozen=True)
class GrafanaSetup:
    daemon: Daemon
    provisioning: Path
    variables: Mapping[str, str] = field(repr=False)
    login_remedy: str  # This tells a person what to do if InfluxDB refuses it.
    url: str | None = None
    reach: Callable[[str], str] = str  # This turns a URL of Grafana's into one that works from here.


@dataclass(frozen=True)
class Installation:
    """The defaults describe a supervisor that is started by hand."""

    supervisor: Daemon = field(default=Daemon("start `heatloop serve`", "its output"))
    broker: Daemon = field(default=Daemon("restart the broker", "its log"))
    influx: Daemon = field(default=Daemon("restart InfluxDB", "its log"))
    flags: Sequence[str] = ()  # These and the variables are those of `heatloop serve`.
    variables: Mapping[str, str] = field(default_factory=dict, repr=False)
    config: Path | None = None  # The variables come from this file.
    broker_folder: Path | None = None
    data: Mapping[Path, Daemon] = field(default_factory=dict)  # These are folders, and who writes in each.
    secrets: Sequence[Path] = ()
    grafana: GrafanaSetup | None = None


def read_variables(path: Path) -> dict[str, str]:
    """Read an environment file, in the part of the syntax that systemd and Compose share."""
    found = re.findall(r"^[ \t]*(?:export )?(\w+)[ \t]*=(.*)", read_text(path, 1), re.MULTILINE)
    return {name: re.sub(r"""^(["'])(.*)\1$""", r"\2", value.strip()) for name, value in found}


def expand(text: str, variables: Mapping[str, str]) -> str:
    """Fill in $NAME and ${NAME} as Grafana does, and ${NAME:-default} and ${NAME:?error} as Compose does."""

    def value(match: re.Match[str]) -> str:
        name = match["bare"] or match["name"]
        if name is None:
            return "$"
        if variables.get(name) or not match["rule"]:
            return variables.get(name, "")
        if match["rule"].endswith("?"):
            raise InputError(f"{name} is not set in {layout.COMPOSE_ENV}")
        return match["text"]

    return _VARIABLE.sub(value, text)


def read_systemd(folder: Path) -> Installation:
    """Read a site that `heatloop init --systemd` made, or an /etc/heatloop that was set up by hand."""
    config = folder / layout.SUPERVISOR_ENV
    variables = read_variables(config)
    unit = folder / "systemd/heatloop-supervisor.service"
    settings = read_variables(unit if unit.exists() else shipped(f"deploy/systemd/{unit.name}"))
    try:
        flags = shlex.split(expand(settings.get("ExecStart", "").partition(" serve ")[2], variables))
    except ValueError as error:
        raise InputError(f"{config}: SERVE_FLAGS: {error}") from None
    broker, influx = _unit(folder, "mosquitto"), _unit(folder, "influxdb")
    data = {folder / layout.DATA / "mosquitto": broker, folder / layout.DATA / "influxdb": influx}
    return Installation(
        _service("heatloop-supervisor", settings.get("User")),
        broker,
        influx,
        flags,
        variables,
        config,
        folder / layout.BROKER if (folder / layout.BROKER).exists() else None,
        {path: daemon for path, daemon in data.items() if _unit_file(folder, path.name).exists()},
        [config, folder / layout.GRAFANA_ENV, folder / layout.LOGIN],
        read_grafana(folder / layout.GRAFANA_ENV) if (folder / layout.GRAFANA_ENV).exists() else None,
    )


def read_grafana(source: Path) -> GrafanaSetup:
    """Read the environment file of a Grafana that runs on this machine."""
    variables = read_variables(source)
    provisioning = variables.get("GF_PATHS_PROVISIONING") or shipped(f"deploy/{layout.PROVISIONING}")
    host, port = variables.get("GF_SERVER_HTTP_ADDR") or "127.0.0.1", variables.get("GF_SERVER_HTTP_PORT")
    url = f"{variables.get('GF_SERVER_PROTOCOL', 'http')}://{host}:{port}" if port else None
    daemon = _service("grafana-server", "grafana")
    if _unit_file(source.parent, "influxdb").exists():
        login = (
            f"run `systemctl restart heatloop-influxdb grafana-server`: both take the password in {source}"
        )
    else:
        secret = "a token that can read, or the password of InfluxDB's user grafana"
        login = f"set HEATLOOP_INFLUX_TOKEN in {source} to {secret}, and {daemon.restart}"
    return GrafanaSetup(daemon, Path(provisioning), variables, login, url)


def _unit_file(folder: Path, name: str) -> Path:
    return folder / f"systemd/heatloop-{name}.service"


def _unit(folder: Path, name: str) -> Daemon:
    """Describe the site's own unit for Mosquitto or InfluxDB, or else Debian's."""
    if _unit_file(folder, name).exists():
        return _service(f"heatloop-{name}", read_variables(_unit_file(folder, name)).get("User"))
    return _service(name, name)


def _service(unit: str, user: str | None) -> Daemon:
    return Daemon(
        f"run `systemctl restart {unit}`", f"`journalctl -u {unit}`", SystemUser.named(user or "root")
    )
