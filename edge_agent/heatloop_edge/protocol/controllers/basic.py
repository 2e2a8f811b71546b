"""The laws that are given by their coefficients."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from heatloop_edge.protocol.base import NonNegative, Positive, SignalName, Spec
from heatloop_edge.protocol.controllers.base import ControlAction, ControllerSpec
from heatloop_edge.protocol.models import PlantModel

Polynomial = Annotated[tuple[float, ...], Field(min_length=1, max_length=4096)]
# R has an integrator if R(1) is below this share of its coefficients' size, which allows for rounding.
_INTEGRATOR_TOLERANCE = 1e-6


def _is_invertible(model: PlantModel) -> PlantModel:
    if model.curve and any(right[1] <= left[1] for left, right in pairwise(model.curve.points)):
        raise ValueError("a controller can only use a model whose curve rises throughout")
    return model


InvertibleModel = Annotated[PlantModel, AfterValidator(_is_invertible)]


class Warmup(Spec):
    """Full power after a large setpoint change, cut back by the model, then over to the PID.

    The model also feeds a program's ramps forward.
    """

    model: InvertibleModel
    threshold: Positive | None = Field(
        None, description="The least change that counts as large, K; else from the gains and the limits."
    )


class PidSpec(ControllerSpec):
    """u = kp·[(b·r − y) + (r − y)/(ti·s) + td·s/(tf·s + 1)·(c·r − y)], with s = (1 − 1/z)/period."""

    kind: Literal["pid"] = "pid"
    kp: float = Field(description="Heater output for each kelvin. Positive heats; negative cools.")
    ti: Positive | None = Field(None, description="Integral time, s; null for no integral action.")
    td: NonNegative = Field(0.0, description="Derivative time, s.")
    tf: NonNegative = Field(0.0, description="Derivative filter, s; td/10 unless given.")
    b: NonNegative = Field(1.0, description="Setpoint weight of the proportional term.")
    c: NonNegative = Field(0.0, description="Setpoint weight of the derivative term.")
    filter: NonNegative = Field(0.0, description="Time constant of the measurement filter, s.")
    average: Annotated[int, Field(ge=1, le=1000)] = Field(1, description="Moving average, in samples.")
    setpoint_filter: NonNegative = Field(0.0, description="Time constant of a lag on the setpoint, s.")
    warmup: Warmup | None = None

    def implementation(self) -> str:
        if self.warmup:
            return "heatloop_edge.control.warmup:WarmupPid"
        return "heatloop_edge.control.pid:Pid"

    def action(self) -> ControlAction:
        return ControlAction(1 if self.kp > 0 else -1, self.ti, is_proportional=self.ti is None)

    def warmup_model(self, temperature: float | None) -> PlantModel | None:
        return self.warmup.model if self.warmup else None

    @model_validator(mode="before")
    @classmethod
    def _usual_derivative_filter(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("tf") is None:
            td = data.get("td")
            return {**data, "tf": td / 10 if isinstance(td, int | float) and td > 0 else 0.0}
        return data

    @model_validator(mode="after")
    def _acts(self) -> Self:
        if self.kp == 0:
            raise ValueError("kp must not be 0")
        return self


class RstSpec(ControllerSpec):
    """R·u = T·setpoint − S·y, in powers of 1/z."""

    kind: Literal["rst"] = "rst"
    r: Polynomial
    s: Polynomial
    t: Polynomial
    observer: Polynomial = Field(
        (1.0,), description="Its roots are the poles while the heater output is saturated."
    )

    def implementation(self) -> str:
        return "heatloop_edge.control.rst:Rst"

    def action(self) -> ControlAction:
        """Read the law as a PI controller: the slow zeros of S stand where a PI has its integral time."""
        r, s = self.r, self.s
        static = sum(s)
        if not static:
            return ControlAction(0)
        # The sign comes from R's leading term and not from R(1), since a controller may itself be unstable.
        sign = 1 if static * r[0] > 0 else -1
        if abs(sum(r)) > _INTEGRATOR_TOLERANCE * sum(map(abs, r)):
            return ControlAction(sign, is_proportional=True)
        samples = abs(sum(i * each for i, each in enumerate(s)) / static)
        # R holds one term for each sample of dead time that the law makes up for.
        return ControlAction(sign, self.period * (samples + len(r)))

    @model_validator(mode="after")
    def _is_causal(self) -> Self:
        if self.r[0] == 0 or self.observer[0] == 0:
            raise ValueError("r and observer must not start with 0")
        return self


class OnOffSpec(ControllerSpec):
    """Switches between full power and none."""

    kind: Literal["on-off"] = "on-off"
    deadband: NonNegative = Field(1.0, description="Whole width of the band around the setpoint, K.")
    min_on: NonNegative = Field(0.0, description="Least time on, s.")
    min_off: NonNegative = Field(0.0, description="Least time off, s.")
    cools: bool = Field(False, description="On when too hot, instead of when too cold.")

    def implementation(self) -> str:
        return "heatloop_edge.control.on_off:OnOff"

    def action(self) -> ControlAction:
        return ControlAction(-1 if self.cools else 1, is_switching=True)


class SchedulePoint(Spec):
    at: float
    controller: PidSpec
    model: PlantModel | None = Field(None, description="The plant here, on which these gains are checked.")


class ScheduleSpec(ControllerSpec):
    """A PID whose gains depend on the operating point."""

    kind: Literal["schedule"] = "schedule"
    on: SignalName = Field("setpoint", description='"setpoint", "measurement" or the name of a signal.')
    points: Annotated[tuple[SchedulePoint, ...], Field(min_length=2, max_length=16)]
    stepwise: bool = Field(False, description="Use the nearest point's gains instead of interpolating.")
    hysteresis: Annotated[float, Field(ge=0, le=0.4)] = Field(
        0.1, description="How far past the middle a switch comes, as a share of the points' distance."
    )

    def implementation(self) -> str:
        return "heatloop_edge.control.schedule:Schedule"

    def action(self) -> ControlAction:
        """The slowest point counts, so that protection waits long enough at every operating point."""
        return max((pid.action() for pid in self.parts()), key=lambda each: each.integral_time or 0.0)

    def parts(self) -> tuple[PidSpec, ...]:
        return tuple(point.controller for point in self.points)

    @model_validator(mode="after")
    def _points_fit_together(self) -> Self:
        if any(right.at <= left.at for left, right in pairwise(self.points)):
            raise ValueError("the points must be in rising order of `at`")
        pids = self.parts()
        if len({(pid.kp > 0, pid.ti is None, pid.filter, pid.average) for pid in pids}) > 1:
            raise ValueError(
                "the points must agree in the sign of kp, in having a ti, in filter and in average"
            )
        if any(pid.warmup for pid in pids):
            raise ValueError("the points of a schedule cannot have a warmup")
        return self
