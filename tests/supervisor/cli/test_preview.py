import pytest

from heatloop_edge.plants import build_plant

OVEN = ("--plant", "oven", "--period", 5, "--kp", 20, "--ti", 200)


@pytest.fixture
def preview(cli, tmp_path):
    def run(steps, *flags, header='unit = "C"'):
        (tmp_path / "program.toml").write_text(f"{header}\nsteps = [{steps}]")
        return cli("preview", tmp_path / "program.toml", *OVEN, "--json", *flags)

    return run


def test_a_program_that_the_plant_can_follow_has_no_warning(preview):
    result = preview("{ target = 60, rate_per_hour = 30, soak = 600, pause = true }", "--from", 40).json
    assert (result["warnings"], result["finished"]) == ([], True)
    assert result["duration"] == pytest.approx(2400 + 600, abs=10)
    assert result["output"][-1] == pytest.approx(60, abs=0.2)


@pytest.mark.parametrize(
    ("steps", "step", "words"),
    [
        ("{ target = 80, rate_per_hour = 600, soak = 60 }", 1, "cannot heat this fast"),
        ("{ target = 70, soak = 60 }, { target = 40, ramp = 60, soak = 60 }", 2, "cannot cool this fast"),
        ("{ target = 120, soak = 60, timeout = 9000 }", 1, "settles at 87 °C"),
        ("{ target = 120, soak = 60, timeout = 9000 }", 1, "it aborts"),
    ],
)
def test_it_warns_where_the_plant_cannot_follow(preview, steps, step, words):
    outcome = preview(steps)
    assert [each["step"] for each in outcome.json["warnings"] if words in each["text"]] == [step]
    assert words in outcome.err


@pytest.mark.parametrize("rate", [0.5, 0.9])
@pytest.mark.slow
def test_a_ramp_is_too_fast_only_if_the_real_heater_cannot_catch_up(cli, tmp_path, rate):
    heater = build_plant("hotend", 1.0, noise=0)
    heater.settle(220)
    *_, before, after = (heater.step(0) for _ in range(15))
    program, step = tmp_path / "program.toml", f"{{ target = 200, rate_per_hour = {3600 * rate} }}"
    program.write_text(f'unit = "C"\nsoak_band = 1\nsteps = [{step}]')
    result = cli("preview", program, "--plant", "hotend", "--period", 0.25, "--from", 220, "--json").json
    is_warned = any("cannot cool this fast" in each["text"] for each in result["warnings"])
    assert is_warned == (rate > before - after)
    # The late start is still told, as the error on a ramp that it can follow.
    assert is_warned or result["ramp_error"] > 1


def test_a_warning_is_in_the_programs_unit(preview):
    assert "settles at 189 °F" in preview("{ target = 300, ramp = 600 }", header='unit = "F"').err


def test_a_program_with_no_unit_is_refused(preview):
    outcome = preview("{ target = 60 }", header="")
    assert (outcome.status, "unit: required" in outcome.err) == (2, True)


def test_it_shows_what_the_coming_setpoint_gains(cli, tmp_path):
    program = tmp_path / "program.toml"
    program.write_text('unit = "C"\nsteps = [{ target = 40, soak = 100 }, { target = 70, ramp = 600 }]')
    flags = ("preview", program, "--plant", "kettle", "--period", 2, "--from", 40)
    default, typed = cli(*flags, "--json").json, cli(*flags, "--kp", 30, "--ti", 150, "--json").json
    assert default["ramp_error"] == default["look_ahead"]["with"] < 0.2 * default["look_ahead"]["without"]
    assert typed["ramp_error"] == typed["look_ahead"]["without"] > 2 * typed["look_ahead"]["with"]
    assert "The default of `heatloop tune` does that" in cli(*flags, "--kp", 30, "--ti", 150).out
