import json
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from heatloop import InputError
from heatloop.identify import load_correction_model, load_model
from heatloop_edge.plants.catalogue import PLANT_NAMES
from heatloop_edge.protocol.models import PlantModel
from tests.support.agents import simulated_loop
from tests.support.plant_logs import held, open_loop
from tests.support.services import shared_log, wait_until
from tests.support.supervisors import running_site

EXAMPLE = Path(__file__).parents[3] / "examples" / "step-test.csv"
FORMAT_1 = Path(__file__).with_name("model-format-1.json")
HEATER = ("--gain", 1.7, "--lag", 100, "--lag", 4.5)


@pytest.fixture
def steps(tmp_path):
    log = open_loop(PlantModel(gain=1.7, lags=(40, 9), offset=20), held([20, 60, 20], 350), noise=0.01)
    path = tmp_path / "<b>steps.csv"
    table = np.column_stack([log.time, log.input, log.output])
    np.savetxt(path, table, "%.3f", ",", header="time (s),heater (%),temperature (C)", comments="")
    return path


def test_the_air_heater_is_identified_and_tuned(cli, tmp_path):
    outcome = cli("identify", shared_log("airheater_haugen.txt"), "--model", "fopdt", "--json")
    assert outcome.json["fit"]["rmse"] <= 0.105
    assert outcome.json["model"]["gain"] == pytest.approx(3.97, rel=0.05)
    (tmp_path / "model.json").write_text(outcome.out)
    tuned = cli("tune", "--model-file", tmp_path / "model.json", "--period", 0.1, "--json")
    assert tuned.json["controller"]["kp"] > 0


def test_the_summary_has_units_and_the_saved_model_loads(cli, tmp_path):
    outcome = cli("identify", EXAMPLE, "--save", tmp_path / "model.json")
    assert "K/%" in outcome.out and "Good enough to tune from" in outcome.out
    assert "heater output: column 2" in outcome.err
    assert load_model(tmp_path / "model.json").gain == pytest.approx(1.709, rel=0.02)


@pytest.mark.slow
def test_the_report_shows_fit_validation_and_static_line_and_keeps_names_as_text(cli, steps, tmp_path):
    outcome = cli("identify", steps, steps, "--validate", steps, "--report", tmp_path / "fit.html", "--json")
    page = (tmp_path / "fit.html").read_text()
    assert outcome.json["validations"][0]["rmse"] < 0.012
    assert page.count("<img") == 4 and "Static characteristic" in page
    assert "<b>" not in page and "http" not in page.split("<img")[0]


@pytest.mark.parametrize("method", ["arx", "numerical", "graphic-analytical", "combined"])
@pytest.mark.slow
def test_the_other_methods_give_a_model_too(cli, steps, tmp_path, method):
    outcome = cli(
        "identify", steps, "--model", method, "--save", tmp_path / "m.json", "--report", tmp_path / "m.html"
    )
    assert outcome.status == 0 and "<img" in (tmp_path / "m.html").read_text()
    assert load_model(tmp_path / "m.json").gain == pytest.approx(1.7, rel=0.02)


@pytest.mark.slow
def test_the_correction_model_takes_the_input_column_and_is_saved(cli, steps, tmp_path):
    path = tmp_path / "m.json"
    printed = cli("identify", steps, "--model", "correction", "--json", "--save", path).json["correction"]
    assert printed["kz"] == pytest.approx(1.7, rel=0.01)
    assert asdict(load_correction_model(path)) == printed
    assert "no linear model" in cli("discretize", "--model-file", path).err
    with pytest.raises(InputError, match="no correction model"):
        load_correction_model(FORMAT_1)


def test_a_model_file_of_format_1_opens_whole():
    stored, model = json.loads(FORMAT_1.read_text())["model"], load_model(FORMAT_1)
    loaded = model.model_dump(mode="json")
    assert {key: loaded[key] for key in stored} == stored
    assert model.curve and model.corners and set(model.disturbances) == {"inlet"}


