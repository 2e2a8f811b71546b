"""What every control law must declare, whether it is built in or a plug-in."""

from abc import abstractmethod
from typing import NamedTuple, Self

from pydantic import model_validator

from heatloop_edge.protocol.base import Period, Spec
from heatloop_edge.protocol.models import PlantModel


class ControlAction(NamedTuple):
    """What protection, trials, monitoring and the guard know of a law without running it.

    On a loop with no model, protection times its checks by `model`, or else by `integral_time`.
    """

    sign: int  # It is 1 if the law raises its output when too cold, -1 if it lowers it, and 0 if unknown.
    integral_time: float | None = None  # This is the integral time of the nearest PI controller, in seconds.
    is_proportional: bool = False  # The law has no integral action, so a fault may never saturate it.
    is_switching: bool = False  # The law switches fully on and off, so the temperature swings by design.
    signals: tuple[str, ...] = ()  # The law feeds these signals forward.
    model: PlantModel | None = None  # The law is built on this model of the plant.


class ControllerSpec(Spec):
    """The settings of a law. The same coefficients at another period are another controller.

    A law subclasses this with a literal `kind`, and registers the subclass under `heatloop.laws`.
    """

    kind: str
    period: Period

    @abstractmethod
    def implementation(self) -> str:
        """Name the `Law` that is constructed from this specification, as "module:Class".

        It is a name so that reading a specification does not import the law's numerical libraries.
        """

    @abstractmethod
    def action(self) -> ControlAction:
        """Declare how the law acts. There is no default, because a wrong one would delay a trip."""

    def warmup_model(self, temperature: float | None) -> PlantModel | None:
        """Give the model by which the law holds full power without feedback, if it ever does.

        The guard compares it with the loop's model, whose working temperature in °C is `temperature`.
        """
        return None

    def parts(self) -> tuple["ControllerSpec", ...]:
        """The controllers directly inside this one."""
        return tuple(value for _, value in self if isinstance(value, ControllerSpec))

    @model_validator(mode="after")
    def _has_one_period(self) -> Self:
        for part in self.parts():
            if part.period != self.period:
                raise ValueError(
                    f"a {part.kind} inside has the period {part.period:g} s, not {self.period:g} s"
                )
        return self
