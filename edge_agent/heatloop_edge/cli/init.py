"""`heatloop-edge init`: find what is attached, ask what cannot be found, and write edge.toml."""

import argparse
import os
import re
import shlex
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from heatloop_edge.agent.config import AgentConfig, assemble, parse_config
from heatloop_edge.cli import config_text
from heatloop_edge.cli.device_text import Table, read_device, write_device
from heatloop_edge.cli.interview import NOTHING_ATTACHED, ask, ask_heater, ask_sensor, choose, number
from heatloop_edge.devices import Wiring, build_device
from heatloop_edge.devices.discovery import find_attached, is_voltage, stable_names
from heatloop_edge.errors import InputError
from heatloop_edge.extras import MissingLibrary
from heatloop_edge.files import read_text, read_toml
from heatloop_edge.link.defaults import LOCAL_BROKER
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.plants import find_heater, reference_model
from heatloop_edge.protocol.base import NAME_PATTERN, parse
from heatloop_edge.protocol.limits import Limits

_Answer = TypeVar("_Answer")

_PLANT = "hotend"
_SPEED = 10  # At this speed the simulated hotend's autotune takes well under a minute.
_REFERENCE_LIMIT = 90  # °C; the simulated reference plants have no limit of their own, and some hold water
_PERIOD, _ONE_WIRE_PERIOD = 1, 2  # s; a 1-Wire thermometer takes 0.75 s for a reading
# These are in °C. For a chip that takes several types of thermocouple, it is that of the hottest type.
_HIGHEST_READING = {"ds18b20": 125, "max31865": 850, "max6675": 1023.75, "max31855": 1768, "max31856": 1820}
_SERVICE_STATE = "/var/lib/heatloop-edge"  # The systemd unit lets the agent write only here.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "In a terminal it asks for what the flags leave open. With no terminal and no flags it writes a "
        "simulated heater. It opens no port and never heats. A DEVICE is KIND[:ADDRESS][,KEY=VALUE]..., with "
        "the keys of edge.toml: ds18b20:28-0316a2794aff, iio:max31855, max31865:0.0,wires=3, tclab:PORT, "
        "firmware:PORT, gpio:17, gpio:5,active_low=true or simulated:kiln-3."
    )
    add = parser.add_argument
    add("--config", type=Path, default=Path("edge.toml"), metavar="FILE", help="default %(default)s")
    add("--list", action="store_true", help="only list the sensors and ports that are attached")
    add("--yes", action="store_true", help="ask nothing, and take the defaults")
    add("--root", type=Path, default=Path("/"), metavar="DIR", help="where sys and dev are (default /)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--add", action="store_true", help="add a loop to a file that exists")
    add("--force", action="store_true", help="replace the loops of a file that exists; a copy is kept")
    add = parser.add_argument_group("the loop").add_argument
    add("--sensor", metavar="DEVICE", help="where the temperature comes from (default simulated)")
    add(
        "--heater", metavar="DEVICE", help="what switches the heater, unless the sensor's board does; or none"
    )
    add("--max-temperature", metavar="C", help="the loop trips above it; a real heater has no default")
    add("--loop", metavar="NAME", help="default heater")
    add("--period", metavar="S", help="seconds between samples (default: to suit the sensor)")
    add = parser.add_argument_group("the agent", "A file that exists keeps its own.").add_argument
    add("--site", metavar="NAME", help="default local")
    add("--agent", metavar="NAME", help="default pi")
    add("--mqtt", metavar="URL", help=f"the broker, or none (default HEATLOOP_MQTT, or else {LOCAL_BROKER})")
    add("--state-dir", metavar="DIR", help=f"default state/edge beside the file; in /etc, {_SERVICE_STATE}")


def run(args: argparse.Namespace) -> int:
    args.root = args.root.resolve()
    if args.list:
        attached = find_attached(args.root)
        for each in attached:
            print(f"{each.title}\n  --sensor {shlex.quote(write_device(each.table))}")
        if not attached:
            print(NOTHING_ATTACHED)
        return 0
    draft = _Draft(args)
    name, text = draft.compose()
    config, missing = _check(text, args.config)
    copy = config_text.save(args.config, text)
    print(f"Wrote {args.config}." + (f" The file as it was is {copy}." if copy else ""))
    if missing:
        print(f"warning: {missing}", file=sys.stderr)
    _tell_next_steps(args.config, config, name)
    for gone in draft.dropped_loops(config):
        print(
            f"The loop {gone} is gone. Once the agent has read the file, the supervisor raises an alarm for "
            f"it, until you run this on the server:\n  heatloop forget {gone}"
        )
    return 0


