import argparse
import subprocess
import sys

import pytest

from heatloop.cli.main import SUBCOMMANDS

MOST_FLAGS_UNDER_A_HEADING = 10


def parsers(parser):
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for below in action.choices.values():
                yield from parsers(below)


@pytest.mark.parametrize("name", SUBCOMMANDS)
def test_a_long_list_of_flags_is_grouped(name):
    command = argparse.ArgumentParser(add_help=False)
    SUBCOMMANDS[name].set_up(name, command)
    sizes = [len(group._group_actions) for parser in parsers(command) for group in parser._action_groups]
    assert 0 < max(sizes) <= MOST_FLAGS_UNDER_A_HEADING


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "unneeded"),
    [
        ("set watch alarms trend experiment push jobs users enroll", "numpy"),
        ("fit ingest", "scipy fastapi"),
        ("tune simulate identify physical", "matplotlib httpx"),
    ],
)
def test_a_command_does_not_load_the_libraries_of_its_neighbours(names, unneeded):
    code = (
        "import argparse, sys; from heatloop.cli.main import SUBCOMMANDS\n"
        "for name in sys.argv[1:]: SUBCOMMANDS[name].set_up(name, argparse.ArgumentParser())\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code, *names.split()], text=True).split()
    assert not set(unneeded.split()) & set(loaded)
