import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from heatloop.cli.main import SUBCOMMANDS as SUPERVISOR
from heatloop_edge.cli.main import SUBCOMMANDS as EDGE
from heatloop_edge.commandline import parse_words
from tests.support.services import require

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.mark.parametrize("unit", sorted(DEPLOY.glob("systemd/*.service")), ids=lambda path: path.name)
def test_systemd_accepts_the_unit_and_heatloop_its_commands(unit, tmp_path):
    text = unit.read_text()
    copy = tmp_path / unit.name.replace("@", "@9810")
    copy.write_text(text.replace("/opt/heatloop/bin", str(Path(sys.executable).parent)))
    verdict = subprocess.run([require("systemd-analyze"), "verify", copy], capture_output=True, text=True)
    assert (verdict.returncode, [line for line in verdict.stderr.splitlines() if "heatloop" in line]) == (
        0,
        [],
    )
    for program, words in re.findall(r"/bin/(heatloop\S*) (.*)", text):
        words = words.replace("%i", "9810").replace("$SERVE_FLAGS", "").split()
        parse_words(program, "", EDGE if program.endswith("edge") else SUPERVISOR, words)


def test_compose_accepts_its_file_only_with_secrets_of_its_own(tmp_path):
    deploy = shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=shutil.ignore_patterns(".env", "site"))

    def check():
        return subprocess.run(
            [require("docker-compose"), "config"], cwd=deploy, capture_output=True, text=True
        )

    assert "deploy/.env" in check().stderr
    subprocess.run([deploy / "write-env"], check=True)
    checked = check()
    assert checked.returncode == 0, checked.stderr
    assert (deploy / "site/data/mosquitto").is_dir()
    mounted = re.findall(r"- \./(\S+?):", (deploy / "compose.yaml").read_text())
    assert [path for path in mounted if not (deploy / path).exists()] == []
    assert subprocess.run([deploy / "write-env"], capture_output=True).returncode != 0, "it keeps the secrets"
