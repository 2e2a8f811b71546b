"""A loop's controller and model, and the trial of new ones."""

from typing import Literal, NamedTuple

from heatloop_edge.control import Law, build_law
from heatloop_edge.loop.journal import MAX_TEXT
from heatloop_edge.loop.regulator import Balance, Regulator
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.trials import TrialStatus
from heatloop_edge.safety import TrialJudge


class LoopTuning(NamedTuple):
    """`controller` is a specification, and `law` is the running object that was built from it."""

    controller: Controller | None = None
    model: PlantModel | None = None
    law: Law | None = None

    @classmethod
    def build(cls, controller: Controller | None, model: PlantModel | None) -> "LoopTuning":
        return cls(controller, model, build_law(controller) if controller else None)


class TuningTrial:
    """A new tuning on probation, with all that is needed to go back to the last good one."""

    def __init__(
        self, status: TrialStatus, last_good: LoopTuning, judge: TrialJudge, regulator: Regulator
    ) -> None:
        self._setpoint, self._balance = regulator.setpoint, regulator.balance
        self.last_good = last_good
        self.judge = judge
        self._status = status

    def balance_to_revert_to(self, setpoint: float | None) -> Balance | None:
        """Return the balance from before the trial, if the setpoint (°C) is still the same.

        A failed tuning usually oscillates, so its last output is no place for the old law to start from.
        """
        return self._balance if setpoint is not None and setpoint == self._setpoint else None

    def status(self, now: float) -> TrialStatus:
        """Return the status at `now`, in seconds of plant time."""
        return self._status.model_copy(update={"remaining": self.judge.remaining(now)})

    def ended(self, state: Literal["confirmed", "reverted"], reason: str) -> TrialStatus:
        """Return the status that the trial has once it has ended in this way."""
        return self._status.model_copy(update={"state": state, "reason": reason[:MAX_TEXT], "remaining": 0.0})