class _Draft:
    """The new file. Each setting comes from its flag, or else from a question, or else has a default."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._can_ask = not args.yes and bool(sys.stdin) and sys.stdin.isatty() and sys.stdout.isatty()
        self._is_adding = args.add
        self._old: Table = {}
        if args.config.exists() or args.add:
            self._open_existing()

    def compose(self) -> tuple[str, str]:
        """Return the new loop's name and the file's text."""
        loop = self._loop()
        name = self._setting("loop", "The loop's name", self._new_name, "heater")
        agent = self._agent()
        if self._is_adding:
            head = read_text(self._args.config, 1).rstrip("\n") + "\n"
        else:
            is_simulated = loop.get("device", {}).get("kind") == "simulated"
            head = config_text.agent_text(agent | ({"speed": _SPEED} if is_simulated else {}))
        return name, head + config_text.loop_text(name, loop)

    def dropped_loops(self, config: AgentConfig) -> list[str]:
        """Return the full names of the old file's loops that a supervisor will miss."""
        if not config.mqtt or (self._old.get("site"), self._old.get("agent")) != (config.site, config.agent):
            return []
        names = [name for name in self._old.get("loops", {}) if name not in config.loops]
        return [f"{config.site}/{config.agent}/{name}" for name in names if re.fullmatch(NAME_PATTERN, name)]

    def _open_existing(self) -> None:
        args = self._args
        try:
            self._old = read_toml(args.config)
            if not all(isinstance(self._old.get(key, {}), dict) for key in ("loops", "mqtt")):
                raise InputError(f"{args.config}: loops and mqtt must be tables")
        except InputError as error:
            self._old = {}
            if args.force:
                return
            raise InputError(f"{error}{'' if args.add else '; --force replaces it'}") from None
        if args.add or args.force or _awaits_its_loop(self._old):
            return
        if not self._can_ask:
            raise InputError(f"{args.config} exists: --add adds a loop to it, and --force replaces its loops")
        choices = {"add": True, "replace": False, "quit": None}
        self._is_adding = choose(f"{args.config} exists. Add a loop, or replace its loops?", choices, "quit")
        if self._is_adding is None:
            raise InputError(f"{args.config} is left as it was")

    def _setting(
        self, flag: str, question: str | None, read: Callable[[str], _Answer], default: str | None
    ) -> _Answer:
        given, option = getattr(self._args, flag), f"--{flag.replace('_', '-')}"
        if given is None and question and self._can_ask:
            return ask(question, read, default)
        if given is None and default is None:
            raise InputError(f"give {option}, which has no default. {question}")
        try:
            return read(default or "" if given is None else given)
        except InputError as error:
            raise InputError(f"{option}: {error}") from None

    def _loop(self) -> Table:
        args = self._args
        if args.sensor is None and self._can_ask:
            sensor = ask_sensor(find_attached(args.root), self._sensor)
        else:
            sensor = self._setting("sensor", None, lambda text: self._sensor(read_device(text)), "simulated")
        if args.heater is None and parse(Wiring, {"device": sensor}).has_actuator:
            wiring = _wiring(sensor, sensor)
        elif args.heater is None and self._can_ask:
            wiring = self._wire(sensor, ask_heater(sensor, lambda heater: self._wire(sensor, heater)))
        else:
            wiring = self._setting(
                "heater",
                "It says what switches the heater, such as gpio:17; with none, the loop only measures",
                lambda text: self._wire(sensor, None if text == "none" else read_device(text)),
                None,
            )
        period: float = _ONE_WIRE_PERIOD if sensor["kind"] == "ds18b20" else _PERIOD
        limit = None
        if sensor["kind"] == "simulated":
            heater = find_heater(sensor.get("plant", ""))
            period, limit = (heater.period, heater.job.limit) if heater else (period, _REFERENCE_LIMIT)
        question = "The highest temperature that the plant and its load can stand, °C"
        default = f"{limit:.0f}" if limit else None
        most = self._setting("max_temperature", question, lambda text: _limit(text, sensor), default)
        period = self._setting("period", None, number, f"{period:g}")
        return {"period": period, **wiring, "limits": {"max_temperature": most}}

    def _sensor(self, table: Table) -> Table:
        if table["kind"] == "simulated" and "model" not in table:
            reference_model(str(table.setdefault("plant", _PLANT)))
        if is_voltage(table) and "scale" not in table:
            raise InputError(
                "a voltage needs its scale, in °C for each volt: add ,scale=100,offset=-50 or so"
            )
        parse(Wiring, {"sensor": table})
        return self._with_stable_port(table)

    def _wire(self, sensor: Table, heater: Table | None) -> Table:
        return _wiring(sensor, heater and self._with_stable_port(heater))

    def _with_stable_port(self, table: Table) -> Table:
        port = table.get("port")
        if not isinstance(port, str) or not Path(port).name.startswith("tty") or "\0" in port:
            return table
        return table | {"port": str(stable_names(self._args.root / "dev").get(Path(port).resolve(), port))}

    def _new_name(self, text: str) -> str:
        if self._is_adding and text in self._old.get("loops", {}):
            raise InputError(f"the file has a loop {text} already: choose another name")
        return _name(text)

    def _agent(self) -> Table:
        """Return all of the file but its loops. Only --force changes what an existing file says."""
        args, path = self._args, self._args.config.resolve()
        replaced = ("loops", "speed") if self._is_adding else ("loops", "speed", "machines")
        tables = {key: value for key, value in self._old.items() if key not in replaced}
        settings: list[tuple[str, str | None, Callable[[str], Any], str]] = [
            ("site", "The site's name", _name, "local"),
            ("agent", "This machine's name", _name, "pi"),
            ("state_dir", None, str, _SERVICE_STATE if path.is_relative_to("/etc") else "state/edge"),
            ("mqtt", "The broker, or none", _broker, os.environ.get("HEATLOOP_MQTT") or LOCAL_BROKER),
        ]
        for key, question, read, default in settings:
            # A file with no broker is meant to have none.
            is_settled = key in tables or (key == "mqtt" and bool(self._old))
            present = tables.get("mqtt", {}).get("url", "none") if key == "mqtt" else tables.get(key)
            if is_settled and getattr(args, key) in (None, present):
                continue
            if is_settled and not args.force:
                raise InputError(f"{args.config} has another {key} than the flag: only --force changes it")
            tables[key] = self._setting(key, question, read, default)
        return {key: value for key, value in tables.items() if value is not None}


