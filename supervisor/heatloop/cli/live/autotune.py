"""`heatloop autotune`"""

import argparse
from typing import Any

from heatloop.cli.flags.options import add_option_flags, options_from_flags
from heatloop.cli.live.client import Client, Unreachable
from heatloop.cli.live.experiment_flags import (
    KINDS,
    add_experiment_flags,
    experiment_from_flags,
    experiment_settings,
)
from heatloop.cli.live.flags import add_loop, add_no_wait, add_trial, given, trial_from_flags
from heatloop.cli.live.following import Follower
from heatloop.cli.live.jobs import follow_job, show_jobs
from heatloop.cli.live.show import finish
from heatloop.cli.output import note
from heatloop.formatting import cell_text
from heatloop_edge.errors import HeatloopError

_HEAT_UP = "heat-up"
_CANCEL_POLLS = 50  # about 15 s, which is longer than the supervisor waits for an agent's reply


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    add_no_wait(parser)
    parser.add_argument(
        "--model",
        metavar="NAME",
        help="the model's structure, as for identify (default thermal after a heat-up, else auto)",
    )
    parser.add_argument(
        "--then", choices=("push", "trial", "propose"), help="what to do with the tuning (default push)"
    )
    add_trial(parser)
    group = parser.add_argument_group(
        "experiment",
        "--target runs the heat-up test, which needs no other setting. With none of these flags, a loop in "
        "auto takes its setpoint as the target, and any other gets a step of a fifth of the output's range. "
        "See heatloop experiment --help.",
    )
    group.add_argument(
        "--experiment", choices=KINDS, help="its kind (default heat-up with --target, else step)"
    )
    group.add_argument("--full", action="store_true", help="do not end it once the model is sure enough")
    add_experiment_flags(group, [_HEAT_UP, *KINDS])
    add_option_flags(parser)


def run(args: argparse.Namespace) -> int:
    request = given(args, "model", "then", "reason") | {
        "end_early": not args.full,
        "options": options_from_flags(args).model_dump(exclude_unset=True),
    }
    if trial := trial_from_flags(args):
        request = {"then": "trial", "trial": trial} | request
    request |= _experiment(args)
    client = Client()
    job = client.post(f"/loops/{args.loop}/autotune", request)
    if args.no_wait:
        return finish(args, job, lambda _: show_jobs([job]))
    try:
        return follow_job(args, client, job["id"])
    except KeyboardInterrupt:
        _cancel(client, job["id"])
        raise


def _experiment(args: argparse.Namespace) -> dict[str, Any]:
    """The request's part on the experiment. With no flags for it, the supervisor chooses."""
    settings = experiment_settings(args)
    if args.experiment is None and settings.keys() <= {"target", "cooling"}:
        return settings
    kind = args.experiment or (_HEAT_UP if "target" in settings else "step")
    return {"experiment": experiment_from_flags(kind, args)}


def _cancel(client: Client, id: int) -> None:
    """The job's last word says whether the agent has confirmed that the heating has stopped."""
    try:
        job = client.post(f"/jobs/{id}/cancel", {"reason": "interrupted at the terminal"})
    except Unreachable as error:
        raise HeatloopError(
            f"job {id} is not cancelled, and its test may still be heating: {error}. "
            "Switch the loop off with `heatloop-edge local set` on its agent's machine"
        ) from None
    follower = Follower(client)
    for _ in range(_CANCEL_POLLS):
        if (job := client.get(f"/jobs/{id}"))["state"] != "running":
            break
        follower.pause()
    note(f"job {id}: {cell_text(job['error']) or 'it was done already'}")
