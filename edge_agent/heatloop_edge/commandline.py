"""The dispatcher behind both commands. It imports only the subcommand that is run, so --help is quick."""

import argparse
import importlib
import io
import os
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple, NoReturn

from heatloop_edge import __version__
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.loading import loading


class Subcommand(NamedTuple):
    """`module` defines `add_NAME_arguments(parser)` and `run_NAME(args) -> int` for the command NAME.

    A module that holds a single command calls them `add_arguments` and `run`.
    """

    module: str
    summary: str
    task: str = "commands"  # The heading under which --help lists it.
    epilog: str | None = None  # The last paragraph of its own --help.

    def set_up(self, name: str, parser: argparse.ArgumentParser) -> None:
        """Import the command, and give `parser` its flags and the function that runs it."""
        parser.epilog = self.epilog
        module = importlib.import_module(self.module)
        suffix = "" if hasattr(module, "run") else f"_{name}"
        getattr(module, f"add{suffix}_arguments")(parser)
        parser.set_defaults(run_subcommand=getattr(module, f"run{suffix}"))


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        # Before Python 3.14, argparse takes -1e-6 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _listing(subcommands: Mapping[str, Subcommand]) -> str:
    """List the subcommands under their tasks, in the order given."""
    width, tasks = max(map(len, subcommands)), dict[str, list[str]]()
    for name, subcommand in subcommands.items():
        tasks.setdefault(subcommand.task, []).append(f"  {name:{width}}  {subcommand.summary}")
    return "\n\n".join("\n".join([f"{task}:", *lines]) for task, lines in tasks.items())


def parse_words(
    program: str, description: str, subcommands: Mapping[str, Subcommand], words: list[str]
) -> argparse.Namespace:
    parser = _Parser(
        prog=program,
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description=f"{description}\n\n{_listing(subcommands)}",
        epilog=f"`{program} COMMAND --help` lists a command's flags.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"{program} {__version__}")
    choices = parser.add_subparsers(prog=program, metavar="COMMAND", required=True, help=argparse.SUPPRESS)
    for name, subcommand in subcommands.items():
        choice = choices.add_parser(name, description=subcommand.summary)
        if words[:1] == [name]:
            subcommand.set_up(name, choice)
    return parser.parse_args(words)


def dispatch(
    program: str, description: str, subcommands: Mapping[str, Subcommand], argv: Sequence[str] | None
) -> int:
    """Run the subcommand that `argv` names and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal with no ° still gets the result
    try:
        words = list(sys.argv[1:] if argv is None else argv)
        # A caller that passes the words has a process of its own, whose collector is left alone.
        with loading() if argv is None else nullcontext():
            args = parse_words(program, description, subcommands, words)
        return int(args.run_subcommand(args))
    except HeatloopError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Python flushes standard output again at exit, which would print a second error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
