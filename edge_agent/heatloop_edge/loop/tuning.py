"""A loop's controller and model, and the trial of new ones."""

from typing import Literal, NamedTuple

from heatloop_edge.control import Law, build_law
from heatloop_edge.loop.regulator import Balance, Regulator
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.trials import TrialStatus
from heatloop_edge.safety import TrialJudge


class Tuning(NamedTuple):
    controller: Controller | None = None
    model: PlantModel | None = None
    law: Law | None = None

    @classmethod
    def build(cls, controller: Controller | None, model: PlantModel | None) -> "Tuning":
        return cls(controller, model, build_law(controller) if controller else None)


class Trial:
    def __init__(
        self, status: TrialStatus, last_good: Tuning, judge: TrialJudge, regulator: Regulator
    ) -> None:
        self._setpoint, self._balance = regulator.setpoint, regulator.balance
        self.last_good = last_good
        self.judge = judge
        self._status = status

    def way_back(self, setpoint: float | None) -> Balance | None:
        """In a swing the present input says nothing, so the old law gets its old integral if that fits."""
        return self._balance if setpoint is not None and setpoint == self._setpoint else None

    def status(self, now: float) -> TrialStatus:
        return self._status.model_copy(update={"remaining": self.judge.remaining(now)})

    def ended(self, state: Literal["confirmed", "reverted"], reason: str) -> TrialStatus:
        return self._status.model_copy(update={"state": state, "reason": reason[:2000], "remaining": 0.0})
