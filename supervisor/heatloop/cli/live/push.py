"""`heatloop push`"""

import argparse

from heatloop.cli.flags.controller import add_controller_flags, controller_from_flags
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import (
    add_grounds,
    add_loop,
    add_model_source,
    add_trial,
    given,
    model_source,
    trial_from_flags,
)
from heatloop.cli.live.show import finish_push


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    add_grounds(parser)
    add_model_source(parser)
    parser.add_argument(
        "--forget-model", action="store_true", help="leave the loop with none; needs --reason"
    )
    parser.add_argument("--trial", action="store_true", help="the edge takes it back unless all goes well")
    add_trial(parser)
    add_controller_flags(parser)


def run(args: argparse.Namespace) -> int:
    client, path = Client(), f"/loops/{args.loop}"
    request = given(args, "reason", "override", "based_on", "forget_model") | model_source(args)
    request["controller"] = controller_from_flags(args, client.get(path)["state"]["period"])
    if args.trial or trial_from_flags(args):
        request["trial"] = trial_from_flags(args)
    return finish_push(args, client.post(f"{path}/tuning", request))
