"""The flags of a design, one for each field of TuneOptions."""

import argparse

from heatloop.cli.flags.specs import flag_name, flag_reading
from heatloop.design import METHODS, TuneOptions
from heatloop_edge.protocol.base import parse

_PREFIX = "option_"  # keeps them apart from a command's own flags


def add_option_flags(parser: argparse.ArgumentParser, **renamed: str) -> None:
    """`renamed` gives another flag to an option whose own the command has taken."""
    design = parser.add_argument_group("design", f"Methods: {', '.join(METHODS)}.")
    fields = TuneOptions.model_fields
    for name in sorted(fields, key=lambda name: name not in TuneOptions.__annotations__):
        field, default = fields[name], fields[name].default
        usual = "" if default in (None, ()) else f" Default: {default}."
        design.add_argument(
            renamed.get(name, flag_name(name)),
            dest=_PREFIX + name,
            help=f"{field.description}{usual}".replace("%", "%%"),
            **flag_reading(field.annotation),
        )


def options_from_flags(args: argparse.Namespace) -> TuneOptions:
    """Only the flags that were given count as set."""
    given = {name: getattr(args, _PREFIX + name) for name in TuneOptions.model_fields}
    return parse(TuneOptions, {name: value for name, value in given.items() if value is not None})
