"""`heatloop autotune`"""

import argparse

from heatloop.cli.flags.options import add_option_flags, options_from_flags
from heatloop.cli.live.client import Client
from heatloop.cli.live.experiment_flags import (
    KINDS,
    add_experiment_flags,
    experiment_from_flags,
    experiment_settings,
)
from heatloop.cli.live.flags import add_loop, add_no_wait, add_trial, given, trial_from_flags
from heatloop.cli.live.jobs import follow_job, show_jobs
from heatloop.cli.live.show import finish
from heatloop.cli.output import note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    add_no_wait(parser)
    parser.add_argument(
        "--model", metavar="NAME", help="the model's structure, as for identify (default auto)"
    )
    parser.add_argument(
        "--then", choices=("push", "trial", "propose"), help="what to do with the tuning (default push)"
    )
    add_trial(parser)
    group = parser.add_argument_group(
        "experiment",
        "With none of these: a step of a fifth of the input's range. See heatloop experiment --help.",
    )
    group.add_argument("--experiment", choices=KINDS, help="its kind (default step)")
    group.add_argument("--full", action="store_true", help="do not end it once the model is sure enough")
    add_experiment_flags(group, KINDS)
    add_option_flags(parser)


def run(args: argparse.Namespace) -> int:
    request = given(args, "model", "then", "reason") | {
        "end_early": not args.full,
        "options": options_from_flags(args).model_dump(exclude_unset=True),
    }
    if trial := trial_from_flags(args):
        request = {"then": "trial", "trial": trial} | request
    if args.experiment or experiment_settings(args):
        request["experiment"] = experiment_from_flags(args.experiment or "step", args)
    client = Client()
    job = client.post(f"/loops/{args.loop}/autotune", request)
    if args.no_wait:
        return finish(args, job, lambda _: show_jobs([job]))
    try:
        return follow_job(args, client, job["id"])
    except KeyboardInterrupt:
        client.post(f"/jobs/{job['id']}/cancel", {"reason": "interrupted at the terminal"})
        note(f"job {job['id']} is cancelled")
        raise
