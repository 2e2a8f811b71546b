"""The flags of the experiments, one for each field of their specifications."""

import argparse
from collections.abc import Iterable
from typing import Any, get_args

from heatloop.cli.flags.specs import flag_name, flag_reading
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.experiments import Experiment, ExperimentSpec

KINDS: dict[str, type[ExperimentSpec]] = {
    spec.model_fields["kind"].default: spec for spec in get_args(get_args(Experiment)[0])
}
_PREFIX = "experiment_"  # keeps them apart from a command's own flags


def add_experiment_flags(parser: "argparse._ActionsContainer", kinds: Iterable[str]) -> None:
    """A flag that several kinds have is described as the first has it, with a default that all share."""
    fields = [(name, field) for kind in kinds for name, field in KINDS[kind].model_fields.items()]
    for name in (name for name in dict(fields) if name != "kind"):
        field = next(field for each, field in fields if each == name)
        is_shared = all(other.default == field.default for each, other in fields if each == name)
        has_default = is_shared and not field.is_required() and field.default not in (None, False)
        usual = f" Default: {field.default}." if has_default else ""
        parser.add_argument(
            flag_name(name),
            dest=_PREFIX + name,
            help=f"{field.description}{usual}".replace("%", "%%"),
            **flag_reading(field.annotation),
        )


def experiment_settings(args: argparse.Namespace) -> dict[str, Any]:
    return {
        name.removeprefix(_PREFIX): value
        for name, value in vars(args).items()
        if name.startswith(_PREFIX) and value is not None
    }


def experiment_from_flags(kind: str, args: argparse.Namespace) -> ExperimentSpec:
    settings, fields = experiment_settings(args), KINDS[kind].model_fields
    for name in settings.keys() - fields.keys():
        raise InputError(f"a {kind} experiment has no {flag_name(name)}")
    if missing := [
        flag_name(name) for name, field in fields.items() if field.is_required() and name not in settings
    ]:
        raise InputError(f"a {kind} experiment needs {' and '.join(missing)}")
    return parse(KINDS[kind], settings)
