"""The commands that retune a running loop step by step, from `heatloop fit` to `rollback`."""

import argparse
from contextlib import suppress
from pathlib import Path

from heatloop.cli.flags.controller import (
    add_controller_flags,
    add_option_flags,
    controller_from_flags,
    options_from_flags,
)
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import (
    add_actions,
    add_justification,
    add_loop,
    add_model_source,
    add_override,
    add_paging,
    add_reason,
    add_trial,
    given,
    loop_id,
    model_source,
    trial_from_flags,
)
from heatloop.cli.live.show import (
    Columns,
    Document,
    brief,
    briefly,
    clock,
    controller_text,
    fields,
    finish,
    finish_push,
    model_text,
    say,
    show_outcome,
    show_preview,
    table,
)
from heatloop.cli.output import add_json_flag, note
from heatloop.formatting import cell_text
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_bytes
from heatloop_edge.protocol.topics import LoopId
from heatloop_edge.temperatures import temperature


def add_fit_arguments(parser: argparse.ArgumentParser) -> None:
    from heatloop.cli.flags.log import add_log_flags, add_range_flags  # Only this command needs numpy.

    parser.epilog = "Its id is for `design --fit` and `push --fit`. `heatloop identify` fits on this machine."
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE", help="a log to upload")
    parser.add_argument(
        "--model", metavar="NAME", help="the model's structure, as for identify (default auto)"
    )
    parser.add_argument("--at", type=temperature, metavar="T", help="the working temperature, °C")
    add_json_flag(parser)
    add_range_flags(parser)
    add_log_flags(parser)


def run_fit(args: argparse.Namespace) -> int:
    from heatloop.logs.options import ReadOptions

    if (args.file is None) == (args.loop is None):
        raise InputError("give either a file or --loop")
    request = given(args, "model", "at") | {"disturbances": args.disturbance}
    if args.loop:
        fit = Client().post(f"/loops/{args.loop}/identify", request | given(args, "since", "until"))
    else:
        request |= given(args, *(ReadOptions.model_fields.keys() - {"disturbances"}))
        name = cell_text(args.file.name)[:128]
        fit = Client().call("POST", "/fits", read_bytes(args.file, 32), name=name, **request)
    for line in (*fit["notes"], *(f"warning: {text}" for text in fit["warnings"].values())):
        note(cell_text(line))
    return finish(args, fit, _show_fit)


def _show_fit(fit: Document) -> None:
    say(f"fit {fit['id']}: {model_text(fit['model'])}")
    say(f"{brief(fit['summary']['fit'])}; {'' if fit['good_enough'] else 'NOT '}good enough to tune from")


def add_design_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It uses the loop's own model unless given one. Given a controller, it judges that one."
    add_loop(parser, changes=True)
    add_model_source(parser)
    parser.add_argument("--propose", action="store_true", help="keep it as a proposal")
    parser.add_argument(
        "--from", dest="start", type=temperature, metavar="C", help="the predicted step's start"
    )
    parser.add_argument("--to", dest="target", type=temperature, metavar="C", help="its end")
    add_controller_flags(parser)
    add_option_flags(parser)


def run_design(args: argparse.Namespace) -> int:
    client, path = Client(), f"/loops/{args.loop}"
    request = given(args, "start", "target") | model_source(args)
    request["options"] = options_from_flags(args).model_dump(exclude_unset=True)
    request["controller"] = controller_from_flags(args, client.get(path)["state"]["period"])
    if args.propose:
        return finish(args, client.post(f"{path}/proposals", request | given(args, "reason")), _show_proposal)
    return finish(args, client.post(f"{path}/design", request), show_preview)


def add_push_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    add_justification(parser)
    add_model_source(parser)
    parser.add_argument(
        "--forget-model", action="store_true", help="leave the loop with none; needs --reason"
    )
    parser.add_argument(
        "--trial", action="store_true", help="the agent goes back to the old tuning unless all goes well"
    )
    add_trial(parser)
    add_controller_flags(parser)


