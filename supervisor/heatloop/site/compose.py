"""Reads a Compose site, and turns the paths and addresses inside its containers into this machine's."""

import shlex
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import yaml

from heatloop.enrolment.files import SystemUser
from heatloop.site import layout
from heatloop.site.installation import Daemon, GrafanaSetup, Installation, expand, read_variables
from heatloop_edge.errors import InputError, describe
from heatloop_edge.files import read_text

_GRAFANA_USER = "472:0"  # Grafana's image runs as this user and group.
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def read_compose(folder: Path) -> Installation:
    try:
        return _Stack(folder).installation()
    except InputError:
        raise
    except (yaml.YAMLError, LookupError, TypeError, ValueError, AttributeError) as error:
        cause = " ".join(describe(error).split())[:200]
        raise InputError(f"{folder / layout.COMPOSE_FILE} is not as Heatloop wrote it: {cause}") from None


class _Stack:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._command = layout.compose_command(folder)
        self._variables = read_variables(folder / layout.COMPOSE_ENV)
        self._services: dict[str, dict[str, Any]] = {}
        override = folder / "compose.override.yaml"
        for file in (folder / layout.COMPOSE_FILE, *[override] * override.exists()):
            for name, service in yaml.safe_load(read_text(file, 1))["services"].items():
                self._merge(self._services.setdefault(name, {}), service)

    def installation(self) -> Installation:
        config, broker = self._folder / layout.COMPOSE_ENV, self._daemon("mosquitto")
        command = self._services["supervisor"]["command"]
        words = shlex.split(command) if isinstance(command, str) else command
        variables = self._environment("supervisor")
        data = self._volume("mosquitto", "/var/lib/mosquitto")
        keys = self._volume("mosquitto", "/etc/heatloop/broker/mosquitto")
        return Installation(
            self._daemon("supervisor"),
            broker,
            self._daemon("influxdb"),
            [self._outside(flag, self._text(word)) for flag, word in pairwise(words)],
            {name: self._outside(name, value) for name, value in variables.items()},
            config,
            keys and keys.parent,
            {data: broker} if data else {},
            [config, self._folder / layout.LOGIN],
            self._grafana(config),
        )

    def _grafana(self, config: Path) -> GrafanaSetup | None:
        provisioning = self._volume("grafana", "/etc/grafana/provisioning")
        if provisioning is None:
            return None
        address, variables = self._published("grafana", 3000), self._environment("grafana")
        daemon = self._daemon("grafana", _GRAFANA_USER)
        command = f"{self._command} exec influxdb influx v1 auth set-password --username grafana"
        login = f"run `{command}`, give it the READER_PASSWORD of {config}, and {daemon.restart}"
        url = address and f"http://{address}"
        return GrafanaSetup(daemon, provisioning, variables, login, url, self._reach)

    @staticmethod
    def _merge(service: dict[str, Any], more: dict[str, Any]) -> None:
        for key, value in more.items():
            if key == "environment":
                pairs = value if isinstance(value, dict) else (each.partition("=")[::2] for each in value)
                service[key] = service.get(key, {}) | dict(pairs)
            else:
                service[key] = service.get(key, []) + value if key in ("ports", "volumes") else value

    def _text(self, value: object) -> str:
        return expand("" if value is None else str(value), self._variables)

    def _list(self, service: str, key: str) -> list[str]:
        """Return the entries that are in Compose's short syntax, the latest first."""
        entries = self._services.get(service, {}).get(key, [])
        return [self._text(each) for each in reversed(entries) if isinstance(each, str)]

    def _environment(self, service: str) -> dict[str, str]:
        return {name: self._text(value) for name, value in self._services[service]["environment"].items()}

    def _daemon(self, service: str, usual_user: str = "") -> Daemon:
        uid, _, gid = self._text(self._services.get(service, {}).get("user", usual_user)).partition(":")
        user = SystemUser.numbered(int(uid), int(gid)) if uid.isdecimal() and gid.isdecimal() else None
        restart = f"run `{self._command} up --detach --force-recreate {service}`"
        return Daemon(restart, f"`{self._command} logs {service}`", user, is_contained=True)

    def _volume(self, service: str, path: str) -> Path | None:
        """Find a container's file on this machine."""
        for volume in self._list(service, "volumes"):
            source, target, *_ = [*volume.split(":"), ""]
            if source.startswith((".", "/")) and target and Path(path).is_relative_to(target):
                return self._folder / source / Path(path).relative_to(target)
        return None

    def _published(self, service: str, port: int | None) -> str | None:
        for entry in self._list(service, "ports"):
            outer, _, inner = entry.removesuffix("/tcp").rpartition(":")
            host, _, outer_port = outer.rpartition(":")
            if inner == str(port) and outer_port:
                return f"{'127.0.0.1' if host in ('', '0.0.0.0') else host}:{outer_port}"
        return None

    def _reach(self, url: str) -> str:
        parts = urlsplit(url)
        if parts.hostname in _LOOPBACK:
            raise InputError(
                f"in a container, {parts.hostname} is that container: name the service in its place"
            )
        if parts.hostname not in self._services:
            return url
        address = self._published(parts.hostname, parts.port)
        if address is None:
            raise InputError(f"{layout.COMPOSE_FILE} publishes no port {parts.port} of {parts.hostname}")
        return parts._replace(netloc=address).geturl()

    def _outside(self, name: str, value: str) -> str:
        """Give the value of a flag or variable of the supervisor's as it is from this machine."""
        if name in ("--mqtt", "--influx", "HEATLOOP_MQTT", "HEATLOOP_INFLUX"):
            return self._reach(value)
        if name in ("--listen", "HEATLOOP_LISTEN"):
            return self._published("supervisor", int(value.rpartition(":")[2])) or value
        return str(self._volume("supervisor", value) or value)
