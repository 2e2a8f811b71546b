"""Fitting and tuning the zones of a machine from one heat-up."""

import json

import pytest

from benchmarks.proving.machines import joint_test
from benchmarks.proving.truth import true_ms
from heatloop.identify.zones import identify_zone
from heatloop.model_file import load_model, save_model
from heatloop_edge.plants import MachinePlant, find_machine
from heatloop_edge.protocol.thermal import Thermal
from tests.support.coupled_zones import commissioned_zones, without_neighbours

pytestmark = pytest.mark.slow


def test_the_zones_that_touch_in_a_platen_are_found_with_their_conductance():
    platen = find_machine("press-platen")
    logs = joint_test(MachinePlant(platen))[0].logs(platen)
    thermal = identify_zone("front-right", logs, platen.target).model.thermal
    joules = platen.zones[1].watts / 100 / thermal.heating_rate  # for each kelvin of the body
    found = {each.zone: joules * each.conductance(platen.target) for each in thermal.neighbours}
    # The zone that follows it in the list lies diagonally opposite, and does not touch it.
    true = dict.fromkeys(["front-left", "back-right"], platen.bridges[0].link.conduction)
    assert found == pytest.approx(true, rel=0.3)


def test_every_zone_is_robust_on_the_true_plant_while_its_neighbours_move_with_it():
    barrel = find_machine("small-barrel")
    for zone, tuning in zip(barrel.zones, commissioned_zones(barrel.name).values(), strict=True):
        assert tuning.good_enough and true_ms(zone, tuning.controller, barrel.target) < 1.7


def test_only_a_model_with_neighbours_needs_the_newer_file(tmp_path):
    coupled, path = commissioned_zones("small-barrel")["middle"], tmp_path / "model.json"
    for tuning, version in ((coupled, 3), (without_neighbours(coupled), 2)):
        save_model(path, tuning.model)
        stored = json.loads(path.read_text())
        assert (stored["version"], "neighbours" in stored["model"]["thermal"]) == (version, version == 3)
        assert load_model(path) == tuning.model
    fields = coupled.model.thermal.model_dump()
    with pytest.raises(ValueError, match="names a zone twice"):
        Thermal.model_validate(fields | {"neighbours": fields["neighbours"][:1] * 2})
