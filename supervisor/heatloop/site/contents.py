"""What goes into a site's folder: the files of deploy/, fitted to the site, and its settings and secrets."""

import re
import secrets
import shlex
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from heatloop.site import layout
from heatloop.site.layout import SitePlan
from heatloop.site.shipped import files_in, shipped

_COMPOSE_FILES = ("compose.yaml", "mosquitto/standalone.conf", "mosquitto/mosquitto.conf", "influxdb")
# Each file of a systemd site, and its source in deploy/.
_SYSTEMD_FILES = {
    "systemd/heatloop-supervisor.service": "systemd/heatloop-supervisor.service",
    "systemd/heatloop-ingest@.service": "systemd/heatloop-ingest@.service",
    "systemd/heatloop-mosquitto.service": "templates/heatloop-mosquitto.service",
    "mosquitto/mosquitto.conf": "mosquitto/standalone.conf",
    "mosquitto/conf.d/heatloop.conf": "mosquitto/mosquitto.conf",
    "grafana/grafana-server.conf": "templates/grafana-server.conf",
}
_INFLUXD_FILES = {
    "systemd/heatloop-influxdb.service": "templates/heatloop-influxdb.service",
    "influxdb/influxdb.conf": "templates/influxdb.conf",
}
_HOMES = ("/home", "/root", "/run/user")  # ProtectHome=yes hides these from a service.


def new_secret() -> str:
    # Hexadecimal needs no quoting in a shell, an environment file or InfluxQL.
    return secrets.token_hex(24)


def service_files(plan: SitePlan) -> dict[str, bytes]:
    """Return the files that hold no secret, by their paths in the site."""
    if plan.kind == "compose":
        return _from_deploy([*_COMPOSE_FILES, layout.PROVISIONING])
    sources = _SYSTEMD_FILES | (_INFLUXD_FILES if plan.runs_influxd else {})
    files = {name: shipped(f"deploy/{source}").read_bytes() for name, source in sources.items()}
    files |= _from_deploy([layout.PROVISIONING])
    return {name: _fitted(content.decode(), plan).encode() for name, content in files.items()}


def secret_files(plan: SitePlan) -> dict[str, str]:
    """Return the environment files, with new secrets."""
    if plan.kind == "compose":
        return {layout.COMPOSE_ENV: _compose_env(plan)}
    url = plan.influx or f"http://127.0.0.1:{plan.influx_port}"
    supervisor = _fitted(shipped("deploy/systemd/supervisor.env").read_text(), plan)
    login = {"HEATLOOP_INFLUX_USERNAME": "heatloop", "HEATLOOP_INFLUX_PASSWORD": new_secret()}
    influx = {"HEATLOOP_INFLUX": url} | (login if plan.runs_influxd else {})
    grafana = {
        "GF_PATHS_PROVISIONING": plan.folder / layout.PROVISIONING,
        "GF_SERVER_HTTP_ADDR": "127.0.0.1",
        "GF_SERVER_HTTP_PORT": plan.grafana_port,
        "GF_SECURITY_ADMIN_PASSWORD": new_secret(),
        "GF_ANALYTICS_REPORTING_ENABLED": "false",
        "GF_ANALYTICS_CHECK_FOR_UPDATES": "false",
        "HEATLOOP_INFLUX": url,
        "HEATLOOP_INFLUX_DATABASE": "heatloop",
        "HEATLOOP_INFLUX_TOKEN": new_secret() if plan.runs_influxd else "",
    }
    return {
        layout.SUPERVISOR_ENV: re.sub(r"(?m)^HEATLOOP_INFLUX=.*\n", lambda _: _lines(influx), supervisor),
        layout.GRAFANA_ENV: _lines(grafana)
        + "# That is a token that can only read, or the user grafana's password.\n",
    }


def refitted(text: str, before: SitePlan, plan: SitePlan) -> str:
    """Give an environment file a site's new folder and ports. All else in it stays."""
    text = re.sub(rf"(?<=[= ]){re.escape(str(before.folder))}(?=/)", lambda _: str(plan.folder), text)
    old, new = _ports(before), _ports(plan)
    for name in (name for name in new if new[name] != old[name]):
        # A port is a whole value, or else follows a host in a URL or a flag.
        head, port = ("", ".*") if name.endswith("_PORT") else (".*:", rf"{old[name]}\b")
        text = re.sub(rf"(?m)^((?:export )?{name}={head}){port}", rf"\g<1>{new[name]}", text)
    return text


