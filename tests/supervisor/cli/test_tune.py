"""`tune`, and the commands that take what it wrote."""

import json

import pytest
from pytest import approx

from heatloop.design import METHODS, TuneOptions

TYPED = ("--gain", 3.5, "--lag", 23, "--delay", 3)
AIR = ("--plant", "air-heater", "--period", 0.5)


def test_tune_prints_controller_and_margins(cli):
    result = cli("tune", *TYPED, "--period", 0.25, "--ms", 1.4, "--json").json
    assert {"kind", "period", "kp", "ti", "td", "tf", "b", "c"} <= result["controller"].keys()
    assert {"gain", "phase", "ms"} <= result["margins"].keys()
    assert result["margins"]["ms"] == approx(1.4, abs=0.005)


def test_every_option_is_a_flag(cli, capsys):
    with pytest.raises(SystemExit):
        cli("tune", "--help")
    words = capsys.readouterr().out.replace(",", " ").split()
    assert all(f"--{name.replace('_', '-')}" in words for name in TuneOptions.model_fields)


def test_a_rule_needs_no_plant_and_says_that_it_is_unchecked(cli):
    done = cli(
        "tune", "--period", 1, "--method", "good-gain", "--good-gain", 8, "--undershoot-time", 240, "--json"
    )
    assert (done.json["controller"]["kp"], done.json["margins"]) == (6.4, None)
    assert "unchecked" in done.err


def test_it_warns_of_poor_margins_and_of_options_without_effect(cli):
    done = cli(
        "tune", "--plant", "two-tanks", "--period", 1, "--method", "pole-placement", "--pole", 0.5, "--ms", 2
    )
    assert "Ms is 3.298, above 2, so the guard would refuse" in done.err
    assert "does not use ms" in done.err
    assert "704336" in done.out


@pytest.mark.slow
def test_compare_accounts_for_every_method_and_writes_a_report(cli, tmp_path):
    done = cli(
        "tune", "--plant", "air-heater", "--period", 1, "--compare", "--json", "--report", tmp_path / "r.html"
    )
    listed = [each["method"] for each in done.json["comparison"]]
    assert all(method in listed or f"left out {method}:" in done.err for method in METHODS)
    assert {"optimal", "simc", "pole-placement", "lq", "mpc"} <= set(listed)
    page = (tmp_path / "r.html").read_text()
    assert page.count("<img") == 4
    assert all(words in page for words in ("Bode", "Nyquist", "<td>amigo</td>"))


@pytest.mark.parametrize("method", ["optimal", "pole-placement", "lq", "mpc"])
@pytest.mark.slow
def test_a_tuned_controller_can_be_analysed_and_previewed(cli, tmp_path, method):
    tuned, file = cli("tune", *AIR, "--method", method, "--json").json, tmp_path / "controller.json"
    file.write_text(json.dumps(tuned))
    analysed = cli("analyze", "--plant", "air-heater", "--controller-file", file, "--json").json
    assert (analysed["stable"], analysed["margins"]) == (True, tuned["margins"])
    run = cli("simulate", *AIR, "--controller-file", file, "--from", 27, "--to", 35, "--json").json
    assert len({len(run[key]) for key in ("time", "setpoint", "output", "input")}) == 1
    assert (run["output"][0], run["output"][-1]) == approx((27, 35), abs=0.02)


@pytest.mark.slow
def test_analyze_reports_an_unstable_loop(cli, tmp_path):
    result = cli("analyze", *AIR, "--kp", 9, "--ti", 20, "--json", "--report", tmp_path / "r.html").json
    assert (result["stable"], result["step"]["settling"]) == (False, None)
    assert abs(complex(*result["poles"][0])) > 1
    assert "unstable" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_analyze_takes_a_continuous_loop_and_sweeps_it(cli):
    done = cli("analyze", "--gain", 2, "--lag", 30, "--continuous", "--kp", 1.5, "--ti", 30, "--sweep", 10)
    assert "slowest poles, in s: -0.0333333, -0.1\n" in done.out
    assert done.out.count("yes") == 1 + 9


@pytest.mark.slow
def test_simulate_with_a_ramp_a_disturbance_noise_and_another_plant(cli, tmp_path):
    words = (
        "--from",
        30,
        "--to",
        32,
        "--ramp",
        0.1,
        "--disturb",
        "ambient=18@100",
        "--noise",
        "--gain-factor",
        2,
    )
    run = cli(
        "simulate",
        *AIR,
        "--method",
        "simc",
        "--response",
        12,
        *words,
        "--json",
        "--report",
        tmp_path / "r.html",
    ).json
    assert run["setpoint"][20] == approx(31)
    assert run["input"][-1] == approx((32 - 18) / 7, abs=0.05)
    assert run["measured"] != run["output"]
    assert "<img" in (tmp_path / "r.html").read_text()


