"""The flags of a design, one for each field of TuneOptions."""

import argparse
from typing import Any, Literal, get_args, get_origin

from heatloop.cli.output import finite
from heatloop.design import METHODS, TuneOptions
from heatloop_edge.protocol.base import parse

_PREFIX = "option_"  # keeps them apart from a command's own flags


def add_option_flags(parser: argparse.ArgumentParser) -> None:
    design = parser.add_argument_group("design", f"Methods: {', '.join(METHODS)}.")
    fields = TuneOptions.model_fields
    for name in sorted(fields, key=lambda name: name not in TuneOptions.__annotations__):
        field, default = fields[name], fields[name].default
        usual = "" if default in (None, ()) else f" Default: {default}."
        design.add_argument(
            "--" + name.replace("_", "-"),
            dest=_PREFIX + name,
            help=f"{field.description}{usual}".replace("%", "%%"),
            **_reading(field.annotation),
        )


def options_from_flags(args: argparse.Namespace) -> TuneOptions:
    """Only the flags that were given count as set."""
    given = {name: getattr(args, _PREFIX + name) for name in TuneOptions.model_fields}
    return parse(TuneOptions, {name: value for name, value in given.items() if value is not None})


def _reading(annotation: Any) -> dict[str, Any]:
    """How argparse reads a value of this type."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return {"choices": inner, "type": type(inner[0])}
    if origin is tuple:
        return _reading(inner[0]) | {"nargs": "+"}
    if origin is not None:  # optional or annotated
        return _reading(inner[0])
    if annotation is bool:
        return {"action": argparse.BooleanOptionalAction}
    readers = {float: (finite, "X"), int: (int, "N")}
    return dict(zip(("type", "metavar"), readers.get(annotation, (str, "NAME")), strict=True))