def _ports(plan: SitePlan) -> dict[str, int | str]:
    """Return each variable that holds a port, and that port."""
    if plan.kind == "compose":
        return _compose_ports(plan) | {"HEATLOOP_URL": plan.console_port}
    return {
        "HEATLOOP_MQTT": plan.supervisor_port,
        "SERVE_FLAGS": plan.console_port,
        "HEATLOOP_URL": plan.console_port,
        "GF_SERVER_HTTP_PORT": plan.grafana_port,
        **({"HEATLOOP_INFLUX": plan.influx_port} if plan.runs_influxd else {}),
    }


def _compose_ports(plan: SitePlan) -> dict[str, int | str]:
    address = "" if plan.bind is None else f"[{plan.bind}]:" if plan.bind.version == 6 else f"{plan.bind}:"
    return {
        "AGENT_PORT": f"{address}{plan.port}",
        "SUPERVISOR_PORT": plan.supervisor_port,
        "INFLUX_PORT": plan.influx_port,
        "CONSOLE_PORT": plan.console_port,
        "GRAFANA_PORT": plan.grafana_port,
    }


def _compose_env(plan: SitePlan) -> str:
    settings = {
        # Volumes are named after the project, and another site's would hold other passwords.
        "COMPOSE_PROJECT_NAME": f"heatloop-{secrets.token_hex(3)}",
        "SITE_FOLDER": ".",
        "SOURCE_FOLDER": f"./{layout.SOURCE}",
        "OWNER": f"{plan.owner.uid}:{plan.owner.gid}",
        **_compose_ports(plan),
    }
    names = ("INFLUX_PASSWORD", "INFLUX_TOKEN", "READER_PASSWORD", "GRAFANA_PASSWORD")
    return _lines(settings | {name: new_secret() for name in names})


def _lines(variables: Mapping[str, object]) -> str:
    return "".join(f"{name}={value}\n" for name, value in variables.items())


def _from_deploy(names: Iterable[str]) -> dict[str, bytes]:
    found = (each for name in names for each in files_in(f"deploy/{name}"))
    return {name.removeprefix("deploy/"): content for name, content in found}


def _fitted(text: str, plan: SitePlan) -> str:
    """Put this site's paths, ports and user in place of those that a file of deploy/ has."""
    folder = plan.folder
    needed = folder, Path(sys.executable), Path(sys.executable).resolve(), Path(__file__)
    python = shlex.quote(sys.executable).replace("%", "%%")
    is_in_a_home = any(path.is_relative_to(home) for home in _HOMES for path in needed)
    changes = {
        "@FOLDER@": folder,
        "@PYTHON@": python,
        "@INFLUX_PORT@": plan.influx_port,
        "@BACKUP_PORT@": plan.backup_port,
        "/opt/heatloop/bin/heatloop": f"{python} -m heatloop",
        "/etc/heatloop": folder,
        "/var/lib/heatloop": folder / layout.STATE,
        "/var/lib/mosquitto": folder / layout.DATA / "mosquitto",
        "/mosquitto/config": folder / "mosquitto",
        "/etc/grafana/provisioning": folder / layout.PROVISIONING,
        "StateDirectory=heatloop\nStateDirectoryMode=0700": f"ReadWritePaths={folder / layout.STATE}",
        "mosquitto.service influxdb.service": "heatloop-mosquitto.service heatloop-influxdb.service",
        "ProtectHome=yes": f"ProtectHome={'read-only' if is_in_a_home else 'yes'}",
        "User=heatloop": f"User={plan.owner.name}",
        "\nuser root": f"\nuser {plan.owner.name}",
        "listener 8883": f"listener {plan.port} {plan.bind or ''}".strip(),
        "listener 8884": f"listener {plan.supervisor_port} 127.0.0.1",
        "localhost:8884": f"127.0.0.1:{plan.supervisor_port}",
        "127.0.0.1:8420": f"127.0.0.1:{plan.console_port}",
    }
    # It is one pass, since the site's own path may hold one of the texts that are replaced.
    return re.sub("|".join(map(re.escape, changes)), lambda match: str(changes[match[0]]), text)
