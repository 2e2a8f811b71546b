"""How urgent each of the edge's own alarms is."""

from heatloop.fleet.alarms.conditions import of_edge
from heatloop.fleet.alarms.states import AlarmCondition


def test_a_fall_must_last_and_a_plant_that_may_be_hotter_than_it_reads_is_urgent():
    codes = ["sudden-fall", "hidden-heat", "sensor-mismatch", "interlock"]
    found = dict(each for code in codes for each in of_edge({code: ""}, 2))
    assert found == {
        "edge:sudden-fall": AlarmCondition("medium", "", 60, 2),
        "edge:hidden-heat": AlarmCondition("high", "", 60, 2),
        "edge:sensor-mismatch": AlarmCondition("high", "", 0, 2),
        "edge:interlock": AlarmCondition("medium", "", 0, 2),
    }
