"""A record's figures and its verdict, on runs whose true figures are known."""

from types import SimpleNamespace

import pytest

from heatloop.history import open_history
from tests.support.firings import STEPS, Firing


@pytest.fixture
def compiled(tmp_path):
    with open_history(tmp_path) as history:
        yield lambda firing: firing.compile(history, SimpleNamespace(history=lambda *_, **__: []))


def during(first, last, error, zone="kiln"):
    return lambda name, second: error if name == zone and first <= second <= last else 0.0


@pytest.mark.parametrize("speed", [1, 200])
def test_a_clean_run_passes_with_its_figures_in_plant_time(compiled, speed):
    record, trace = compiled(Firing(speed=speed, lethality={"kind": "F0"}))
    (soak,) = record.soaks
    assert (record.verdict, record.duration, record.gaps) == ("pass", 500, ())
    assert (soak.least, soak.most, soak.in_band_seconds) == (120, 120, 300)
    assert record.kwh == pytest.approx(1800 * 500 / 3.6e6)
    ramps = sum(10 ** (-k / 10) for k in range(1, 101)) + sum(10 ** (-k / 20) for k in range(100))
    assert record.lethality.value == pytest.approx((300 + ramps) * 10 ** (-1.1 / 10) / 60)
    assert (trace.width, trace.channels["output"].mean[50], trace.channels["output"].low) == (1, 70, None)


def test_a_soak_counts_only_while_every_zone_is_in_its_band(compiled):
    firing = Firing({"top": 5.0, "floor": -5.0}, during(200, 239, -4.0, "floor"), lethality={"kind": "PU"})
    record, trace = compiled(firing)
    (soak,) = record.soaks
    assert (soak.least, soak.least_zone, soak.in_band_seconds) == (116, "floor", 260)
    assert (record.verdict, record.kwh, record.lethality.sensor) == ("fail", 0.5, "floor.output")
    assert record.reasons == (
        "In the soak of step 1 it was within 3.0 K of 120.0 °C for 4 min 20 s, and needs 5 min.",
    )
    assert set(trace.channels) == {
        "setpoint",
        "output",
        "top.output",
        "top.input",
        "floor.output",
        "floor.input",
    }


def test_energy_is_what_a_staggered_relay_delivered(compiled):
    firing = Firing({"top": 0.0})
    firing.samples = [(*row[:7], {"driven": 40.0}) if row[0] == "top" else row for row in firing.samples]
    assert compiled(firing)[0].kwh == pytest.approx(0.4 * 3600 * 500 / 3.6e6)


def restarted(firing):
    """With no clock of its own, a Pi goes on from the timestamp at which it stopped."""
    firing.samples[50:] = [(*row[:2], row[2] - 1049, *row[3:]) for row in firing.samples[50:]]
    return firing


def without_an_end(firing):
    del firing.events[1]
    return firing.lose(450)


