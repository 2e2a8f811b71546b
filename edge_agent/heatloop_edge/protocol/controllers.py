"""Controller specifications. A `kind` names the module of `heatloop_edge.control` that runs it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from heatloop_edge.protocol.base import NonNegative, Period, Positive, Spec

Polynomial = Annotated[tuple[float, ...], Field(min_length=1, max_length=4096)]


class ControllerSpec(Spec):
    """The same coefficients at another period are another controller, so each carries its own."""

    kind: str
    period: Period


class PidSpec(ControllerSpec):
    """u = kp·[(b·r − y) + (r − y)/(ti·s) + td·s/(tf·s + 1)·(c·r − y)], with s = (1 − 1/z)/period."""

    kind: Literal["pid"] = "pid"
    kp: float = Field(description="Input units for each kelvin. Positive heats; negative cools.")
    ti: Positive | None = Field(None, description="Integral time, s; null for no integral action.")
    td: NonNegative = Field(0.0, description="Derivative time, s.")
    tf: NonNegative = Field(0.0, description="Derivative filter, s; td/10 unless given.")
    b: NonNegative = Field(1.0, description="Setpoint weight of the proportional term.")
    c: NonNegative = Field(0.0, description="Setpoint weight of the derivative term.")
    filter: NonNegative = Field(0.0, description="Time constant of the measurement filter, s.")
    average: Annotated[int, Field(ge=1, le=1000)] = Field(1, description="Moving average, in samples.")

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
    observer: Polynomial = Field((1.0,), description="Its roots are the poles while the input is saturated.")

    @model_validator(mode="after")
    def _is_causal(self) -> Self:
        if self.r[0] == 0 or self.observer[0] == 0:
            raise ValueError("r and observer must not start with 0")
        return self


Controller = Annotated[PidSpec | RstSpec, Field(discriminator="kind")]


def with_period(settings: Any, period: float) -> Any:
    """Give `period` to every controller in these raw settings that states none."""
    if isinstance(settings, list):
        return [with_period(each, period) for each in settings]
    if not isinstance(settings, dict):
        return settings
    filled = {key: with_period(value, period) for key, value in settings.items()}
    return {"period": period, **filled} if "kind" in filled else filled
