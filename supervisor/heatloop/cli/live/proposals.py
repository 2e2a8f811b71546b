"""`heatloop proposals`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import (
    add_actions,
    add_override,
    add_paging,
    add_reason,
    add_trial,
    given,
    loop_id,
    trial_from_flags,
)
from heatloop.cli.live.show import Document, clock, fields, finish, show_preview, table

_show_list = table(
    {
        **fields("id", "loop", "state"),
        **clock("created"),
        **fields("author", "decided_by", "reason", "outcome"),
    }
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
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


def run(args: argparse.Namespace) -> int:
    client = Client()
    if args.action == "list":
        query = given(args, "state", "before", "limit")
        return finish(args, client.get("/proposals", loop=args.loop and str(args.loop), **query), _show_list)
    if args.action == "show":
        return finish(args, client.get(f"/proposals/{args.id}"), show_proposal)
    body = given(args, "reason")
    if args.action == "approve":
        body |= {"trial": trial_from_flags(args), "override": args.override}
    proposal = client.post(f"/proposals/{args.id}/{args.action}", body)
    return finish(args, proposal, lambda _: _show_list([proposal]))


def show_proposal(proposal: Document) -> None:
    _show_list([proposal])
    print()
    show_preview(proposal["preview"])
