"""How flags are read: numbers, and flags that are made from the fields of a specification."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

from heatloop_edge.temperatures import difference, temperature

_UNIT = re.compile(r"(?:^|, )(°C|K)(?=[.;]| \(|$)")  # Help names a unit as in "The upper limit, °C."


def finite(text: str) -> float:
    """Read a number that is neither NaN nor infinite, as an argparse type."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def bounded(read: Callable[[str], float], *, allows_zero: bool = False) -> Callable[[str], float]:
    """Make an argparse type that reads as `read` does, and refuses what is below 0."""

    def read_bounded(text: str) -> float:
        if (value := read(text)) < 0 or (value == 0 and not allows_zero):
            raise argparse.ArgumentTypeError(f"{text} is {'below' if allows_zero else 'not above'} 0")
        return value

    return read_bounded


positive = bounded(finite)


def reader_for(meaning: str | None) -> Callable[[str], float]:
    """Choose the argparse type for a number by the unit that its help names. °C and K also take °F."""
    unit = _UNIT.search(meaning or "")
    return {"°C": temperature, "K": difference}[unit[1]] if unit else finite


def flag_name(field: str) -> str:
    return "--" + field.replace("_", "-")


def flag_reading(annotation: Any, meaning: str | None = None) -> dict[str, Any]:
    """Return the settings with which argparse reads a value of this type."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return {"choices": inner, "type": type(inner[0])}
    if origin is tuple:
        return flag_reading(inner[0], meaning) | {"nargs": "+"}
    if origin is not None:  # An optional or annotated type is read as the type inside it.
        return flag_reading(inner[0], meaning)
    if annotation is bool:
        return {"action": argparse.BooleanOptionalAction}
    readers = {float: (reader_for(meaning), "X"), int: (int, "N")}
    return dict(zip(("type", "metavar"), readers.get(annotation, (str, "NAME")), strict=True))
