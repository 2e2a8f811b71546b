"""`heatloop policy`"""

import argparse

from heatloop.cli.flags.specs import flag_reading
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, given
from heatloop.cli.live.show import finish
from heatloop.cli.output import print_table
from heatloop.fleet.policies import Policy

_EMPTIED = {"deviation": "no deviation alarm", "window": "let the window follow from the plant"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With no setting, it shows the policy. Settings that are not given stay as they are."
    add_loop(parser, changes=True)
    for name, field in Policy.model_fields.items():
        flag, group = name.replace("_", "-"), parser.add_mutually_exclusive_group()
        group.add_argument(f"--{flag}", help=field.description, **flag_reading(field.annotation))
        if name in _EMPTIED:
            group.add_argument(f"--no-{flag}", action="store_true", help=_EMPTIED[name])


def run(args: argparse.Namespace) -> int:
    changes = given(args, *Policy.model_fields)
    changes |= {name: None for name in _EMPTIED if getattr(args, f"no_{name}")}
    client, path = Client(), f"/loops/{args.loop}/policy"
    policy = client.call("PUT", path, changes | {"reason": args.reason}) if changes else client.get(path)
    return finish(args, policy, lambda _: print_table(["setting", "value"], policy.items()))