def test_simulate_on_a_typed_plant_has_no_limits_unless_given(cli):
    words = ("simulate", *TYPED, "--period", 0.5, "--from", 0, "--to", 20, "--json")
    assert cli(*words).json["output"][-1] == approx(20, abs=0.05)
    limited = cli(*words, "--input-range", 0, 5)
    assert max(limited.json["input"]) == 5
    assert "outside its range" in limited.err


def test_convert_gives_every_form_that_exists(cli):
    done = cli("convert", "--kp", 2, "--ki", 0.1, "--kd", 20, "--period", 1, "--json")
    assert done.json["ideal"] == {"kp": 2, "ti": 20, "td": 10}
    assert done.json["incremental"] == approx({"q0": 22.1, "q1": -42, "q2": 20})
    assert done.json["series"] is None
    assert (
        "kp 2.5"
        in cli("convert", "--from", "series", "--to", "ideal", "--kp", 2, "--ti", 100, "--td", 25).out
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("tune", *AIR, "--ms", 0.9), "ms"),
        (("tune", *AIR, "--ms", "nan"), "finite"),
        (("tune", *AIR, "--method", "pole-placement", "--pole", 1), "pole"),
        (("tune", "--period", 1), "name the plant"),
        (("tune", "--plant", "oven", "--period", 1e-9), "period"),
        (("tune", *AIR, "--report", "/no/such/folder/r.html"), "cannot write"),
        (("tune", "--gain", 1, "--lag", 1e300, "--period", 1), "out of scale"),
        (("tune", *AIR, "--noise-gain", 1e-30), "allow more"),
        (("simulate", *AIR, "--from", 1e308), "too extreme"),
        (("analyze", *AIR, "--kp", 1e308), "too large"),
        (("analyze", *AIR), "name the controller"),
        (("analyze", *TYPED, "--kp", 1), "--period"),
        (("analyze", *AIR, "--kp", 1, "--ti", -3), "ti"),
        (("analyze", *AIR, "--kp", 1, "--sweep", 100), "below 100"),
        (("simulate", *AIR, "--from", 30, "--kp", 1, "--ms", 1.5), "--ms"),
        (("simulate", *AIR, "--from", 30, "--disturb", "ambient"), "NAME=VALUE"),
        (("convert", "--kp", 1, "--q0", 1), "one form"),
        (("convert", "--kp", 1, "--ti", 1, "--td", 1, "--to", "series"), "no series form"),
    ],
)
@pytest.mark.slow
def test_bad_input_gets_one_message(cli, words, cause):
    done = cli(*words)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[1]", "holds no controller"),
        ("[" * 100_000, "nested too deeply"),
        ('{"version": 2, "controller": {}}', "newer"),
        ('{"kind": "pid", "kp": 1, "period": 2}', "period of 2 s"),
        ('{"kind": "pid", "kpp": 1}', "kpp: unknown setting"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_controller_file_is_refused(cli, tmp_path, text, cause):
    (tmp_path / "c.json").write_text(text)
    done = cli("analyze", *AIR, "--controller-file", tmp_path / "c.json")
    assert (done.status, cause in done.err) == (2, True)


def test_convert_says_what_cannot_be_typed_in(cli, tmp_path):
    path = tmp_path / "controller.json"
    tuned = cli("tune", "--plant", "kettle", "--period", 2, "--json")
    path.write_text(tuned.out)
    outcome = cli("convert", "--controller-file", path, "--json")
    assert outcome.json["ideal"] == {key: tuned.json["controller"][key] for key in ("kp", "ti", "td")}
    assert all(words in outcome.err for words in ("tf =", "b = 0", "setpoint filter", "warm-up"))
    assert cli("convert", "--controller-file", path, "--kp", 1).status == 2
    path.write_text('{"kind": "on-off", "period": 1}')
    assert "only a PID" in cli("convert", "--controller-file", path).err


def test_a_run_with_no_duration_ends_when_its_time_is_used_up(cli, monkeypatch):
    monkeypatch.setattr("heatloop.analysis.simulation._MAX_OPEN_SECONDS", 0)
    outcome = cli("simulate", "--plant", "kettle", "--period", 0.01, "--from", 20, "--to", 80, "--json")
    assert len(outcome.json["time"]) < 1000
    assert "--duration" in outcome.err


@pytest.mark.parametrize("verdict", [True, False, None])
def test_a_model_that_is_not_good_enough_is_warned_of(cli, tmp_path, verdict):
    doubt = {"code": "little_excitation", "text": "The input moves too little.", "cure": "Run larger steps."}
    content = {"model": {"gain": 2, "lags": [60], "delay": 5}, "good_enough": verdict, "warnings": [doubt]}
    (tmp_path / "model.json").write_text(json.dumps(content))
    warnings = cli("tune", "--model-file", tmp_path / "model.json", "--period", 1).err
    assert ("not good enough" in warnings) == (verdict is False)
    assert "Run larger steps." in warnings
