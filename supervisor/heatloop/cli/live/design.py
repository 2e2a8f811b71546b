"""`heatloop design`"""

import argparse

from heatloop.cli.flags.controller import add_controller_flags, controller_from_flags
from heatloop.cli.flags.numbers import finite
from heatloop.cli.flags.options import add_option_flags, options_from_flags
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, add_model_source, given, model_source
from heatloop.cli.live.proposals import show_proposal
from heatloop.cli.live.show import finish, show_preview


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It uses the loop's own model unless given one. Given a controller, it judges that one."
    add_loop(parser, changes=True)
    add_model_source(parser)
    parser.add_argument("--propose", action="store_true", help="keep it as a proposal")
    parser.add_argument("--from", dest="start", type=finite, metavar="C", help="the predicted step's start")
    parser.add_argument("--to", dest="target", type=finite, metavar="C", help="its end")
    add_controller_flags(parser)
    add_option_flags(parser)


def run(args: argparse.Namespace) -> int:
    client, path = Client(), f"/loops/{args.loop}"
    request = given(args, "start", "target") | model_source(args)
    request["options"] = options_from_flags(args).model_dump(exclude_unset=True)
    request["controller"] = controller_from_flags(args, client.get(path)["state"]["period"])
    if args.propose:
        return finish(args, client.post(f"{path}/proposals", request | given(args, "reason")), show_proposal)
    return finish(args, client.post(f"{path}/design", request), show_preview)
