"""What the heat bound is told when a fall of the reading has a known cause. Neither lifts its cap."""

from heatloop_edge.safety import thresholds as th
from heatloop_edge.safety.bound import HeatBound
from heatloop_edge.safety.estimate import Estimate
from heatloop_edge.safety.fall import Fall


def postpone_judgement(bound: HeatBound) -> None:
    """While an interlock is open, a fall is no evidence against the sensor.

    The sensor may yet have been knocked out of place through the open door. So the fall is kept, and is
    judged from when the heat returns, with the patience that an open door gets.
    """
    if old := bound.fall:
        bound.fall = Fall(bound.tracker, old.contact, th.ABRUPT_TIME, bound.basis.doubt)
        bound.fall.is_sudden = old.is_sudden


def shift_readings(bound: HeatBound, step: float) -> None:
    """Another sensor reads `step` K more. A gap between model and reading stays as wide as it was."""

    def shifted(estimate: Estimate) -> Estimate:
        return estimate.moved_to(estimate.state.sensor + step)

    bound.tracker, bound.forecast = shifted(bound.tracker), shifted(bound.forecast)
    if bound.fall:
        bound.fall.honest = shifted(bound.fall.honest)