def test_a_live_loop_is_identified_from_its_history(cli, tmp_path, monkeypatch):
    oven = simulated_loop(
        device={"kind": "simulated", "plant": "air-heater"},
        limits={"max_temperature": 80, "max_input": 5},
        start={"mode": "manual", "input": 1},
    )

    def history():
        return site.api.http.get("/loops/plant1/pi/oven/log").json().get("input", [])

    with running_site(tmp_path, {"oven": oven}, speed=100) as site:
        for name, value in site.api.env.items():
            monkeypatch.setenv(name, value)
        wait_until(lambda: history().count(1) > 100, "a stretch before the step")
        assert cli("set", "plant1/pi/oven", "--mode", "manual", "--input", 3).status == 0
        wait_until(lambda: history().count(3) > 300, "the response")
        outcome = cli("identify", "--loop", "plant1/pi/oven", "--since", "1h", "--json")
        unknown = cli("identify", "--loop", "plant1/pi/none")
        flags = "--since", "1h", "--model", "thermal", "--at", 30, "--json"
        thermal = cli("fit", "--loop", "plant1/pi/oven", *flags).json["model"]
    assert thermal["thermal"]["temperature"] == 30
    assert thermal["gain"] == pytest.approx(3.5, rel=0.1)
    model = outcome.json["model"]
    assert (model["gain"], model["lags"][0]) == pytest.approx((3.5, 23), rel=0.05)
    assert model["input_unit"] == "V"
    assert unknown.status == 2 and "plant1/pi/none" in unknown.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["identify"], "give a log FILE"),
        (["identify", EXAMPLE, "--orders", 2, 2], "goes with --model arx"),
        (["identify", EXAMPLE, "--model", "arx", "--curve"], "neither --curve"),
        (["identify", EXAMPLE, "--model", "arx", "--at", 60], "takes no --at"),
        (["identify", "absent.csv", "--save", "absent.csv"], "a file of their own"),
        (["discretize", "--period", 1], "name the plant"),
        (["discretize", "--plant", "oven", "--lag", 3], "--plant and --lag"),
        (["discretize", "--gain", 1], "--gain needs --lag"),
        (["discretize", "--gain", 0, "--lag", 1], "gain must not be 0"),
        (["discretize", "--gain", 1, "--integrating"], "give --period"),
        (["physical", "tanks", "--volume", 1, "--flow", 0], "flow must be above 0"),
    ],
)
def test_wrong_flags_name_their_cause(cli, words, cause):
    outcome = cli(*words)
    assert outcome.status == 2 and cause in outcome.err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,input", "is not JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("[]", "holds no model"),
        (json.dumps({"version": 4, "model": {}}), "version 4 model file"),
        (json.dumps({"model": {"gain": 1, "lags": [-1]}}), "lags.0"),
    ],
    ids=["csv", "nested", "list", "newer", "negative lag"],
)
def test_a_wrong_model_file_names_its_cause(tmp_path, text, cause):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_model(tmp_path / "model.json")


def test_naming_a_plant_does_not_load_scipy():
    code = "import sys, heatloop.cli.flags.plant; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_laboratory_heater_has_its_published_difference_equation(cli, tmp_path):
    result = cli("discretize", *HEATER, "--period", 12.5, "--json", "--report", tmp_path / "zoh.html").json
    assert result["a"] == pytest.approx([1, -0.944673, 0.054871], abs=1e-6)
    assert result["b"] == pytest.approx([0, 0.134044, 0.053291], abs=1e-6)
    assert result["equation"].startswith("y(k) = 0.944673 y(k-1) - 0.0548706 y(k-2) + 0.134044 u(k-1)")
    assert 8 <= 104.5 / result["suggested_period"] <= 14
    assert "<img" in (tmp_path / "zoh.html").read_text()


@pytest.mark.parametrize(
    "plant",
    [
        *(("--plant", name) for name in PLANT_NAMES),
        ("--gain", 2, "--integrating", "--delay", 3.3),
        ("--gain", 2, "--integrating", "--integrating", "--lag", 4),
        ("--gain", 2, "--resonance", 5, 0.2, "--lead", -4, "--delay", 1.1),
    ],
)
def test_the_discrete_step_response_lies_on_the_continuous_one(cli, plant):
    step = cli("discretize", *plant, "--json").json["step"]
    assert step["discrete"] == pytest.approx(step["continuous"], abs=1e-9 * max(step["continuous"]))


def test_the_two_tanks_from_physical_data_have_their_published_polynomials(cli, tmp_path):
    tanks = "--volume", 0.010, "--volume", 0.014, "--pipe", 0.004, "--flow", 0.002
    assert cli("physical", "tanks", *tanks, "--save", tmp_path / "tanks.json").status == 0
    result = cli("discretize", "--model-file", tmp_path / "tanks.json", "--period", 1, "--json").json
    assert result["b"] == pytest.approx([0, 0, 0, 1.5256e-6, 1.3609e-6], rel=1e-4)
    assert result["a"] == pytest.approx([1, -1.685609, 0.709740], abs=1e-6)
