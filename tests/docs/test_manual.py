"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomli_w

from heatloop.cli.main import SUBCOMMANDS as SUPERVISOR
from heatloop_edge.agent.config import assemble, load_config
from heatloop_edge.cli.main import SUBCOMMANDS as EDGE
from heatloop_edge.commandline import parse_words

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PROGRAMS = {"heatloop": SUPERVISOR, "heatloop-edge": EDGE}


def blocks(page, *languages):
    found = re.findall(r"^```([^\n]*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def pages_with(*languages):
    pages = [page for page in PAGES if not languages or blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.mark.slow
@pages_with("sh", "python")
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, shell in (("sh", ["bash", "-eo", "pipefail"]), ("python", [sys.executable])):
        script = "\n".join(text for _, text in blocks(page, language))
        ran = subprocess.run([*shell, "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stderr[-2000:]


@pages_with("toml")
def test_the_configs_load(page, tmp_path):
    for _, text in blocks(page, "toml"):
        config, example = tomllib.loads((ROOT / "examples/edge.toml").read_text()), tomllib.loads(text)
        for name, table in example.pop("loops", {}).items():
            least = config["loops"].get(name, {})
            if table.keys() & {"sensor", "actuator"}:
                least.pop("device", None)
            config["loops"][name] = least | table
        (tmp_path / "edge.toml").write_text(tomli_w.dumps(config | example))
        assert assemble(load_config(tmp_path / "edge.toml"))


@pages_with("console")
def test_the_commands_parse(page):
    text = "".join(text for _, text in blocks(page, "console")).replace("\\\n", " ")
    lines = re.findall(r"^\$ (.*)", text, re.MULTILINE)
    assert lines, "a console block shows its commands after `$ `"
    for line in lines:
        for program, rest in re.findall(r"(?:^|\( ?|bin/|sudo )(heatloop(?:-edge)?) ([^|>)&#]*)", line):
            parse_words(program, "", PROGRAMS[program], shlex.split(rest))


@pages_with()
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_the_readme_leads_to_every_page_and_the_manual_names_every_command():
    manual = "\n".join(page.read_text() for page in PAGES)
    assert [page.name for page in PAGES[1:] if f"{page.relative_to(ROOT)})" not in PAGES[0].read_text()] == []
    commands = [(program, name) for program, table in PROGRAMS.items() for name in table]
    assert [name for program, name in commands if not re.search(f"(`|{program} ){name}\\b", manual)] == []
