"""`heatloop autotune` and `jobs`: start the supervisor's tuning of a loop, and follow or cancel it."""

import argparse
from contextlib import suppress
from typing import Any

from heatloop.cli.flags.controller import add_option_flags, options_from_flags
from heatloop.cli.live.client import Client, Follower, Unreachable
from heatloop.cli.live.experiments import (
    KINDS,
    add_experiment_flags,
    add_target_flag,
    experiment_from_flags,
    experiment_settings,
)
from heatloop.cli.live.flags import (
    add_actions,
    add_loop,
    add_no_wait,
    add_paging,
    add_reason,
    add_trial,
    given,
    loop_id,
    trial_from_flags,
)
from heatloop.cli.live.show import (
    Document,
    brief,
    clock,
    controller_text,
    fields,
    finish,
    model_text,
    say,
    table,
)
from heatloop.cli.output import note, print_json
from heatloop.formatting import cell_text
from heatloop_edge.errors import HeatloopError

_HEAT_UP = "heat-up"
# This many polls take about 15 s, which is longer than the supervisor waits for an agent's reply.
_CANCEL_POLLS = 50


def add_autotune_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SITE/AGENT/LOOP [--target C] [options]"
    add_loop(parser, changes=True)
    add_target_flag(parser)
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
        "auto takes its setpoint as the target, and any other gets a step of a fifth of the heater's range. "
        "A machine takes only the heat-up test, which tunes all its zones. See heatloop experiment --help.",
    )
    group.add_argument(
        "--experiment", choices=KINDS, help="its kind (default heat-up with --target, else step)"
    )
    group.add_argument("--full", action="store_true", help="do not end it once the model is sure enough")
    add_experiment_flags(parser, [_HEAT_UP, *KINDS], without="target")
    add_option_flags(parser)


def run_autotune(args: argparse.Namespace) -> int:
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
    """Return the part of the request that describes the experiment. With no flags, the supervisor chooses."""
    settings = experiment_settings(args)
    if args.experiment is None and settings.keys() <= {"target", "cooling"}:
        return settings
    kind = args.experiment or (_HEAT_UP if "target" in settings else "step")
    return {"experiment": experiment_from_flags(kind, args)}


def _cancel(client: Client, id: int) -> None:
    """Cancel a job and print its outcome, which says whether the agent confirmed that the heating stopped."""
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


show_jobs = table({**fields("id", "kind", "loop", "state"), **clock("created"), **fields("author", "error")})


def add_jobs_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(
        parser,
        {
            "list": "list them, newest first",
            "follow": "show one's progress until it ends",
            "cancel": "end one, and abort its experiment",
        },
    )
    actions["list"].add_argument("loop", nargs="?", type=loop_id, metavar="SITE/AGENT/LOOP")
    add_paging(actions["list"])
    for name in ("follow", "cancel"):
        actions[name].add_argument("id", type=int)
    add_reason(actions["cancel"])


def run_jobs(args: argparse.Namespace) -> int:
    client = Client()
    if args.action == "follow":
        return follow_job(args, client, args.id)
    if args.action == "cancel":
        job = client.post(f"/jobs/{args.id}/cancel", given(args, "reason"))
        return finish(args, job, lambda _: say(f"job {args.id} is being cancelled"))
    jobs = client.get("/jobs", loop=args.loop and str(args.loop), **given(args, "before", "limit"))
    return finish(args, jobs, show_jobs)


def follow_job(args: argparse.Namespace, client: Client, id: int) -> int:
    follower, shown, outlives_restarts = Follower(client), 0, False
    while True:
        job = follower.get(f"/jobs/{id}", is_patient=outlives_restarts)
        outlives_restarts = bool(job.get("plan"))
        for step in job["steps"][shown:]:
            note(cell_text(step["text"]))
        shown = len(job["steps"])
        if job["state"] == "done":
            return finish(args, job, _show_result)
        if job["state"] != "running":
            if args.json:
                print_json(job)
            raise HeatloopError(f"job {id} {job['state']}: {cell_text(job['error'])}")
        with suppress(HeatloopError):  # A supervisor that has just restarted does not know the loop yet.
            follower.tell_progress(client.get(f"/loops/{job['loop']}"))
        follower.pause()


def _show_result(job: Document) -> None:
    result = job["result"]
    if "zones" not in result:
        _show_tuning(result)
    for zone, found in result.get("zones", {}).items():
        say(f"{zone}: {found['coupling']}")
        _show_tuning(found, indent="  ")


def _show_tuning(result: Document, indent: str = "") -> None:
    say(f"{indent}model: {model_text(result['model'])}")
    say(f"{indent}controller: {controller_text(result['controller'])}")
    say(f"{indent}margins: {brief(result['margins'])}")
