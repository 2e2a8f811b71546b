import argparse
import re
import subprocess
import sys

import pytest

from heatloop.cli.live.client import DEFAULT_URL
from heatloop.cli.main import SUBCOMMANDS, main
from heatloop_edge.cli.main import main as edge_main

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
        ("serve tune backup", "scipy.signal"),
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


@pytest.fixture
def help_of(capsys):
    def read(*words, program=main):
        with pytest.raises(SystemExit):
            program([*words, "--help"])
        return " ".join(capsys.readouterr().out.split())

    return read


def test_each_program_says_where_to_start_and_names_the_other(help_of):
    assert "start here: demo" in help_of() and "`heatloop-edge --help`" in help_of()
    edge = help_of(program=edge_main)
    assert "start here: init" in edge and "`heatloop --help`" in edge


@pytest.mark.parametrize("words", ["set", "autotune", "program start", "tokens add", "identify"])
def test_a_command_that_reaches_the_supervisor_says_how(help_of, words):
    text = help_of(*words.split())
    assert "HEATLOOP_URL" in text and "HEATLOOP_TOKEN" in text


def test_the_main_flags_come_first_and_are_described(help_of):
    assert re.search(r"--target C the working temperature.*--no-wait", help_of("autotune"))
    assert re.search(r"auto} manual holds .* --setpoint T the temperature", help_of("set"))
    assert DEFAULT_URL in help_of("set")


def test_the_help_uses_no_word_that_only_the_manual_explains(help_of):
    texts = " ".join([help_of(), *map(help_of, SUBCOMMANDS)])
    assert re.findall(r"the edge|the guard|thinned|fours of|who we are|whole loop", texts) == []
