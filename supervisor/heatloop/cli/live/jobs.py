"""`heatloop jobs`"""

import argparse
from contextlib import suppress

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_actions, add_paging, add_reason, given, loop_id
from heatloop.cli.live.following import Follower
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

show_jobs = table({**fields("id", "kind", "loop", "state"), **clock("created"), **fields("author", "error")})


def add_arguments(parser: argparse.ArgumentParser) -> None:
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


def run(args: argparse.Namespace) -> int:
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
        with suppress(HeatloopError):  # a supervisor that has just restarted does not know the loop yet
            follower.tell_progress(client.get(f"/loops/{job['loop']}"))
        follower.pause()


def _show_result(job: Document) -> None:
    result = job["result"]
    say(f"model: {model_text(result['model'])}")
    say(f"controller: {controller_text(result['controller'])}")
    say(f"margins: {brief(result['margins'])}")
