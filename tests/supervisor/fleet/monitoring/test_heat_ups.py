import random
from dataclasses import replace
from functools import partial
from itertools import permutations

import numpy as np
import pytest

from benchmarks.proving.truth import true_ms
from heatloop.design import tune
from heatloop.fleet.monitoring.adaptation import thermal_towards
from heatloop.fleet.monitoring.drift_records import DriftRecord
from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.spotting import HeatUpSpan, find_heat_ups
from heatloop.fleet.monitoring.heat_ups.verdict import HeatUpFinding
from heatloop.history import Series
from heatloop_edge.control.schedule import Schedule
from heatloop_edge.plants import find_heater, reference_model
from heatloop_edge.protocol.models import PlantModel
from tests.support.heater_lives import CHANGES, KINDS, HeaterLife, HeatUpWatch, between, rows_of
from tests.support.sharing import once_a_run

WEAKER, HEAVIER = "element 25 % weaker", "sensor's lump doubled"
WALLS = "wall or load lump doubled"


@once_a_run
def life_of(name):
    return HeaterLife(find_heater(name))


def watch_with(life, model, test=None):
    return HeatUpWatch(life.state.model_copy(update={"model": model}), test)


def findings(name, *days):
    """Each day is a kind of heat-up, and a change or None."""
    life = life_of(name)
    heaters = [change and CHANGES[change][1](life.heater) for _, change in days]
    return list(life.findings(life.heat_up(kind, at, heaters[at]) for at, (kind, _) in enumerate(days)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "change", "kinds", "words"),
    [
        ("hotend", WEAKER, ("warm", "ramp"), "% weaker"),
        ("duct-9", WEAKER, ("warm", "other setpoint"), "% weaker"),  # it is falling fast at the start
        ("mash-tun", WEAKER, ("cold", "other setpoint"), "% weaker"),
        ("chiller-0", WEAKER, ("cold", "gaps"), "% weaker"),
        ("reflow-oven", HEAVIER, ("interrupted", "other setpoint"), "the load is heavier"),
        ("hotend", "all but the element doubled", ("door", "raised"), "the load is heavier"),
        ("hotend", "delay ×4", ("cold", "warm"), "the lags have grown"),
        ("reflow-oven", "element scaled up", ("cold", "ramp"), "the lags have grown"),
    ],
)
def test_two_heat_ups_find_a_change_and_name_it_and_retune_for_it(name, change, kinds, words):
    first, second = findings(name, *((kind, change) for kind in kinds))
    assert (first.verdict, first.fit, second.verdict) == ("suspect", None, "drifted")
    assert second.causes == (CHANGES[change][0],)
    assert words in second.text
    assert second.is_weaker == (change == WEAKER)
    heater = CHANGES[change][1](life_of(name).heater)
    assert true_ms(heater, tune(second.fit.model, heater.period).controller, heater.job.target) <= 1.8


@pytest.mark.slow
def test_the_new_model_has_the_size_of_the_change_and_matches_the_next_heat_up():
    life, model = life_of("hotend"), findings("hotend", ("cold", WEAKER), ("warm", WEAKER))[-1].fit.model
    assert model.steady_input(220) == pytest.approx(
        reference_model("hotend").steady_input(220) / 0.75, rel=0.08
    )
    assert (model.thermal.temperature, model.noise) == (220, life.model.noise)
    [finding] = watch_with(life, model).findings([life.heat_up("cold", 9, CHANGES[WEAKER][1](life.heater))])
    assert finding.verdict == "matches"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kinds"), [("chamber-7", ("other setpoint", "door")), ("furnace-3", ("warm", "interrupted"))]
)
def test_a_surely_heavier_load_is_proposed_for_though_it_soaks_too_slowly_to_change_the_rise(name, kinds):
    life = life_of(name)
    heater = CHANGES[WALLS][1](life.heater)
    first, second = life.findings(life.heat_up(kind, WALLS, heater) for kind in kinds)
    assert (first.verdict, second.verdict) == ("suspect", "drifted")
    assert "load" in second.causes
    old, new = (Baseline(model, 100.0, heater.period) for model in (life.model, second.fit.model))
    assert old.behaviour.distance(new.behaviour) < 1.25
    assert true_ms(heater, tune(new.model, heater.period).controller, heater.job.target) <= 1.8
    [finding] = watch_with(life, new.model).findings([life.heat_up("cold", 9, heater)])
    assert finding.verdict in ("matches", "unclear")


@pytest.mark.slow
@pytest.mark.parametrize("kinds", list(permutations(("cold", "other setpoint", "interrupted"), 2)))
def test_walls_that_the_test_left_vague_are_no_heavier_load(kinds):
    life = life_of("duct-4")
    assert [finding.fit for finding in life.findings(life.heat_up(kind, 0) for kind in kinds)] == [None, None]


