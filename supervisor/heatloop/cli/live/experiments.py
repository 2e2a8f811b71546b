"""`heatloop experiment`, and the flags that describe an experiment."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, get_args

from heatloop.cli.flags.values import finite, flag_name, flag_reading
from heatloop.cli.live.client import Client, Follower
from heatloop.cli.live.flags import add_actions, add_no_wait, add_reason, loop_id
from heatloop.cli.live.show import Document, brief, finish, say, show_outcome
from heatloop.cli.output import note
from heatloop.formatting import cell_text
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.experiments import Experiment, ExperimentSpec
from heatloop_edge.temperatures import difference, temperature

KINDS: dict[str, type[ExperimentSpec]] = {
    spec.model_fields["kind"].default: spec for spec in get_args(get_args(Experiment)[0])
}
_PREFIX = "experiment_"  # This keeps an experiment's settings apart from a command's own flags.
# These settings are heater outputs, unless the experiment moves the setpoint. Then they are read so.
_LEVELS = {
    "start": temperature,
    "end": temperature,
    "centre": temperature,
    "levels": temperature,
    "amplitude": difference,
}


class _TypedInDegrees(float):
    """A level that was typed with a unit of temperature, and so cannot be a heater output."""


def _level_reader(in_degrees: Callable[[str], float]) -> Callable[[str], float]:
    def read(text: str) -> float:
        return _TypedInDegrees(in_degrees(text)) if text[-1:] in list("CFKcfk") else finite(text)

    return read


def add_experiment_flags(parser: argparse.ArgumentParser, kinds: Sequence[str], without: str = "") -> None:
    """Add the flags of these kinds of experiment, under a heading for the kinds that take them.

    A flag that several kinds have is described as the first has it, with a default only if all share it.
    """
    groups: dict[str, argparse._ArgumentGroup] = {}
    fields = [(name, field) for kind in kinds for name, field in KINDS[kind].model_fields.items()]
    for name in (name for name in dict(fields) if name not in ("kind", without)):
        field = next(field for each, field in fields if each == name)
        is_shared = all(other.default == field.default for each, other in fields if each == name)
        has_default = is_shared and not field.is_required() and field.default not in (None, False)
        usual = f" Default: {field.default}." if has_default else ""
        if (title := _heading(name, kinds)) not in groups:
            groups[title] = parser.add_argument_group(title)
        reading = flag_reading(field.annotation, field.description)
        if name in _LEVELS:
            reading["type"] = _level_reader(_LEVELS[name])
        groups[title].add_argument(
            flag_name(name),
            dest=_PREFIX + name,
            help=f"{field.description}{usual}".replace("%", "%%"),
            **reading,
        )


def add_target_flag(parser: argparse.ArgumentParser) -> None:
    """Add the heat-up test's --target among a command's main flags."""
    parser.add_argument(
        "--target",
        dest=f"{_PREFIX}target",
        type=temperature,
        metavar="C",
        help="the working temperature to heat up to, °C or as 350F; no other flag is needed",
    )


def _heading(field: str, kinds: Sequence[str]) -> str:
    if field in ExperimentSpec.model_fields:
        return "experiment: limits"
    takers = {kind for kind in kinds if field in KINDS[kind].model_fields}
    return f"experiment: {takers.pop() if len(takers) == 1 else 'several kinds'}"


def experiment_settings(args: argparse.Namespace) -> dict[str, Any]:
    settings = {
        name.removeprefix(_PREFIX): value
        for name, value in vars(args).items()
        if name.startswith(_PREFIX) and value is not None
    }
    for name in _LEVELS if settings.get("moves") != "setpoint" else ():
        values = settings.get(name)
        if any(
            isinstance(each, _TypedInDegrees) for each in (values if isinstance(values, list) else [values])
        ):
            raise InputError(
                f"{flag_name(name)} is a heater output, not a temperature, unless --moves is setpoint"
            )
    return settings


def experiment_from_flags(kind: str, args: argparse.Namespace) -> ExperimentSpec:
    settings, fields = experiment_settings(args), KINDS[kind].model_fields
    for name in settings.keys() - fields.keys():
        raise InputError(f"a {kind} experiment has no {flag_name(name)}")
    if missing := [
        flag_name(name) for name, field in fields.items() if field.is_required() and name not in settings
    ]:
        raise InputError(f"a {kind} experiment needs {' and '.join(missing)}")
    return parse(KINDS[kind], settings)


def add_experiment_arguments(parser: argparse.ArgumentParser) -> None:
    summaries = {kind: (spec.__doc__ or "").splitlines()[0] for kind, spec in KINDS.items()}
    endings = {"abort": "Abort the running experiment.", "end": "End it early, as done."}
    for name, action in add_actions(parser, summaries | endings).items():
        action.add_argument("loop", type=loop_id, metavar="SITE/AGENT/LOOP")
        add_reason(action)
        if name in KINDS:
            add_no_wait(action)
            add_experiment_flags(action, [name])


def run_experiment(args: argparse.Namespace) -> int:
    client, path = Client(), f"/loops/{args.loop}"
    if args.action not in KINDS:
        state = client.post(f"{path}/experiment/end", {"enough": args.action == "end", "reason": args.reason})
        return finish(args, state["experiment"], _show_experiment)
    order = {"experiment": experiment_from_flags(args.action, args), "reason": args.reason}
    status = client.post(f"{path}/experiment", order)["experiment"]
    if not args.no_wait:
        try:
            status = _wait(client, path, status)
        except KeyboardInterrupt:
            client.post(f"{path}/experiment/end", {"reason": "interrupted at the terminal"})
            note("the experiment is aborted")
            raise
    finish(args, status, _show_experiment)
    return 1 if status["state"] == "aborted" else 0


def _wait(client: Client, path: str, status: Document) -> Document:
    id, said, follower = status["id"], "", Follower(client)
    while status["state"] == "running":
        loop = client.get(path)
        status = loop["state"]["experiment"]
        if status is None or status["id"] != id:
            raise HeatloopError("the experiment was cut short: the agent restarted, or another began")
        news = (
            status["phase"] if loop["online"] else "the agent is offline; the experiment may still be running"
        )
        if news != said:
            note(cell_text(said := news))
        follower.tell_progress(loop)
        follower.pause()
    return status


def _show_experiment(status: Document) -> None:
    show_outcome("experiment", status)
    if status["results"]:
        say(brief(status["results"]))
    if status["ended"]:
        since, until = (
            "{}.{:09}".format(*divmod(timestamp, 10**9))
            for timestamp in (status["started"], status["ended"] + 1)
        )
        say(f"its samples: --since {since} --until {until}")
