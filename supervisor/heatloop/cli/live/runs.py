"""`heatloop runs`: the records of runs."""

import argparse
from pathlib import Path

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_actions, add_offset, given
from heatloop.cli.live.history import download
from heatloop.cli.live.show import Document, brief, clock, fields, finish, finish_page, say, table
from heatloop.cli.output import note
from heatloop.fleet.runs.verdict import span_text
from heatloop.formatting import cell_text
from heatloop.times import FORMS, clock_text

_SEARCH = ("lot", "loop", "recipe", "verdict", "since", "until", "signed")
_LISTED = {
    **fields("id"),
    **clock("started"),
    **fields("loop", "recipe", "lot", "verdict", "kwh"),
    "review": lambda run: next(
        (f"{each['decision']} by {each['user']}" for each in run["reviews"][::-1]), None
    ),
}
_SOAKS = {
    **fields("step", "target", "band"),
    "planned": lambda soak: span_text(soak["planned_seconds"]),
    "in band": lambda soak: span_text(soak["in_band_seconds"]),
    **fields("least", "most"),
}
_ZONES = {**fields("zone", "offset", "most", "kwh"), "calibration": lambda zone: brief(zone["calibration"])}
_GAPS = {
    "gap from": lambda gap: span_text(gap["start"]),
    "to": lambda gap: span_text(gap["end"]),
    "signals": lambda gap: ", ".join(gap["signals"]) or "all",
}
_EVENTS = {**fields("at", written=span_text), **fields("source", "severity", "author", "text")}


def add_runs_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(
        parser,
        {
            "list": "find records, newest first",
            "show": "show a record",
            "sign": "sign a record off",
            "export": "write a record's trace as CSV, or with --json the whole record",
            "report": "write a record as an HTML page, for printing",
            "overlay": "write an HTML page that lays runs over each other",
        },
    )
    add = actions["list"].add_argument_group("which runs").add_argument
    add("--lot", metavar="TEXT", help="part of a lot, or a pattern with * and ?")
    add("--loop", metavar="TEXT", help="likewise, of a loop or a machine")
    add("--recipe", metavar="NAME")
    add("--verdict", choices=("pass", "fail", "incomplete"))
    add("--since", metavar="TIME", help=f"of its start: {FORMS}")
    add("--until", metavar="TIME", help="likewise")
    add("--unsigned", dest="signed", action="store_const", const=False, help="only those with no review")
    actions["list"].add_argument("--csv", action="store_true", help="print all that match as CSV")
    add_offset(actions["list"])
    for name in ("show", "sign", "export", "report"):
        actions[name].add_argument("id", type=int, metavar="ID")
    actions["overlay"].add_argument("id", type=int, nargs="+", metavar="ID", help="up to 8")
    add = actions["sign"].add_argument
    add("--reject", action="store_true", help="else the run is accepted")
    add(
        "--comment", "--reason", default="", metavar="TEXT", help="needed, except to accept a run that passed"
    )
    for name in ("export", "report", "overlay"):
        add = actions[name].add_argument
        add("-o", "--output", type=Path, metavar="FILE", help="else to standard output")
        add("--unit", type=str.upper, choices=("C", "F"), default="C", help="of temperatures (default C)")


def run_runs(args: argparse.Namespace) -> int:
    match args.action:
        case "list" if args.csv:
            download("/runs/export", None, **given(args, *_SEARCH))
        case "list":
            page = Client().get("/runs", **given(args, *_SEARCH, "limit", "offset"))
            for run in () if args.json else page["pending"]:
                state = "is running" if run["state"] == "running" else "is over, and waits for its data"
                note(cell_text(f"no record yet: {_title(run)} on {run['loop']} {state}"))
            return finish_page(args, page, _LISTED)
        case "show":
            return finish(args, Client().get(f"/runs/{args.id}"), _show_run)
        case "sign":
            review = {"decision": "rejected" if args.reject else "accepted", "comment": args.comment}
            return finish(args, Client().post(f"/runs/{args.id}/sign", review), _show_reviews)
        case "export":
            is_json = args.json or (args.output and args.output.suffix == ".json")
            kind = "json" if is_json else "csv"
            download(f"/runs/{args.id}/export", args.output, format=kind, unit=args.unit)
        case "report":
            download(f"/runs/{args.id}/report", args.output, unit=args.unit)
        case _:
            download("/runs/overlay", args.output, id=args.id, unit=args.unit)
    return 0


def _title(run: Document) -> str:
    labels = [f"{key} {run[key]}" for key in ("version", "lot", "product") if run[key]]
    return ", ".join([run["recipe"], *labels])


def _show_run(run: Document) -> None:
    say(f"run {run['id']} on {run['loop']}: {_title(run)}")
    times = f"{clock_text(run['started'])} to {clock_text(run['ended'])}, {span_text(run['duration'])}"
    say(f"{times}, started by {run['operator'] or '-'}; {run['outcome']}: {run['end_reason']}")
    say("energy: unknown, since it needs `watts`" if run["kwh"] is None else f"energy: {run['kwh']:.4g} kWh")
    if lethality := run["lethality"]:
        say(f"lethality ({lethality['kind']}) at {lethality['sensor']}: {lethality['value']:.4g}")
    say(f"verdict: {run['verdict']}")
    for reason in run["reasons"]:
        say(f"  {reason}")
    zones = [{"zone": name, **zone} for name, zone in run["zones"].items()]
    for columns, rows in (
        (_SOAKS, run["soaks"]),
        (_ZONES, zones),
        (_GAPS, run["gaps"]),
        (_EVENTS, run["events"]),
    ):
        if rows:
            print()
            table(columns)(rows)
    print()
    for key, count in run["left_out"].items():
        say(f"{count} more {key} found no room in the record")
    _show_reviews(run)


def _show_reviews(run: Document) -> None:
    for each in run["reviews"]:
        comment = f": {each['comment']}" if each["comment"] else ""
        altered = "" if each["seal"] else "ALTERED: "
        say(f"{altered}{each['decision']} by {each['user']} at {clock_text(each['time'])}{comment}")
    if not run["reviews"]:
        say("not signed")
    say(f"seal: {run['seal']}" if run["seal"] else "ALTERED since it was sealed: run `heatloop verify`")
