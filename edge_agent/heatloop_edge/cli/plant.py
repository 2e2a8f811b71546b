"""heatloop-edge plant: a simulated plant that stands in for hardware, in real time."""

import argparse
import json
import math
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from heatloop_edge.devices.serving.live_plant import LivePlant
from heatloop_edge.devices.serving.tclab_board import TclabBoard
from heatloop_edge.devices.serving.tclab_server import TclabServer
from heatloop_edge.errors import InputError
from heatloop_edge.extras import require_extra
from heatloop_edge.model_file import load_model
from heatloop_edge.plants import PLANT_CHOICES, is_plant_name
from heatloop_edge.protocol.models import PlantModel

_DEFAULT_LISTEN = "127.0.0.1:5020"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plant", metavar="NAME", help=f"a model file, or one of {PLANT_CHOICES}")
    add("--protocol", choices=["tclab", "modbus-tcp", "modbus-rtu"], default="tclab", help="default: tclab")
    add("--port", metavar="PATH", help="the serial port to serve on; default: a new pseudo-terminal")
    add("--listen", metavar="HOST:PORT", help=f"for modbus-tcp; default: {_DEFAULT_LISTEN}")
    add("--unit", type=int, default=1, help="the Modbus unit; default: 1")
    add("--baud", type=int, default=9600, help="for modbus-rtu, with 8N1; default: 9600")
    add("--speed", type=float, default=1.0, help="plant seconds in a real second; default: 1")
    add("--noise", type=float, help="the sensor's noise, K; default: the plant's own")
    add("--seed", type=int, default=0, help="of the noise")
    add("--json", action="store_true", help="print the address and the device's settings as one JSON line")


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    plant = args.plant if is_plant_name(args.plant) else _load_model(Path(args.plant))
    if args.protocol == "tclab":
        board = TclabBoard(plant, speed=args.speed, seed=args.seed, noise=args.noise)
        server = TclabServer(board, args.port)
        tick = _ticker(board)
        _announce(args, server.address, {"kind": "tclab", "port": server.address})
        server.serve(tick)
    else:
        _serve_modbus(args, LivePlant(plant, speed=args.speed, seed=args.seed, noise=args.noise))
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    ranges = {"speed": (0.001, 10_000), "noise": (0, 1000), "unit": (1, 247), "baud": (300, 4_000_000)}
    for flag, (least, most) in ranges.items():
        value = getattr(args, flag)
        if value is not None and (math.isnan(value) or not least <= value <= most):
            raise InputError(f"--{flag} must be from {least} to {most}")
    if args.protocol == "modbus-tcp" and args.port:
        raise InputError("--port is a serial port: modbus-tcp takes --listen")
    if args.protocol != "modbus-tcp" and args.listen:
        raise InputError("--listen needs --protocol modbus-tcp")


def _load_model(path: Path) -> PlantModel:
    if not path.exists():
        raise InputError(f"{path} is neither a model file nor one of {PLANT_CHOICES}")
    model = load_model(path)
    if model.input_range and model.input_range[1] <= 0:
        raise InputError(f"{path}: input_range must reach above 0")
    return model


def _serve_modbus(args: argparse.Namespace, plant: LivePlant) -> None:
    require_extra("modbus", "pymodbus")
    from heatloop_edge.devices.serving import modbus_server

    def announce(address: str) -> None:
        host, _, port = address.rpartition(":")
        line = {"host": host, "tcp_port": int(port)} if is_tcp else {"port": address, "baud": args.baud}
        device = {
            "kind": "modbus",
            **line,
            "unit": args.unit,
            "read": modbus_server.TEMPERATURE.model_dump(exclude_defaults=True),
            "write": {"address": modbus_server.INPUT.address, "full": modbus_server.FULL},
            "input_unit": plant.model.input_unit,
            "full_scale": plant.input_range[1],
        }
        _announce(args, address, device)
        for name, register in unit.signals.items():
            print(f"Holding register {register.address}, float32: the signal {name}", file=sys.stderr)

    is_tcp = args.protocol == "modbus-tcp"
    unit = modbus_server.ModbusPlant(plant, args.unit)
    if is_tcp:
        listen = _listen_address(args.listen or _DEFAULT_LISTEN)
        modbus_server.serve_tcp([unit.device], listen, announce, _ticker(plant))
    else:
        modbus_server.serve_rtu([unit.device], args.port, args.baud, announce, _ticker(plant))


def _listen_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or not host.isascii() or not port.isdecimal() or len(port) > 5 or int(port) > 65535:
        raise InputError(f"--listen must be HOST:PORT, such as {_DEFAULT_LISTEN} (got {text[:64]!r})")
    return host, int(port)


def _ticker(plant: LivePlant | TclabBoard) -> Callable[[], bool]:
    """Signals are only noted when they come, and acted on between two requests."""
    caught: set[int] = set()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda number, _: caught.add(number))

    def tick() -> bool:
        if signal.SIGUSR1 in caught:
            caught.remove(signal.SIGUSR1)
            plant.reset()
        plant.advance()
        return caught.isdisjoint({signal.SIGINT, signal.SIGTERM})

    return tick


def _announce(args: argparse.Namespace, address: str, device: dict[str, object]) -> None:
    print(f"Serving {args.plant} on {address}. SIGUSR1 resets it; Ctrl-C ends it.", file=sys.stderr)
    result = {"protocol": args.protocol, "address": address, "device": device}
    print(json.dumps(result) if args.json else f"device = {_as_toml(device)}", flush=True)


def _as_toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_as_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
