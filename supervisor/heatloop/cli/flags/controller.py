"""The flags that give a controller (typed gains, or the file that `tune --json` wrote) or ask for one."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from heatloop.cli.flags.values import finite, flag_name, flag_reading
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_json
from heatloop_edge.protocol.base import Spec, parse
from heatloop_edge.protocol.controllers import Controller, PidSpec, with_period

# The designs need scipy, which takes most of a second to load, so only the design flags import them.
if TYPE_CHECKING:
    from heatloop.design import TuneOptions

FILE_VERSION = 1
_GAINS = {
    "kp": "heater output for each kelvin; negative for a cooler",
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
    """Return the controller for this period (s), or None if no flag names one."""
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
    """Read a controller file, and check that it is for this period (s) if one is given."""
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


_PREFIX = "option_"  # This keeps the design's options apart from a command's own flags.

# The headings of --help, each with its options. An option that is not listed here stands under "design".
_OPTION_GROUPS = {
    "robustness and noise": "preset ms phase_margin input_noise noise_gain overshoot",
    "tuning rules and pole placement": "response integral_factor pole observer_pole",
    "figures read off a test, in place of a model": (
        "ultimate_gain ultimate_period relay_input relay_output swinging_gain good_gain undershoot_time"
    ),
    "predictive and estimating laws": "horizon blocks rate_weight soft_min soft_max bridge drift",
    "feedforward and gain schedules": "signal steady_states operating_points stepwise",
    "on-off, split-range and level": "deadband min_on min_off cooler_strength level_band largest_load",
}


def add_option_flags(parser: argparse.ArgumentParser, **renamed: str) -> None:
    """Add a flag for each field of TuneOptions. `renamed` replaces a flag that the command has taken."""
    from heatloop.design import METHODS, TuneOptions

    design = parser.add_argument_group("design", f"Methods: {', '.join(METHODS)}.")
    groups: dict[str, argparse._ArgumentGroup] = {}
    for title, names in _OPTION_GROUPS.items():
        groups |= dict.fromkeys(names.split(), parser.add_argument_group(f"design: {title}"))
    fields = TuneOptions.model_fields
    for name in sorted(fields, key=lambda name: name not in TuneOptions.__annotations__):
        field, default = fields[name], fields[name].default
        usual = "" if default in (None, ()) else f" Default: {default}."
        groups.get(name, design).add_argument(
            renamed.get(name, flag_name(name)),
            dest=_PREFIX + name,
            help=f"{field.description}{usual}".replace("%", "%%"),
            **flag_reading(field.annotation, field.description),
        )


def options_from_flags(args: argparse.Namespace) -> "TuneOptions":
    """Return the design options, in which only the flags that were given count as set."""
    from heatloop.design import TuneOptions

    given = {name: getattr(args, _PREFIX + name) for name in TuneOptions.model_fields}
    return parse(TuneOptions, {name: value for name, value in given.items() if value is not None})
