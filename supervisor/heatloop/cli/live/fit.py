"""`heatloop fit`"""

import argparse
from pathlib import Path

from heatloop.cli.flags.log import add_log_flags
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import given
from heatloop.cli.live.history_log import add_range_flags
from heatloop.cli.live.show import Document, brief, finish, model_text, say
from heatloop.cli.output import add_json_flag, note
from heatloop.formatting import cell_text
from heatloop.logs.options import ReadOptions
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Its id is for `design --fit` and `push --fit`. `heatloop identify` fits on this machine."
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE", help="a log to upload")
    parser.add_argument(
        "--model", metavar="NAME", help="the model's structure, as for identify (default auto)"
    )
    parser.add_argument("--at", type=float, metavar="T", help="the working temperature, °C")
    add_json_flag(parser)
    add_range_flags(parser)
    add_log_flags(parser)


def run(args: argparse.Namespace) -> int:
    if (args.file is None) == (args.loop is None):
        raise InputError("give either a file or --loop")
    request = given(args, "model", "at") | {"disturbances": args.disturbance}
    if args.loop:
        fit = Client().post(f"/loops/{args.loop}/identify", request | given(args, "since", "until"))
    else:
        request |= given(args, *(ReadOptions.model_fields.keys() - {"disturbances"}))
        name = cell_text(args.file.name)[:128]
        fit = Client().call("POST", "/fits", read_bytes(args.file, 32), name=name, **request)
    for line in (*fit["notes"], *(f"warning: {text}" for text in fit["warnings"].values())):
        note(cell_text(line))
    return finish(args, fit, _show)


def _show(fit: Document) -> None:
    say(f"fit {fit['id']}: {model_text(fit['model'])}")
    say(f"{brief(fit['summary']['fit'])}; {'' if fit['good_enough'] else 'NOT '}good enough to tune from")
