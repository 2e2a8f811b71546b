"""A sample of the machines' benchmark: one test tunes all zones, and the machine then starts as it should."""

from dataclasses import replace

import pytest

from benchmarks.baselines.least_machine_time import least_machine_time
from benchmarks.bench_machines import READY_TARGET, prove_machine, prove_swap
from benchmarks.proving.truth import full_power_time
from heatloop_edge.plants import MACHINES, find_machine

pytestmark = pytest.mark.slow
BARREL = MACHINES["small-barrel"]


def test_a_machine_tuned_by_one_test_starts_evenly_within_its_budget_and_in_good_time():
    outcome = prove_machine(BARREL)
    ours, theirs = outcome.start, outcome.relay_start
    assert ours.spread <= BARREL.spread < theirs.spread
    assert max(ours.peak_watts, outcome.test.peak_watts.max()) <= BARREL.max_watts < theirs.peak_watts
    assert 0.97 < ours.ready_after / outcome.least_time <= READY_TARGET
    assert not outcome.alarms


@pytest.mark.parametrize("name", ["extruder-5", "studio-kiln"])
def test_swapped_sensors_are_named_even_if_a_zone_trips_first(name):
    swap = prove_swap(find_machine(name))
    assert swap.is_named, swap.reason
    assert swap.hottest < 0.2


def test_the_least_time_of_free_zones_is_that_of_the_slowest_at_full_power():
    free = replace(BARREL, bridges=(), max_watts=3000)
    assert least_machine_time(free) == pytest.approx(max(map(full_power_time, free.zones)), rel=0.01)


def test_relays_cannot_use_the_part_of_a_budget_that_fits_no_heater():
    alone, nearly_two = (replace(BARREL, max_watts=watts) for watts in (1200, 1790))
    assert least_machine_time(nearly_two) == pytest.approx(least_machine_time(alone), rel=0.01)
    assert least_machine_time(nearly_two, is_bare=True) < 0.7 * least_machine_time(nearly_two)
