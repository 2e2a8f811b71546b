"""The commands on live loops, against the real supervisor and agent."""

import argparse
import csv
import io
import json
import re
import shlex
from pathlib import Path

import pytest

from heatloop.cli.flags.log import add_range_flags, log_from_loop
from heatloop.cli.main import SUBCOMMANDS
from heatloop.logs import read_log
from heatloop.times import clock_text
from tests.support.agents import simulated_loop
from tests.support.services import free_port, wait_until
from tests.support.supervisors import PASSWORD, running_site

EXAMPLE = Path(__file__).parents[4] / "examples" / "step-test.csv"


def heater(**device):
    return simulated_loop(
        device={"kind": "simulated", "plant": "air-heater"} | device,
        limits={"max_temperature": 80, "max_input": 5},
        controller={"kind": "pid", "kp": 0.3, "ti": 23},
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    loops = {name: heater() for name in ("oven", "tested", "tuned", "kiln")}
    loops["kiln"]["model"] = "air-heater"
    loops["tripped"] = heater(changes=[{"at": 5, "fault": "sensor-error"}, {"at": 100, "fault": "none"}])
    loops["tripped"]["start"] = {"mode": "manual", "input": 1}
    with running_site(tmp_path_factory.mktemp("commands"), loops, speed=100) as site:
        yield site


@pytest.fixture
def run(site, cli, monkeypatch):
    """`@oven` stands for plant1/pi/oven."""
    for name, value in site.api.env.items():
        monkeypatch.setenv(name, value)

    def run(line, status=0):
        outcome = cli(*shlex.split(line.replace("@", "plant1/pi/")))
        assert status is None or outcome.status == status, outcome.err
        return outcome

    return run


@pytest.mark.parametrize("command", SUBCOMMANDS)
def test_each_has_help(cli, capsys, command):
    with pytest.raises(SystemExit):
        cli(command, "--help")
    assert f"heatloop {command}" in capsys.readouterr().out


def test_the_help_leads_with_a_newcomers_five_and_gives_every_command_a_task(cli, capsys):
    with pytest.raises(SystemExit):
        cli("--help")
    _, _, first, *others = capsys.readouterr().out.split("\n\n")
    assert [line.split()[0] for line in first.splitlines()[1:]] == [
        "demo",
        "serve",
        "autotune",
        "set",
        "watch",
    ]
    assert not any(group.startswith("commands:") for group in others)


def test_listing_operating_and_the_audit(run):
    assert "plant1/pi  True" in run("agents").out
    assert "--offset 2 gives the next" in run("loops --limit 2").err
    state = run("set @oven --mode auto --setpoint 30 --reason 'night shift' --json").json
    assert [each["id"] for each in run("loops oven --mode auto --json").json["items"]] == ["plant1/pi/oven"]
    assert run("watch @oven --count 2 --every 0.01").out.count("auto") == 2
    assert "max_temperature" in run("set @oven --setpoint 500", 1).err
    assert "rejected" in run(f"set @oven --setpoint 31 --revision {state['revision'] - 1}", 1).err
    entries = run("audit @oven --json").json
    assert [each["outcome"] for each in entries] == ["rejected", "rejected", "applied"]
    assert (entries[2]["before"]["mode"], entries[2]["after"]["mode"]) == ("off", "auto")
    assert "night shift" in run(f"audit @oven --before {entries[1]['id']}").out
    assert "following signal=ambient" in run("follow @oven --signal ambient --bias 5").out
    assert run("follow @oven --stop --json").json["follow"] is None
    wait_until(lambda: "setpoint 30" in run("events @oven").out, "the event")


def test_a_trip_shows_and_is_reset(run):
    wait_until(lambda: "TRIPPED" in run("loops --tripped").out, "the trip")
    wait_until(lambda: run("reset @tripped", None).status == 0, "a good reading")
    assert run("watch @tripped --count 1 --json").json["trip"] is None


def test_from_an_experiment_to_a_confirmed_tuning_and_back(run, tmp_path):
    out = run("experiment step @tested --start 0 --end 2 --hold 90").out
    span = out.split("its samples: ")[1]

    def exported():
        run(f"export @tested {span} -o {tmp_path}/step.csv")
        return list(csv.DictReader((tmp_path / "step.csv").read_text().splitlines()))

    wait_until(lambda: len(exported()) >= 180, "the samples")
    assert {float(row["input"]) for row in exported()} == {0, 2}
    assert max(run(f"trend @tested {span} --json").json["input"]["high"]) == 2
    assert "output high" in run(f"trend @tested {span}").out
    parser = argparse.ArgumentParser()
    add_range_flags(parser)
    log = log_from_loop(parser.parse_args(["--loop", "plant1/pi/tested", *span.split()]))
    assert (log.input_unit, round(log.output.max())) == ("V", 32)

    fit = run(f"fit --loop @tested {span} --model fopdt --json").json
    assert fit["model"]["gain"] == pytest.approx(3.5, rel=0.02)
    assert "phase margin" in run(f"design @tested --fit {fit['id']} --method simc").out
    id = run(f"design @tested --fit {fit['id']} --method simc --propose --json").json["id"]
    assert "pid kp=0.3 V/K ti=23 s" in run(f"proposals show {id}").out
    assert "trial" in run(f"proposals approve {id} --confirm-within 80000").out
    run(f"proposals confirm {id}")
    assert "confirmed" in run("proposals list @tested").out
    assert "controller.kp" in run("versions @tested --diff 1 2").out
    assert "version 3: pid kp=0.3" in run("rollback @tested").out
    assert "back to version 1" in run("versions @tested").out
    assert "guard refuses" in run("push @tested --kp 2.2 --ti 23", 1).err
    assert "overridden" in run("push @tested --kp 2.2 --ti 23 --override test --confirm-within 80000").err
    assert "trial reverted" in run("trial revert @tested").out


def test_an_upload_is_fitted_or_its_fault_named(run, tmp_path):
    assert "good enough" in run(f"fit {EXAMPLE} --model fopdt --time 1").out
    assert "nothing" in run(f"fit {EXAMPLE} --output nothing", 2).err


def test_an_upload_takes_a_scale_a_step_and_a_range(run, tmp_path):
    rows = (f"{t},{20_000 + 60_000 * (1 - 0.95 ** max(t - 3, 0)):.0f}\n" for t in range(150))
    (path := tmp_path / "step.csv").write_text("time,temp\n" + "".join(rows))
    assert re.search("--input-step.*--output-scale", run(f"fit {path}", 2).err)
    flags = "--model fopdt --input-step 0 30 --input-range 0 255 --output-scale 0.001 --json"
    model = json.loads(run(f"fit {path} {flags}").out)["model"]
    assert (model["gain"], model["input_range"]) == (pytest.approx(2, rel=0.01), [0, 255])


def test_autotune_and_its_job(run):
    assert "unchecked" in run("push @tuned --kp 0.4 --ti 20").err
    outcome = run("autotune @tuned --start 0 --end 2 --hold 90 --method simc --full")
    assert "controller: pid" in outcome.out and "the edge has applied it" in outcome.err
    job = run(
        "autotune @tuned --experiment doublet --centre 2 --amplitude 1 --hold 3000 --no-wait --json"
    ).json
    run(f"jobs cancel {job['id']}")
    assert "cancelled by" in run(f"jobs follow {job['id']}", 1).err
    assert "done" in run("jobs list @tuned").out
    run("experiment staircase @tuned --levels 1 2 3 --hold 3000 --no-wait")
    assert "aborted" in run("experiment abort @tuned").out


def test_programs(run, tmp_path):
    (tmp_path / "hot.toml").write_text('unit = "C"\nmax_wait = 300\n[[steps]]\ntarget = 60\nsoak = 10\n')
    assert "out of reach" in run(f"program preview @kiln {tmp_path}/hot.toml").out
    assert "needs a model" in run(f"program preview @oven {tmp_path}/hot.toml", 2).err
    (tmp_path / "bake.toml").write_text('unit = "C"\n[[steps]]\ntarget = 30\nsoak = 1e6\n')
    assert "bake" in run(f"program store @kiln bake {tmp_path}/bake.toml").out
    assert "bake running" in run("program start @kiln bake").out
    for move, state in {"pause": "paused", "resume": "running", "stop": "aborted"}.items():
        assert run(f"program {move} @kiln --json").json["program"]["state"] == state
    run("program delete @kiln bake")
    assert run("program list @kiln --json").json["programs"] == {}


def test_users_and_tokens(run, site, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{PASSWORD}\n"))
    run("users add ada --role operator --password")
    assert site.api.post("/session", name="ada", password=PASSWORD)["role"] == "operator"
    assert "viewer" in run("users change ada --role viewer").out
    issued = run("tokens add ada --label wall --json").json
    with monkeypatch.context() as as_ada:
        as_ada.setenv("HEATLOOP_TOKEN", issued["token"])
        assert "needs the role operator" in run("set @oven --mode off", 1).err
    run(f"tokens revoke {issued['id']}")
    assert run("tokens list --json").json[0]["revoked"]
    run("users remove ada")
    assert run("users list --json").json == []


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("set oven --mode off", "site/agent/loop"),
        ("set @ovn --mode off", "plant1/pi/ovn"),
        ("set @oven", "give a mode"),
        ("set @oven --setpoint nan", "not a finite number"),
        ("export @ovn", "plant1/pi/ovn"),
        ("export @oven --since soon", "not a time"),
        ("export @oven -o /nowhere/x.csv", "cannot write"),
        ("loops --limit 5000", "limit"),
        ("experiment prbs @oven", "needs --amplitude and --hold"),
        ("autotune @oven --end 3 --cycles 4", "step experiment has no --cycles"),
        ("autotune @oven --target 30 --end 3", "heat-up experiment has no --end"),
        ("autotune @oven --target 90", "target 90 °C is not below limits.max_temperature"),
        ("push @oven", "give a controller or a model"),
        ("proposals show 999", "no proposal 999"),
        ("fit", "either a file or --loop"),
        (f"program store @kiln x {EXAMPLE}", "no table of segments"),
        ("program start @kiln ../x", "name"),
    ],
)
def test_bad_input_gets_one_line(run, line, cause):
    err = run(line, 2).err
    assert cause in err and err.count("\n") == 1


