"""The flags that name a controller: typed gains, or the file that `tune --json` wrote."""

import argparse
from pathlib import Path

from heatloop.cli.flags.numbers import finite
from heatloop.cli.flags.specs import flag_name
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_json
from heatloop_edge.protocol.base import Spec, parse
from heatloop_edge.protocol.controllers import Controller, PidSpec, with_period

FILE_VERSION = 1
_GAINS = {
    "kp": "input units for each kelvin; negative for a cooler",
    "ti": "integral time, s; none unless given",
    "td": "derivative time, s",
    "tf": "derivative filter, s (default td/10)",
    "b": "setpoint weight of the proportional term (default 1)",
    "c": "setpoint weight of the derivative term (default 0)",
    "filter": "time constant of the measurement filter, s",
    "setpoint_filter": "time constant of a lag on the setpoint, s",
}


class _ControllerFile(Spec):
    controller: Controller


def add_controller_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("controller", "A PID in ideal form, or --controller-file.")
    for name, meaning in _GAINS.items():
        group.add_argument(flag_name(name), type=finite, metavar="X", help=meaning)
    group.add_argument("--average", type=int, metavar="N", help="moving average, in samples")
    group.add_argument("--controller-file", type=Path, metavar="FILE", help="what tune --json wrote")


def controller_from_flags(args: argparse.Namespace, period: float | None) -> Controller | None:
    """None if no flag names one."""
    typed = {name: value for name in (*_GAINS, "average") if (value := getattr(args, name)) is not None}
    if args.controller_file:
        if typed:
            flag = flag_name(next(iter(typed)))
            raise InputError(f"--controller-file and {flag} each give the controller: give only one")
        return load_controller(args.controller_file, period)
    return parse(PidSpec, {"period": required_period(period), **typed}) if typed else None


def required_period(period: float | None) -> float:
    if period is None:
        raise InputError("give --period: the seconds between the controller's samples")
    return period


def load_controller(path: Path, period: float | None) -> Controller:
    content = read_json(path)
    try:
        settings = content if "kind" in content else content["controller"]
        is_newer = content.get("version", FILE_VERSION) > FILE_VERSION
        settings = with_period(settings, period) if period else settings
    except (RecursionError, TypeError, KeyError, AttributeError):
        raise InputError(f"{path} holds no controller: write one with `heatloop tune ... --json`") from None
    if is_newer:
        raise InputError(
            f"{path} is a newer controller file; this Heatloop reads up to version {FILE_VERSION}"
        )
    controller = parse(_ControllerFile, {"controller": settings}, str(path)).controller
    if period and controller.period != period:
        raise InputError(
            f"{path} was designed for a period of {controller.period:g} s, and at {period:g} s it would be "
            "another controller: leave out --period, or tune again"
        )
    return controller
