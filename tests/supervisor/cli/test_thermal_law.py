"""The commands that show, run and export the thermal law."""

import json

import pytest

from heatloop.design import tune
from heatloop.fleet.retuning.versions import Setup, diff
from heatloop_edge.plants import reference_model

HOTEND = ("--plant", "hotend", "--period", 0.25)


@pytest.fixture(scope="module")
def law():
    return tune(reference_model("hotend"), 0.25).controller


@pytest.fixture
def file(law, tmp_path):
    path = tmp_path / "law.json"
    path.write_text(json.dumps(law.model_dump(mode="json")))
    return path


@pytest.mark.slow
def test_tune_shows_the_gains_and_the_steady_output_at_the_temperature_asked_for(cli, tmp_path):
    shown = cli("tune", *HOTEND, "--at", 150, "--report", tmp_path / "report.html")
    rows = dict(line.split("  ", 1) for line in shown.out.splitlines())
    assert rows["working temperature"].split() == ["150", "°C"]
    holding = reference_model("hotend").steady_input(150)
    assert float(rows["heater output that holds it"].split()[0]) == pytest.approx(holding, rel=1e-3)
    assert float(rows["kp"].removesuffix("%/K")) * float(rows["proportional band"][:-1]) == pytest.approx(
        100, 1e-3
    )
    assert "kp, ti, td at 21 °C" in rows
    assert f"holds 150 °C with a heater output of {holding:.3g} %" in (tmp_path / "report.html").read_text()


def test_simulate_keeps_at_for_the_time_of_the_step(cli):
    run = cli(
        "simulate", *HOTEND, "--from", 21, "--to", 150, "--at", 10, "--working-temperature", 150, "--json"
    )
    assert run.json["controller"]["model"]["thermal"]["temperature"] == 150
    assert run.json["setpoint"].index(150) == 10 / 0.25


def test_convert_exports_the_pid_at_a_temperature_and_says_what_is_lost(cli, law, file):
    cold, *_, working = law.controller.points
    exported = cli("convert", "--controller-file", file, "--json")
    assert exported.json["ideal"]["kp"] == working.controller.kp
    assert "PID at 220 °C" in exported.err and "no form holds its model" in exported.err
    assert (
        cli("convert", "--controller-file", file, "--at", cold.at, "--json").json["ideal"]["ti"]
        == cold.controller.ti
    )
    assert "--at needs" in cli("convert", "--kp", 1, "--at", 100).err


def test_two_versions_differ_by_the_very_gain_that_changed(law):
    changed = law.model_dump()
    changed["controller"]["points"][0]["controller"]["kp"] = 1.0
    [found] = diff(Setup(controller=law, model=None), Setup(controller=changed, model=None))
    assert (found.setting, found.new) == ("controller.controller.points.1.controller.kp", 1.0)
