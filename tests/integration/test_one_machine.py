"""A site on one machine, by the commands with which the manual begins."""

import json
import os
import pty
import re
import select
import shlex
import socket
import stat
import subprocess
import sys
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest

from heatloop.cli.live.client import Client, Unreachable
from heatloop.cli.local_token import local_token, offering_token
from heatloop.cli.main import SUBCOMMANDS
from heatloop_edge.commandline import parse_words
from heatloop_edge.link.defaults import LOCAL_BROKER
from tests.support.services import free_port, wait_until

MANUAL = Path(__file__).parents[2] / "docs/commissioning.md"
LOOP = "local/pi/heater"


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """A user with an empty home. Only the ports are not the defaults, which may be in use."""
    for name in [name for name in os.environ if name.startswith(("HEATLOOP_", "XDG_"))]:
        monkeypatch.delenv(name)
    http, broker = (f"127.0.0.1:{free_port()}" for _ in range(2))
    settings = {"HEATLOOP_LISTEN": http, "HEATLOOP_URL": f"http://{http}", "HEATLOOP_BROKER_LISTEN": broker}
    settings |= {"HOME": str(tmp_path), "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def start():
    with ExitStack() as stack:

        def run(line, output):
            process = subprocess.Popen(
                shlex.split(line), stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
            stack.callback(process.wait)
            stack.callback(process.terminate)
            return process

        yield run


@pytest.mark.slow
def test_five_commands_give_a_tuned_loop_whose_samples_outlast_the_supervisor(start, cli, tmp_path):
    terminals = re.findall(r"```console\n(.*?)```", MANUAL.read_text().split("\n## ")[1], re.DOTALL)
    (init, serve, agent), (autotune, close) = (
        re.findall(r"^\$ (.*?)(?: &)?$", each, re.M) for each in terminals
    )
    url, log = os.environ["HEATLOOP_URL"], tmp_path / "log.txt"
    broker = {"HEATLOOP_MQTT": f"mqtt://{os.environ['HEATLOOP_BROKER_LISTEN']}"}
    subprocess.run(shlex.split(init), env=os.environ | broker, check=True)
    screen, terminal = pty.openpty()
    with log.open("ab") as output, open(screen, "rb", 0) as screen, open(terminal, "wb") as terminal:  # noqa: PTH123
        supervisor = start(serve, terminal)
        start(agent, output)
        shown = b""
        while b"The broker is at" not in shown:
            assert select.select([screen], [], [], 60)[0], shown
            shown += screen.read(4096)
        wait_until(lambda: "connected to" in log.read_text(), "the agent")
        for line in (autotune, close):
            ran = subprocess.run(shlex.split(line), capture_output=True, text=True)
            assert ran.returncode == 0, ran.stderr
        client = Client()
        state = client.get(f"/loops/{LOOP}")["state"]
        assert (state["mode"], state["setpoint"], state["controller"]["kind"]) == ("auto", 220, "thermal")
        wait_until(lambda: abs(client.get(f"/loops/{LOOP}")["reading"]["output"] - 220) < 1, "the setpoint")
        assert "All is well." in cli("status").out

        name, password = re.search(r"as (\w+), with the password (\S+),", shown.decode()).groups()
        with httpx.Client(base_url=f"{url}/api/v1", trust_env=False) as browser:
            assert browser.get("/loops").status_code == 401
            assert browser.post("/session", json={"name": name, "password": password}).is_success
            assert browser.get("/loops").json()["total"] == 1

        supervisor.kill()
        supervisor.wait()
        killed = datetime.now(UTC)
        with pytest.raises(Unreachable, match="has stopped"):
            client.get("/loops")
        wait_until(lambda: "no broker" in log.read_text().rpartition("connected to")[2], "the outage")
        supervisor = start(serve, output)
        wait_until(lambda: local_token(url) and '"online": 1' in cli("status", "--json").out, "the agent")
        # The supervisor takes longer than this to load, so these samples came from the spool.
        outage = ["--since", killed.isoformat(), "--until", (killed + timedelta(seconds=0.5)).isoformat()]
        wait_until(lambda: cli("export", LOOP, *outage).out.splitlines()[1:], "the samples of the outage")
        assert client.get("/agents")["items"][0]["status"]["spool"]["dropped"] == 0
        assert client.get(f"/loops/{LOOP}")["mode"] == "auto"


def test_by_default_serve_listens_on_loopback_where_init_and_the_commands_look_for_it(monkeypatch):
    for name in ("HEATLOOP_LISTEN", "HEATLOOP_BROKER_LISTEN"):
        monkeypatch.delenv(name)
    args = parse_words("heatloop", "", SUBCOMMANDS, ["serve"])
    assert args.listen == ("127.0.0.1", 8420)
    assert "mqtt://{}:{}".format(*args.broker_listen) == LOCAL_BROKER == "mqtt://127.0.0.1:1883"


def test_the_token_is_private_and_only_for_its_own_supervisor_while_that_runs(tmp_path, cli):
    url = os.environ["HEATLOOP_URL"]
    with offering_token(url, "secret"):
        (path,) = (tmp_path / ".local/state/heatloop").iterdir()
        assert [stat.S_IMODE(each.stat().st_mode) for each in (path, path.parent)] == [0o600, 0o700]
        others = [
            url.replace("127.0.0.1", "plant.example"),
            url.replace("http", "https"),
            f"{url}/proxy",
            "?",
        ]
        assert [local_token(each) for each in (url, f"{url}/", *others)] == ["secret"] * 2 + [None] * 4
        left_by_a_kill = path.read_text()
    assert not path.exists()
    path.write_text(left_by_a_kill)
    assert json.loads(left_by_a_kill)["format"] == 1
    status, _, error = cli("loops")
    assert status == 2 and "HEATLOOP_TOKEN" in error and "heatloop serve" in error


@pytest.mark.slow
def test_with_no_terminal_the_password_goes_to_a_private_file_and_not_to_the_log(start, tmp_path, cli):
    (tmp_path / "secret").write_text("of the broker")
    with (log := tmp_path / "log.txt").open("wb") as output:
        serve = start(
            "heatloop serve --state-dir here --mqtt-username pi --mqtt-password-file secret", output
        )
    wait_until(lambda: "The broker is at" in log.read_text(), "the greeting")
    path, token = tmp_path / "here/first-password", local_token(os.environ["HEATLOOP_URL"])
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert not [
        each for each in (path.read_text().strip(), token, "of the broker") if each in log.read_text()
    ]
    wait_until(lambda: not Client().problems(), "the supervisor to log in to its broker")
    assert [user["name"] for user in cli("users", "list", "--json").json] == ["engineer"]
    serve.terminate()
    assert serve.wait(60) == 0 and "Traceback" not in log.read_text()
    assert list((tmp_path / ".local/state/heatloop").iterdir()) == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--mqtt mqtt://HOST:PORT"),
        (["--broker-listen", "0.0.0.0:0"], "beyond loopback it needs a login"),
        (["--mqtt-username", "pi"], "needs both"),
        (["--mqtt-ca-file", "ca.crt"], "needs --mqtt"),
        (["--no-ingest"], "needs --mqtt"),
    ],
)
def test_a_taken_port_or_an_unsafe_broker_gets_one_clear_error(cli, tmp_path, flags, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, error = cli("serve", "--broker-listen", f"127.0.0.1:{taken.getsockname()[1]}", *flags)
    assert (status, error.count("\n"), cause in error) == (2, 1, True)
    assert list(tmp_path.iterdir()) == []
