import pytest

from heatloop.fleet.retuning.designer import for_loop
from heatloop_edge.protocol.models import Curve, Dynamics, PlantModel
from tests.support.telemetry import loop_state


def fitted(full, unit=""):
    """A heater that full power warms by 200 K, and half power by 80 K."""
    return PlantModel(
        gain=200 / full,
        lags=(60,),
        curve=Curve(points=((0, 0), (full / 2, 0.4 * full), (full, full))),
        corners=(Dynamics(gain=220 / full, lags=(60,)),),
        input_unit=unit,
        input_range=(0, full),
    )


@pytest.mark.parametrize("full", [1, 100, 127, 255])
def test_a_share_of_full_power_becomes_the_loops_percent(full):
    model = for_loop(loop_state(), fitted(full))
    assert (model.gain, model.corners[0].gain, model.steady_output(50)) == pytest.approx((2, 2.2, 80))
    assert (model.input_unit, model.input_range) == ("%", (0, 100))


def test_a_limit_in_percent_and_a_loop_in_watts_are_not_converted():
    assert for_loop(loop_state(), fitted(50)).gain == 4
    assert for_loop(loop_state().model_copy(update={"input_unit": "W"}), fitted(400)).gain == 0.5
