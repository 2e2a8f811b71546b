"""The flags that name a broker, a database and an address. No secret is a flag, where `ps` would show it."""

import argparse
import os
import re
from pathlib import Path

from heatloop.history.influx.settings import InfluxSettings
from heatloop_edge.errors import InputError
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.protocol.base import NAME_PATTERN, parse

_LONGEST_SECRET = 4096

# Each flag has a metavar and a help text. Its environment variable is HEATLOOP_ and its name in capitals.
_FLAGS = {
    "mqtt": ("URL", "the broker: mqtt://host:port or mqtts://host:port"),
    "mqtt-username": ("NAME", "the user name for logging in to the broker"),
    "mqtt-password-file": ("FILE", "holds the password; or set HEATLOOP_MQTT_PASSWORD"),
    "mqtt-ca-file": ("FILE", "who signed the broker's certificate"),
    "mqtt-cert-file": ("FILE", "the client certificate for logging in to the broker"),
    "mqtt-key-file": ("FILE", "its key"),
    "influx": ("URL", "InfluxDB: http://host:port or https://host:port; without it, SQLite"),
    "influx-database": ("NAME", "the database, or in 2.x the bucket (default: heatloop)"),
    "influx-org": ("NAME", "the organisation, in 2.x"),
    "influx-token-file": ("FILE", "holds the token, for 2.x and 3; or set HEATLOOP_INFLUX_TOKEN"),
    "influx-username": ("NAME", "the user, in 1.x"),
    "influx-password-file": ("FILE", "holds the password; or set HEATLOOP_INFLUX_PASSWORD"),
    "influx-ca-file": ("FILE", "who signed InfluxDB's certificate"),
}


def add_server_flags(parser: argparse.ArgumentParser) -> None:
    broker = parser.add_argument_group(
        "broker", "Each flag has a variable: HEATLOOP_MQTT, HEATLOOP_MQTT_USERNAME and so on."
    )
    database = parser.add_argument_group(
        "database", "Each flag has a variable: HEATLOOP_INFLUX, HEATLOOP_INFLUX_ORG and so on."
    )
    for flag, (metavar, text) in _FLAGS.items():
        group = broker if flag.startswith("mqtt") else database
        group.add_argument(f"--{flag}", metavar=metavar, default=_variable(flag), help=text)
    text = "hear and store this site alone (default: every site on the broker)"
    broker.add_argument("--site", type=name, metavar="NAME", default=_variable("site"), help=text)


def name(text: str) -> str:
    """Read a name that may stand in a topic, as an argparse type."""
    if not re.fullmatch(NAME_PATTERN, text):
        raise argparse.ArgumentTypeError(f"{text!r} is not 1 to 64 letters, digits, _ or -")
    return text


def address(text: str) -> tuple[str, int]:
    """Read the address to listen on, as an argparse type. Without a host, it is this machine only."""
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and len(port) < 10 and int(port) < 65536 and _is_host(host)):
        raise argparse.ArgumentTypeError(f"{text[:100]!r} is not HOST:PORT")
    return host.strip("[]") or "127.0.0.1", int(port)


def _is_host(text: str) -> bool:
    return re.fullmatch(r"\[?[\w.:%-]{0,253}\]?", text) is not None


def mqtt_from_flags(args: argparse.Namespace) -> MqttSettings:
    if not args.mqtt:
        raise InputError("name the broker with --mqtt mqtt://host:port")
    settings = _given(args, "mqtt", ("username", "ca_file", "cert_file", "key_file"), ("password",))
    return parse(MqttSettings, settings, "--mqtt")


def login_from_flags(args: argparse.Namespace) -> tuple[str, str] | None:
    """Return the user name and password that the embedded broker is to ask for, if any."""
    for flag in ("mqtt-ca-file", "mqtt-cert-file", "mqtt-key-file"):
        if getattr(args, flag.replace("-", "_")):
            raise InputError(f"--{flag} needs --mqtt: the embedded broker has no TLS")
    password = _secret(args, "mqtt", "password")
    if bool(password) != bool(args.mqtt_username):
        raise InputError("the embedded broker's login needs both --mqtt-username and --mqtt-password-file")
    return (args.mqtt_username, password) if password else None


def influx_from_flags(args: argparse.Namespace) -> InfluxSettings | None:
    """Return InfluxDB's settings, or None without --influx."""
    if not args.influx:
        for flag in _FLAGS:
            if flag.startswith("influx-") and getattr(args, flag.replace("-", "_")) != _variable(flag):
                raise InputError(f"--{flag} needs --influx")
        return None
    settings = _given(args, "influx", ("database", "org", "username", "ca_file"), ("token", "password"))
    return parse(InfluxSettings, settings, "--influx")


def _given(
    args: argparse.Namespace, server: str, plain: tuple[str, ...], secret: tuple[str, ...]
) -> dict[str, str]:
    url = getattr(args, server)
    if "@" in url:  # This is refused here, since the usual message would repeat the password.
        raise InputError(f"--{server}: give the user and password by their own flags, not in the URL")
    settings = {"url": url} | {key: getattr(args, f"{server}_{key}") for key in plain}
    settings |= {key: _secret(args, server, key) for key in secret}
    return {key: value for key, value in settings.items() if value is not None}


def _secret(args: argparse.Namespace, server: str, key: str) -> str | None:
    file = getattr(args, f"{server}_{key}_file")
    return _read_secret(file) if file else _variable(f"{server}-{key}")


def _read_secret(file: str) -> str:
    try:
        with Path(file).open(encoding="utf-8") as source:
            secret = source.read(_LONGEST_SECRET + 1).rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read {file}: {getattr(error, 'strerror', 'it is not text')}") from None
    if not 0 < len(secret) <= _LONGEST_SECRET:
        raise InputError(f"{file} must hold a secret of 1 to {_LONGEST_SECRET} characters")
    return secret


def _variable(flag: str) -> str | None:
    return os.environ.get("HEATLOOP_" + flag.upper().replace("-", "_")) or None
