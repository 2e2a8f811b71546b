"""Temperatures as people type them, such as 140F. The readers are argparse types, and return °C or K."""

import math
import re
from argparse import ArgumentTypeError
from typing import Any, Literal, TypeVar

TemperatureUnit = Literal["C", "F"]

F_PER_K = 1.8
_FREEZING = 32.0  # °F
_DECIMALS = 9  # A converted value is rounded to so many, so that 140F is 60 and not 59.99999999999999.
_LONGEST = 100  # characters
_SECONDS = {"": 1, "s": 1, "min": 60, "h": 3600}
_TYPED = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?:[°º]?\s*([CFK])(?:/(s|min|h))?)?\s*", re.IGNORECASE
)
_Degrees = TypeVar("_Degrees", bound=Any)  # It is a number or an array.


def to_fahrenheit(celsius: _Degrees) -> _Degrees:
    fahrenheit: _Degrees = celsius * F_PER_K + _FREEZING
    return fahrenheit


def temperature(text: str) -> float:
    """Read 60, 60C or 140F as 60 °C."""
    wanted = "a temperature, such as 60, 60C or 140F"
    value, scale, per = _parts(text, wanted)
    if per or scale == "K":
        raise ArgumentTypeError(f"{text[:40]!r} is not {wanted}")
    return round((value - _FREEZING) / F_PER_K, _DECIMALS) if scale == "F" else value


def difference(text: str) -> float:
    """Read 5, 5K, 5C or 9F as 5 K."""
    wanted = "a temperature difference, such as 5, 5K or 9F"
    value, scale, per = _parts(text, wanted)
    if per:
        raise ArgumentTypeError(f"{text[:40]!r} is not {wanted}")
    return _kelvins(value, scale)


def rate(text: str) -> float:
    """Read 0.05, 3K/min or 324F/h as 0.05 K/s."""
    value, scale, per = _parts(text, "a rate, such as 0.05 for K/s, 3K/min or 324F/h")
    return _kelvins(value, scale) / _SECONDS[per]


def _kelvins(value: float, scale: str) -> float:
    return round(value / F_PER_K, _DECIMALS) if scale == "F" else value


def _parts(text: str, wanted: str) -> tuple[float, str, str]:
    """Return the number, the letter of its scale and the unit of time. The last two may be empty."""
    typed = _TYPED.fullmatch(text) if len(text) <= _LONGEST else None
    if not typed or not math.isfinite(float(typed[1])):
        raise ArgumentTypeError(f"{text[:40]!r} is not a finite number of degrees: give {wanted}")
    return float(typed[1]), (typed[2] or "").upper(), (typed[3] or "").lower()