@pytest.mark.slow
def test_a_tun_that_loses_next_to_nothing_cannot_tell_more_water_from_a_weak_element():
    tun = find_heater("mash-tun")
    element, air = tun.links
    life = HeaterLife(replace(tun, links=(element, air._replace(conduction=0.5)), evaporation=0))
    heater = life.heater.loaded(1 / 0.75)
    days = (life.heat_up(kind, seed, heater) for seed, kind in enumerate(("cold", "other setpoint")))
    *_, finding = life.findings(days)
    assert set(finding.causes) == {"element", "load"}
    assert all(words in finding.text for words in ("weaker", "heavier", "cannot tell which"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hotend", "reflow-oven", "mash-tun", "chiller-0"])
def test_every_kind_of_unchanged_heat_up_is_examined_and_raises_nothing(name):
    verdicts = [finding.verdict for finding in findings(name, *((kind, None) for kind in KINDS))]
    assert len(verdicts) == len(KINDS)
    assert "drifted" not in verdicts


@pytest.mark.slow
@pytest.mark.parametrize("changes", [(HEAVIER, None, HEAVIER), (HEAVIER, "delay ×4", WEAKER)])
def test_heat_ups_that_disagree_prove_nothing(changes):
    verdicts = [finding.verdict for finding in findings("hotend", *(("cold", each) for each in changes))]
    assert verdicts == ["suspect" if each else "matches" for each in changes]


@pytest.mark.slow
def test_a_change_below_the_threshold_is_told_but_not_proposed():
    life = life_of("hotend")
    heater = replace(life.heater, watts=0.88 * life.heater.watts, mains_wander=0)
    *_, finding = life.findings(life.heat_up("cold", seed, heater) for seed in range(2))
    assert finding.fit is None
    assert "weaker" in finding.text


def with_losses(model, factor):
    """As a fit that took loss for soak, or soak for loss. Cold walls and the air take as much as before."""
    thermal = model.thermal
    lost, soaked = (
        thermal.heat_loss(thermal.temperature),
        thermal.wall_flow(thermal.temperature, thermal.ambient),
    )
    walls = 1 + (1 - factor) * lost / soaked
    changes = {name: factor * getattr(thermal, name) for name in ("loss", "radiation")}
    changes |= {
        name: walls * getattr(thermal, name)
        for name in ("wall_capacity", "wall_conduction", "wall_radiation")
    }
    return PlantModel.model_validate(
        model.model_dump(include={"noise", "quantisation"}) | {"thermal": thermal.model_copy(update=changes)}
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "factor"), [("chamber-2", 0.4), ("chamber-6", 3)])
def test_a_model_with_a_wrong_holding_output_is_no_change_of_the_heater(name, factor):
    life = life_of(name)
    target = life.heater.job.target
    holding = factor * reference_model(name).steady_input(target)
    model = with_losses(life.model, holding / life.model.steady_input(target))
    assert model.steady_input(target) == pytest.approx(holding)
    days = [life.heat_up(kind, 0) for kind in ("cold", "interrupted", "door")]
    assert [finding.fit for finding in watch_with(life, model, life.test).findings(days)] == [None] * 3


@pytest.mark.slow
def test_a_doubled_load_is_found_from_heat_ups_that_start_with_warm_walls():
    life = life_of("curing-oven")
    heater = life.heater.loaded(2)
    *_, finding = life.findings(life.heat_up(kind, WALLS, heater) for kind in ("warm", "raised"))
    assert (finding.verdict, finding.causes[0]) == ("drifted", "load")


@pytest.mark.slow
def test_the_first_heat_ups_sharpen_what_is_known_of_the_walls():
    life = life_of("chamber-8")
    days = [life.heat_up(kind, WALLS, life.heater.loaded(2)) for kind in ("interrupted", "cold")]
    watch = life.watch()
    before = list(
        watch.findings(life.heat_up(kind, 0) for kind in random.Random("chamber-8").sample(KINDS, 8))
    )
    assert not any(finding.fit for finding in before)
    assert [finding.verdict for finding in watch.findings(days)][-1] == "drifted"


def test_a_record_keeps_the_first_matches_and_the_likeliest_suspect_of_one_tuning():
    spans, record = [HeatUpSpan(at, at, at + 1) for at in range(6)], DriftRecord().of_version(1)
    seen = [("matches", -9), ("matches", -9), ("matches", -9), ("unclear", 0), ("unclear", 2), ("unclear", 1)]
    for span, (verdict, odds) in zip(spans, seen, strict=True):
        record = record.with_finding(span, HeatUpFinding(verdict, "", cost=0, odds=odds)).of_version(1)
    assert (record.matches, record.suspect.heat_up) == (tuple(spans[:2]), spans[4])
    assert record.of_version(2) == DriftRecord(after=6, version=2)


def test_a_record_from_before_matches_were_kept_still_opens():
    record = DriftRecord.model_validate_json('{"after": 9, "suspect": {"heat_up": [1, 3, 9], "cost": -4.5}}')
    precedents = record.precedents(None, partial(between, history(REST)))
    assert (len(precedents.suspect.recorded.past), len(precedents.suspect.recorded.series)) == (0, 8)


@pytest.mark.slow
def test_bounds_hold_the_thermal_laws_gains_at_each_temperature():
    life = life_of("hotend")
    new = tune(life.model.scaled(gain=4), life.heater.period).controller
    bounded = thermal_towards(life.controller, new, 1.5)
    assert bounded.model == new.model
    for point in bounded.controller.points:
        before = Schedule(life.controller.controller).gains_for(point.at)
        assert point.controller.kp == pytest.approx(before.kp / 1.5)


def history(*phases):
    """A row a second. Each phase is its length, its setpoint or None for off, and the reading at its end."""
    modes, setpoints, readings = [], [], [21.0]
    for length, setpoint, reading in phases:
        modes += ["off" if setpoint is None else "auto"] * length
        setpoints += np.broadcast_to(np.nan if setpoint is None else setpoint, length).tolist()
        readings += np.linspace(readings[-1], reading, length).tolist()
    time = 10.0 + np.arange(len(modes))
    return Series.from_columns([np.arange(len(time)), time, modes, readings[1:], 0 * time, setpoints], {})


def spotted(series, window=3600, after=0):
    baseline = Baseline(reference_model("hotend"), 100.0, 1.0)
    return [(each.start, each.end) for each in find_heat_ups(series, baseline, window, after)]


REST, RISE, COOL = (100, None, 21), (150, 220, 220), (400, None, 40)
JITTER = 220 + np.random.default_rng(0).uniform(-1, 1, 150)


@pytest.mark.parametrize(
    ("phases", "expected"),
    [
        ([REST, RISE, COOL, RISE, COOL], [(100, 250), (650, 800)]),
        ([REST, RISE], []),  # it is still going on
        ([REST, RISE, (100, 100, 100), RISE, COOL], [(100, 250), (350, 500)]),
        ([REST, (50, 220, 120), (60, None, 100), RISE, COOL], [(100, 360)]),  # interrupted
        ([REST, (50, 220, 120), COOL], [(100, 150)]),  # given up
        ([REST, (150, 120, 120), RISE, COOL], [(100, 400)]),  # two steps of a program
        ([REST, (150, JITTER, 220), COOL], [(100, 250)]),
        ([REST, (150, 40, 40), COOL], []),  # too small
        ([(100, 220, 220), (50, 220, 120), RISE, COOL], []),  # a door, which nobody asked for
        ([(600, np.linspace(60, 220, 600), 220), COOL], []),  # its start has left the window
    ],
)
def test_what_is_a_heat_up(phases, expected):
    assert spotted(history(*phases)) == expected


def test_the_past_of_a_heat_up_reaches_back_to_a_long_gap():
    series, baseline = history(REST, RISE, COOL, RISE, COOL), Baseline(reference_model("hotend"), 100.0, 1.0)
    broken = rows_of(series, (series.time < 300) | (series.time >= 500))
    whole, cut = (list(find_heat_ups(each, baseline, 3600, 0))[-1] for each in (series, broken))
    assert whole.lead - whole.past < 400
    assert cut.lead - cut.past == 500


def test_each_batch_of_a_program_with_an_unheated_step_is_a_heat_up():
    series = history((100, 220, 21), RISE, (400, 220, 40), RISE, (100, 220, 150))
    steps = np.repeat([1.0, 2.0, 1.0, 2.0, 1.0], [100, 150, 400, 150, 100])
    series = replace(series, input=60 * (steps - 1), extras={"program_step": steps})
    assert spotted(series) == [(100, 250), (650, 800)]


def test_a_rise_by_hand_with_a_pause_is_one_heat_up():
    series = history(REST, (50, 0, 120), (40, 0, 110), (60, 0, 220), COOL)
    input = np.repeat([0.0, 100.0, 0.0, 100.0, 0.0], [100, 50, 40, 60, 400])
    series = replace(series, input=input, mode=np.where(series.mode == "auto", "manual", "off"))
    assert spotted(series) == [(100, 250)]


def test_a_heat_up_that_outlasts_the_window_is_taken_once():
    series, after, found = history(REST, (3000, np.linspace(21, 420, 3000), 420), COOL), 0, []
    for now in range(200, len(series), 50):
        found += spotted(rows_of(series, slice(max(now - 1000, 0), now)), 1000, after)
        after = found[-1][1] if found else 0
    assert found == [(100, 850)]
