"""`heatloop program` and `heatloop recipes`."""

import argparse
import re
import time
from datetime import datetime
from pathlib import Path

from heatloop.cli.flags.files import PROGRAM_FILE_HELP, load_program
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_actions, add_offset, add_reason, given, loop_id
from heatloop.cli.live.show import (
    Columns,
    Document,
    brief,
    briefly,
    clock,
    fields,
    finish,
    finish_page,
    say,
    show_outcome,
    table,
)
from heatloop.cli.output import note, print_table
from heatloop.formatting import cell_text, duration_text
from heatloop.times import COMING_FORMS, parse_coming_time
from heatloop_edge.errors import HeatloopError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import StartProgram

_RECIPE_COLUMNS: Columns = {
    **fields("name", "version"),
    "steps": lambda recipe: len(recipe["program"]["steps"]),
    "unit": lambda recipe: recipe["program"]["unit"],
    **fields("author"),
    **clock("time"),
    **briefly("reason"),
    "": lambda recipe: "retired" if recipe["is_retired"] else "",
}


def add_program_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(
        parser,
        {
            "list": "list a loop's programs, and how far the running one is",
            "preview": "simulate a program on the loop's model, from its present temperature",
            "store": "store a program in the loop's agent",
            "delete": "delete a program",
            "start": "start a stored program or a recipe of the site, now or later",
            "pause": "hold the running program",
            "resume": "let it go on",
            "skip": "go on to its next step",
            "stop": "abort it and switch off, or cancel a scheduled start",
        },
    )
    for name, action in actions.items():
        action.add_argument("loop", type=loop_id, metavar="SITE/AGENT/LOOP")
        if name in ("store", "delete", "start"):
            action.add_argument("name")
        if name not in ("list", "preview"):
            add_reason(action)
        if name in ("store", "preview"):
            action.add_argument("file", type=Path, metavar="FILE", help=PROGRAM_FILE_HELP)
    add = actions["start"].add_argument
    add("--lot", metavar="TEXT", help="the batch's number, for the run's record")
    add("--product", metavar="TEXT", help="what is being made, for the run's record")
    add("--join", action="store_const", const=True, help="skip to where it passes the present temperature")
    add("--version", type=int, metavar="N", help="run this version of the site's recipe")
    when = actions["start"].add_mutually_exclusive_group().add_argument
    when("--at", metavar="TIME", help=f"start then: {COMING_FORMS}; with no zone it is local time")
    when("--finish-by", metavar="TIME", help="start so as to be done by then")


def run_program(args: argparse.Namespace) -> int:
    client, path = Client(), f"/loops/{args.loop}"
    if args.action == "preview":
        return finish(args, client.post(f"{path}/program-preview", load_program(args.file)), _show_outlook)
    if args.action == "list":
        state = client.get(path)["state"]
    elif "name" not in args:
        state = client.post(f"{path}/program", {"move": args.action, "reason": args.reason})
    else:
        program = f"{path}/programs/{_checked(args.name)}"
        if args.action == "store":
            state = client.call("PUT", program, {"program": load_program(args.file), "reason": args.reason})
        elif args.action == "delete":
            state = client.call("DELETE", program, reason=args.reason)
        else:
            times = {
                key: parse_coming_time(it, time.time()) for key, it in given(args, "at", "finish_by").items()
            }
            order = given(args, "reason", "lot", "product", "join", "version") | times
            state = client.post(f"{program}/start", order)
    result = {key: state.get(key) for key in ("programs", "program", "scheduled")}
    if args.action in ("list", "start"):
        result["expected_end"] = _expected_end(client, path)
    return finish(args, result, _show_programs)


def _checked(name: str) -> str:
    """A name goes into a path, so it is checked first."""
    return parse(StartProgram, {"name": name}).name


def _expected_end(client: Client, path: str) -> float | None:
    try:
        plan = client.get(f"{path}/program-plan")
    except HeatloopError:  # The command has worked, and must not seem to have failed for want of a forecast.
        return None
    if plan and plan["problem"]:
        note(cell_text(f"warning: it is not expected to come to its end: {plan['problem']}"))
    elif plan and plan["has_waits"]:
        note("its pauses, and its waits for signals, come on top of the expected end")
    elif plan and not plan["is_modelled"]:
        note("with no model, the expected end takes the plant to keep up")
    return plan["ends"] if plan else None


def _show_outlook(outlook: Document) -> None:
    say(f"{'it takes' if outlook['finished'] else 'unfinished after'} {outlook['duration'] / 60:.0f} min")
    for warning in outlook["warnings"]:
        say(f"step {warning['step']}: {warning['text']}")


