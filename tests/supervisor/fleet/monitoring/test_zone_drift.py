"""The drift watch on the middle zone of a physical barrel."""

from dataclasses import replace

import pytest

from heatloop_edge.plants import find_machine
from tests.support.coupled_zones import CoupledZones, commissioned_zones, drift_findings

pytestmark = pytest.mark.slow

BARREL = find_machine("small-barrel")
TARGET = BARREL.target


def day(tunings, ends, seed, machine=BARREL):
    zones = CoupledZones(machine, tunings, seed)
    zones.run(30)
    zones.operate(ends, TARGET, ends)
    zones.run(600)
    zones.operate(None, None, None)
    zones.run(30)
    return zones


def test_neighbours_that_are_off_or_cooler_are_no_drift():
    tunings = commissioned_zones(BARREL.name)
    days = [day(tunings, ends, seed) for seed, ends in enumerate([None, None, TARGET - 60])]
    verdicts = [finding.verdict for finding in drift_findings(days, 1)]
    assert len(verdicts) == 3 and set(verdicts) <= {"matches", "unclear"}
    # Without the record of what the neighbours took, the same heat-up looks like a change of the heater.
    days[0].samples[1] = [sample._replace(extras=None) for sample in days[0].samples[1]]
    assert next(drift_findings(days[:1], 1)).verdict == "suspect"


def test_a_weak_element_is_found_and_its_new_model_keeps_the_neighbours():
    tunings, (feed, middle, die) = commissioned_zones(BARREL.name), BARREL.zones
    aged = replace(BARREL, zones=(feed, replace(middle, watts=0.7 * middle.watts), die))
    _, finding = drift_findings([day(tunings, TARGET, 1, aged), day(tunings, TARGET - 40, 2, aged)], 1)
    assert finding.verdict == "drifted" and "element" in finding.causes
    assert [each.zone for each in finding.fit.model.thermal.neighbours] == ["feed", "die"]