def run_push(args: argparse.Namespace) -> int:
    client, path = Client(), f"/loops/{args.loop}"
    request = given(args, "reason", "override", "based_on", "forget_model") | model_source(args)
    state = client.get(path)["state"]
    request["controller"] = controller_from_flags(args, state["period"])
    if args.trial or trial_from_flags(args):
        request["trial"] = trial_from_flags(args)
    return finish_push(args, client.post(f"{path}/tuning", request), state["input_unit"])


_show_proposals = table(
    {
        **fields("id", "loop", "state"),
        **clock("created"),
        **fields("author", "decided_by", "reason", "outcome"),
    }
)


def add_proposals_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "`heatloop design --propose` and `heatloop autotune --then propose` make them."
    actions = add_actions(
        parser,
        {
            "list": "list them, newest first",
            "show": "show one's old and new tuning",
            "approve": "start its trial",
            "reject": "close it untried",
            "confirm": "end its trial, and keep the new tuning",
            "revert": "end its trial, and go back",
        },
    )
    listing = actions.pop("list")
    listing.add_argument("loop", nargs="?", type=loop_id, metavar="SITE/AGENT/LOOP")
    listing.add_argument("--state", help="open, trial, confirmed, reverted, rejected or superseded")
    add_paging(listing)
    for name, action in actions.items():
        action.add_argument("id", type=int)
        if name != "show":
            add_reason(action)
    add_trial(actions["approve"])
    add_override(actions["approve"])


def run_proposals(args: argparse.Namespace) -> int:
    client = Client()
    if args.action == "list":
        query = given(args, "state", "before", "limit")
        return finish(
            args, client.get("/proposals", loop=args.loop and str(args.loop), **query), _show_proposals
        )
    if args.action == "show":
        return finish(args, client.get(f"/proposals/{args.id}"), _show_proposal)
    body = given(args, "reason")
    if args.action == "approve":
        body |= {"trial": trial_from_flags(args), "override": args.override}
    proposal = client.post(f"/proposals/{args.id}/{args.action}", body)
    return finish(args, proposal, lambda _: _show_proposals([proposal]))


def _show_proposal(proposal: Document) -> None:
    _show_proposals([proposal])
    print()
    show_preview(proposal["preview"])


def add_trial_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("confirm", "revert"))
    add_loop(parser, changes=True)


def run_trial(args: argparse.Namespace) -> int:
    state = Client().post(f"/loops/{args.loop}/trial/{args.action}", given(args, "reason"))
    return finish(args, state, lambda _: show_outcome("trial", state["trial"]))


_VERSION_COLUMNS: Columns = {
    **fields("number"),
    **clock("time"),
    **fields("source", "author", "trial"),
    "controller": lambda version: controller_text(version["controller"], version["unit"]),
    "model": lambda version: model_text(version["model"]),
    **fields("reason"),
}


def _heater_unit(loop: LoopId) -> str:
    with suppress(InputError):  # A loop that is forgotten still has versions.
        return str(Client().get(f"/loops/{loop}")["input_unit"])
    return ""


def add_versions_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser)
    add_paging(parser)
    parser.add_argument(
        "--diff", type=int, nargs="*", metavar="N", help="compare OLD with NEW; by default the last two"
    )


def run_versions(args: argparse.Namespace) -> int:
    if args.diff is None:
        versions = Client().get(f"/loops/{args.loop}/versions", **given(args, "before", "limit"))
        unit = {"unit": _heater_unit(args.loop)}
        return finish(args, versions, lambda _: table(_VERSION_COLUMNS)(each | unit for each in versions))
    if len(args.diff) > 2:
        raise InputError("--diff takes at most two versions")
    differences = Client().get(
        f"/loops/{args.loop}/diff", **dict(zip(("old", "new"), args.diff, strict=False))
    )
    return finish(args, differences, table({**fields("setting"), **briefly("old", "new")}))


def add_rollback_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    parser.add_argument("--to", type=int, metavar="N", help="this version; else the last good one")
    add_justification(parser)


def run_rollback(args: argparse.Namespace) -> int:
    request = given(args, "to", "reason", "override", "based_on")
    return finish_push(args, Client().post(f"/loops/{args.loop}/rollback", request), _heater_unit(args.loop))