def _show_programs(state: Document) -> None:
    rows = [
        (name, len(each["steps"]), each["unit"], each["end"], each.get("version"))
        for name, each in state["programs"].items()
    ]
    if rows or not (state["program"] or state["scheduled"]):
        print_table(("name", "steps", "unit", "end", "version"), rows)
    if start := state["scheduled"]:
        say(f"{start['order']['name']} starts at {_coming(start['at'])}")
        _show_order(start["order"])
    elif status := state["program"]:
        show_outcome(status["name"], status)
        left = f", {status['remaining']:.0f} s left" if status["remaining"] else ""
        say(f"step {status['step']} of {status['steps']}, {status['phase']}{left}")
        if status.get("order"):
            _show_order(status["order"])
    if ends := state.get("expected_end"):
        say(f"expected to end at {_coming(ends)}")


def _show_order(order: Document) -> None:
    version = order["program"].get("version")
    source = f"version {version} of the site's recipe" if version else "the loop's own program"
    say(", ".join([source, *(f"{key} {order[key]}" for key in ("lot", "product") if order[key])]))


def _coming(seconds: float) -> str:
    local = datetime.fromtimestamp(seconds).astimezone()
    return f"{local:%Y-%m-%d %H:%M:%S %Z}, in {duration_text(max(seconds - time.time(), 0))}"


def add_recipes_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(
        parser,
        {
            "list": "list the latest version of each recipe",
            "show": "show a recipe's steps",
            "import": "save a file as a new recipe, or as the next version of one",
            "versions": "list a recipe's versions",
            "diff": "list what differs between two versions",
            "send": "store a copy on loops or machines, so that it can be started at the device",
            "retire": "keep a recipe from being started or sent",
        },
    )
    for name, action in actions.items():
        if name not in ("list", "import"):
            action.add_argument("name")
        if name in ("show", "send"):
            action.add_argument("--version", type=int, metavar="N", help="by default, the latest")
        if name in ("import", "send", "retire"):
            add_reason(action)
    add = actions["list"].add_argument
    add("match", nargs="?", default="", help="part of a name, or a pattern with * and ?")
    add("--retired", action="store_true", help="include the retired ones")
    add_offset(actions["list"])
    actions["import"].add_argument("name", nargs="?", help="by default, the file's")
    actions["import"].add_argument("file", type=Path, metavar="FILE", help=PROGRAM_FILE_HELP)
    actions["diff"].add_argument("old", type=int, nargs="?", help="by default, the one before the new")
    actions["diff"].add_argument("new", type=int, nargs="?", help="by default, the latest")
    actions["send"].add_argument("loops", type=loop_id, nargs="+", metavar="SITE/AGENT/LOOP")


def run_recipes(args: argparse.Namespace) -> int:
    client = Client()
    if args.action == "list":
        page = client.get("/recipes", **given(args, "match", "retired", "offset", "limit"))
        return finish_page(args, page, _RECIPE_COLUMNS)
    name = _checked(re.sub(r"[^\w-]+", "-", args.file.stem).strip("-_") if args.name is None else args.name)
    path = f"/recipes/{name}"
    if args.action == "show":
        return finish(args, client.get(path, version=args.version), _show_recipe)
    if args.action == "versions":
        return finish(args, client.get(f"{path}/versions"), table(_RECIPE_COLUMNS))
    if args.action == "diff":
        columns = {**fields("setting"), **fields("old", "new", written=brief)}
        return finish(args, client.get(f"{path}/diff", old=args.old, new=args.new), table(columns))
    if args.action == "send":
        return _send(args, client, client.get(path, version=args.version))
    if args.action == "retire":
        return finish(args, client.post(f"{path}/retire", given(args, "reason")), _show_heading)
    order = {"program": load_program(args.file), "reason": args.reason}
    return finish(args, client.call("PUT", path, order), _show_recipe)


def _send(args: argparse.Namespace, client: Client, recipe: Document) -> int:
    """A loop that fails does not hold back the others."""
    name, version, sent, problems = recipe["name"], recipe["version"], [], []
    for loop in args.loops:
        try:
            client.post(f"/loops/{loop}/recipes/{name}", {"version": version, "reason": args.reason})
        except HeatloopError as error:
            problems.append(f"not sent to {loop}: {error}")
        else:
            sent.append(str(loop))
    if sent:
        result = {"name": name, "version": version, "loops": sent}
        finish(args, result, lambda _: say(f"version {version} of {name} is on {', '.join(sent)}"))
    if problems:
        raise HeatloopError("; ".join(problems))
    return 0


def _show_heading(recipe: Document) -> None:
    retired = ", retired" if recipe["is_retired"] else ""
    say(f"{recipe['name']} version {recipe['version']}, by {recipe['author']}{retired}")


def _show_recipe(recipe: Document) -> None:
    _show_heading(recipe)
    program = recipe["program"]
    say(brief({key: value for key, value in program.items() if key != "steps"}))
    degrees, main = f"°{program['unit']}", ("name", "target", "rate_per_hour", "ramp", "soak")
    usual = {"heat": True, "pause": False}
    rows = [
        (
            number,
            *(step[key] for key in main),
            brief({k: v for k, v in step.items() if k not in main and v != usual.get(k)}),
        )
        for number, step in enumerate(program["steps"], 1)
    ]
    print_table(("step", "name", f"target {degrees}", f"{degrees}/h", "ramp s", "soak s", ""), rows)
