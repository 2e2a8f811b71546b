"""How flags are read: numbers, and flags that are made from the fields of a specification."""

import argparse
import math
from typing import Any, Literal, get_args, get_origin


def finite(text: str) -> float:
    """An argparse type: a number, and neither NaN nor infinity."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def positive(text: str) -> float:
    """An argparse type: a finite number above 0."""
    value = finite(text)
    if value <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return value


def flag_name(field: str) -> str:
    return "--" + field.replace("_", "-")


def flag_reading(annotation: Any) -> dict[str, Any]:
    """How argparse reads a value of this type."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return {"choices": inner, "type": type(inner[0])}
    if origin is tuple:
        return flag_reading(inner[0]) | {"nargs": "+"}
    if origin is not None:  # optional or annotated
        return flag_reading(inner[0])
    if annotation is bool:
        return {"action": argparse.BooleanOptionalAction}
    readers = {float: (finite, "X"), int: (int, "N")}
    return dict(zip(("type", "metavar"), readers.get(annotation, (str, "NAME")), strict=True))
