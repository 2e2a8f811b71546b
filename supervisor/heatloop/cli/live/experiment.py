"""`heatloop experiment`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.experiment_flags import KINDS, add_experiment_flags, experiment_from_flags
from heatloop.cli.live.flags import add_actions, add_no_wait, add_reason, loop_id
from heatloop.cli.live.following import Follower
from heatloop.cli.live.show import Document, brief, finish, say, show_outcome
from heatloop.cli.output import note
from heatloop.formatting import cell_text
from heatloop_edge.errors import HeatloopError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    summaries = {kind: (spec.__doc__ or "").splitlines()[0] for kind, spec in KINDS.items()}
    endings = {"abort": "Abort the running experiment.", "end": "End it early, as done."}
    for name, action in add_actions(parser, summaries | endings).items():
        action.add_argument("loop", type=loop_id, metavar="SITE/AGENT/LOOP")
        add_reason(action)
        if name in KINDS:
            add_no_wait(action)
            add_experiment_flags(action, [name])


def run(args: argparse.Namespace) -> int:
    client, path = Client(), f"/loops/{args.loop}"
    if args.action not in KINDS:
        state = client.post(f"{path}/experiment/end", {"enough": args.action == "end", "reason": args.reason})
        return finish(args, state["experiment"], _show)
    order = {"experiment": experiment_from_flags(args.action, args), "reason": args.reason}
    status = client.post(f"{path}/experiment", order)["experiment"]
    if not args.no_wait:
        try:
            status = _wait(client, path, status)
        except KeyboardInterrupt:
            client.post(f"{path}/experiment/end", {"reason": "interrupted at the terminal"})
            note("the experiment is aborted")
            raise
    finish(args, status, _show)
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


def _show(status: Document) -> None:
    show_outcome("experiment", status)
    if status["results"]:
        say(brief(status["results"]))
    if status["ended"]:
        since, until = (
            "{}.{:09}".format(*divmod(timestamp, 10**9))
            for timestamp in (status["started"], status["ended"] + 1)
        )
        say(f"its samples: --since {since} --until {until}")