def test_no_supervisor_or_no_token(run, monkeypatch):
    monkeypatch.setenv("HEATLOOP_URL", f"http://127.0.0.1:{free_port()}")
    assert "no answer from the supervisor" in run("loops", 1).err
    monkeypatch.setenv("HEATLOOP_URL", "127.0.0.1:80")
    assert "HEATLOOP_URL must be like" in run("loops", 2).err
    monkeypatch.delenv("HEATLOOP_TOKEN")
    assert "set HEATLOOP_TOKEN" in run("loops", 2).err


@pytest.mark.slow
def test_fahrenheit_is_taken_and_exported_and_the_audit_is_searched(run, site, tmp_path):
    assert "setpoint 35 °C" in run("set @oven --mode auto --setpoint 95°F --reason '=Öl; +1 100%'").out
    policy = json.loads(run("policy @oven --high-temperature 167F --deviation 9F --json").out)
    assert (policy["high_temperature"], policy["deviation"]) == (75, 5)
    assert "is a heater output" in run("experiment step @oven --end 104F", 2).err
    step = run("experiment step @oven --moves setpoint --end 104F --hold 600 --no-wait")
    [started] = json.loads(run("audit @oven --action start-experiment --limit 1 --json").out)
    assert started["after"]["experiment"]["spec"]["end"] == 40, step

    outcome = json.loads(run("off oven --json").out)
    assert outcome == {"off": ["plant1/pi/oven"], "unconfirmed": []}
    assert "no loop matches" in run("off ove", 2).err and "pattern is empty" in run("off ''", 2).err

    until = f"--since 5s --until {site.api.loop()['reading']['time']}"
    for unit in "CF":
        run(f"export @oven {until} --unit {unit} -o {tmp_path}/{unit}.csv")
    celsius, fahrenheit = (
        list(csv.DictReader((tmp_path / f"{unit}.csv").read_text().split())) for unit in "CF"
    )
    assert max(len(row["output"].partition(".")[2]) for row in celsius) <= 3
    assert float(fahrenheit[0]["output_degF"]) == pytest.approx(
        float(celsius[0]["output"]) * 1.8 + 32, abs=0.002
    )
    assert read_log(tmp_path / "F.csv").output == pytest.approx(
        read_log(tmp_path / "C.csv").output, abs=0.002
    )

    [found] = json.loads(run("audit --text 'öL; +1 100%' --since 1h --json").out)
    day = clock_text(found["time"])[:10]
    [row] = csv.DictReader(io.StringIO(run(f"audit --text öl --since {day} --until {day} --csv").out))
    assert (row["reason"], json.loads(row["after"])["setpoint"]) == ("'=Öl;' +1 100%", 35)
    assert json.loads(run("audit --text 1_0 --until 2020-01-01 --json").out) == []
    assert (
        "is intact" in run("verify").out
        and "is intact" in run(f"verify {site.server.settings.state_dir}").out
    )
