"""Flags made from the fields of a specification."""

import argparse
from typing import Any, Literal, get_args, get_origin

from heatloop.cli.flags.numbers import finite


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