TWO_ZONES = {"top": 0.0, "floor": 0.0}
NINETY = {"min_in_band_percent": 90}
CASES = {
    "two missed samples": (lambda: Firing().lose(200, 201), "pass", "no gap"),
    "two bad readings": (lambda: Firing(error=during(200, 201, None)), "pass", "no gap"),
    "a stall of a fast simulation": (lambda: Firing(speed=100).lose(200, 220), "pass", "no gap"),
    "three missed samples": (lambda: Firing().lose(20, 22), "incomplete", "For 4 s, from 19 s into"),
    "a lost batch": (lambda: Firing(speed=100).lose(200, 299), "incomplete", "there are no data"),
    "a lost start": (lambda: Firing().lose(0, 29), "incomplete", "For 30 s, from 0 s into"),
    "a lost end": (lambda: Firing().lose(471), "incomplete", "For 30 s, from 7 min 50 s into"),
    "no samples": (lambda: Firing(TWO_ZONES).lose(0), "incomplete", "For 8 min 20 s, from 0 s"),
    "a restart that looks instant": (lambda: restarted(Firing()), "incomplete", "from 49 s into"),
    "a silent zone": (lambda: Firing(TWO_ZONES).lose(9, 40, "top"), "incomplete", "top.output gave no"),
    "a bad sensor": (lambda: Firing(error=during(9, 12, None), speed=100), "incomplete", "output gave no"),
    "no probe": (lambda: Firing(lethality={"kind": "F0", "sensor": "core"}), "incomplete", "core gave no"),
    "no end": (lambda: without_an_end(Firing()), "incomplete", "never reported"),
    "an abort": (lambda: Firing().end(450.5, "aborted", "stopped by ada"), "fail", "aborted: stopped by ada"),
    "an abort and a gap": (lambda: Firing().lose(5, 50).end(450.5, "aborted", "x"), "fail", "no data"),
    "a skipped soak": (lambda: Firing(tolerances=NINETY).steer(399.5, "skip", 1), "fail", "short by otto"),
    "a skip in the ramp to it": (lambda: Firing().steer(50.5, "skip", 1), "fail", "step 1 was skipped"),
    "a soak that never came": (
        lambda: Firing(steps=[STEPS[0], STEPS[0]]),
        "fail",
        "not show the soak of step 2",
    ),
    "a skipped ramp": (lambda: Firing().steer(450.5, "skip", 2), "pass", "no gap"),
    "a join past a soak": (lambda: Firing().steer(0.5, "join", 2), "fail", "past the soak of step 1"),
    "a dip that is allowed": (lambda: Firing(error=during(200, 220, -9), tolerances=NINETY), "pass", "kept"),
    "a dip too deep": (
        lambda: Firing(error=during(200, 220, -9), tolerances=NINETY | {"max_below": 8}),
        "fail",
        "went 9.0 K under",
    ),
    "a slow approach": (
        lambda: Firing(error=during(0, 110, -9), tolerances=NINETY | {"max_below": 2}),
        "pass",
        "kept",
    ),
    "too hot": (lambda: Firing(tolerances={"max_temperature": 119}), "fail", "reached 120.0 °C"),
    "too little lethality": (
        lambda: Firing(lethality={"kind": "F0"}, tolerances={"min_lethality": 6}),
        "fail",
        "must be at least 6",
    ),
    "a recipe in °F": (
        lambda: Firing(
            unit="F", steps=[STEPS[0] | {"target": 248}, STEPS[1]], tolerances={"max_temperature": 249}
        ),
        "pass",
        "kept",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_verdict_and_its_reason(compiled, case):
    firing, verdict, reason = CASES[case]
    record, _ = compiled(firing())
    assert record.verdict == verdict, record.reasons
    assert reason in " ".join(record.reasons)


def test_a_gap_adds_neither_energy_nor_time_in_band(compiled):
    record, trace = compiled(Firing().lose(200, 299))
    assert record.soaks[0].in_band_seconds == pytest.approx(200, abs=1)
    assert record.kwh == pytest.approx(1800 * 399 / 3.6e6)
    assert set(trace.channels["output"].mean[200:300]) == {None}


def test_a_run_that_a_power_cut_ended_lasts_until_its_last_sample(compiled):
    record, _ = compiled(Firing().lose(251).end(86_400, "aborted", "the agent restarted"))
    assert (record.verdict, record.duration, record.gaps) == ("fail", 250, ())


@pytest.mark.slow
def test_a_long_run_keeps_a_bounded_trace_with_its_peaks(compiled):
    firing = Firing(error=during(7, 7, 40.0))
    closing = firing.samples.pop()
    firing.samples += [
        ("kiln", firing.time(second), 1000.0 + second, *closing[3:7], {"program_step": 2.0})
        for second in range(500, 45_000)
    ]
    record, trace = compiled(firing.end(45_000))
    assert (record.verdict, len(trace.time), trace.width) == ("pass", 5000, 9)
    assert trace.channels["output"].high[0] == 67