def _awaits_its_loop(tables: Table) -> bool:
    """Say whether a file has no loop but the simulated one with which `heatloop enroll` proves the link."""
    loops = tables.get("loops", {})
    trial = loops.get("trial")
    device = trial.get("device") if isinstance(trial, dict) else None
    is_trial = len(loops) == 1 and isinstance(device, dict) and device.get("kind") == "simulated"
    return {"site", "agent"} <= tables.keys() and (not loops or is_trial)


def _wiring(sensor: Table, heater: Table | None) -> Table:
    """Return the loop's keys for these devices, or raise an InputError if heating with them is unsafe."""
    if heater and heater != sensor and "simulated" in (sensor["kind"], heater["kind"]):
        raise InputError("a simulated device cannot be wired to a real one: name a real --sensor and heater")
    wiring = {"device": sensor} if heater == sensor else {"sensor": sensor}
    if heater and heater != sensor:
        wiring["actuator"] = heater
    for part in parse(Wiring, wiring).parts():
        if part.is_driven and (hazard := part.settings.hazard()):
            raise InputError(hazard)
    return wiring


def _limit(text: str, sensor: Table) -> float:
    parse(Limits, {"max_temperature": (most := number(text))})
    if (chip := _chip(sensor)) in _HIGHEST_READING and most >= _HIGHEST_READING[chip]:
        raise InputError(
            f"a {chip.upper()} reads at most {_HIGHEST_READING[chip]:g} °C, so it can never show {most:g} °C "
            "exceeded: give a lower limit, or use another sensor"
        )
    return most


def _chip(sensor: Table) -> str:
    """Name the chip whose reading, unscaled, is the loop's temperature."""
    if sensor["kind"] == "iio":
        is_plain = sensor.get("channel", "temp") == "temp" and not sensor.keys() & {"scale", "offset"}
        return sensor["name"] if is_plain else ""
    # This family of the 1-Wire bus has a thermocouple converter in it.
    return "" if str(sensor.get("id")).startswith("3b-") else sensor["kind"]


def _name(text: str) -> str:
    if not re.fullmatch(NAME_PATTERN, text):
        raise InputError(f"{text[:70]!r} is not 1 to 64 letters, digits, _ or -")
    return text


def _broker(url: str) -> Table | None:
    if "@" in url:  # The usual message would repeat the password.
        raise InputError("write the user name and password into the file afterwards, not in the URL")
    return None if url == "none" else {"url": parse(MqttSettings, {"url": url}).url}


def _check(text: str, path: Path) -> tuple[AgentConfig, MissingLibrary | None]:
    """Check the text as the agent will. A missing library is no fault of the file, so it is only returned."""
    try:
        config = parse_config(tomllib.loads(text), path)
        for loop in config.loops.values():
            build_device(loop, {}, loop.period)
        assemble(config)
    except MissingLibrary as missing:
        return config, missing
    except ValueError as error:
        raise InputError(f"nothing was written: {error}") from None
    return config, None


def _tell_next_steps(path: Path, config: AgentConfig, name: str) -> None:
    flag, loop = f"--config {shlex.quote(str(path))}", config.loops[name]
    steps = [f"heatloop-edge run {flag}"]
    if config.state_dir == Path(_SERVICE_STATE):
        steps = ["deploy/setup-pi, which holds the pins off at boot and has the service read the file"]
    if loop.is_simulated:
        print(
            "Its heater is simulated. `heatloop-edge init --list` shows the real sensors that are attached."
        )
    else:
        steps.insert(0, f"heatloop-edge check {flag}")
    if config.mqtt and loop.has_actuator:
        heater = find_heater(getattr(loop.device, "plant", None) or "")
        target = "WORKING_TEMPERATURE"
        if heater and not loop.limits.setpoint_problem(heater.job.target):
            target = f"{heater.job.target:.0f}"
        steps.append(f"heatloop autotune {config.site}/{config.agent}/{name} --target {target}")
    print("\n  ".join(["The loop starts off. Next:", *steps]))
