"""How flags are read: numbers, and flags that are made from the fields of a specification."""

import argparse
import math
from typing import Any, Literal, get_args, get_origin


def finite(text: str) -> float:
    """Read a number that is neither NaN nor infinite, as an argparse type."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def positive(text: str) -> float:
    """Read a finite number above 0, as an argparse type."""
    value = finite(text)
    if value <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return value


def flag_name(field: str) -> str:
    return "--" + field.replace("_", "-")


def flag_reading(annotation: Any) -> dict[str, Any]:
    """Return the settings with which argparse reads a value of this type."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return {"choices": inner, "type": type(inner[0])}
    if origin is tuple:
        return flag_reading(inner[0]) | {"nargs": "+"}
    if origin is not None:  # An optional or annotated type is read as the type inside it.
        return flag_reading(inner[0])
    if annotation is bool:
        return {"action": argparse.BooleanOptionalAction}
    readers = {float: (finite, "X"), int: (int, "N")}
    return dict(zip(("type", "metavar"), readers.get(annotation, (str, "NAME")), strict=True))
