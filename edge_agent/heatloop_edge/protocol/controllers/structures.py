"""The laws that stand in front of any other, and the union of all."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import ConfigDict, Field, ModelWrapValidatorHandler, Tag, model_validator

from heatloop_edge.errors import InputError
from heatloop_edge.plugins import Registry
from heatloop_edge.protocol.base import NonNegative, Positive, SignalName, Spec
from heatloop_edge.protocol.controllers.base import ControlAction, ControllerSpec
from heatloop_edge.protocol.controllers.basic import (
    InvertibleModel,
    OnOffSpec,
    PidSpec,
    RstSpec,
    ScheduleSpec,
)
from heatloop_edge.protocol.controllers.model_based import (
    MAX_PREDICTED_SAMPLES,
    EstimatingSpec,
    InverseDynamicsSpec,
    LqSpec,
    MpcSpec,
    SmithSpec,
)
from heatloop_edge.protocol.models import Curve, PlantModel
from heatloop_edge.protocol.thermal import Thermal

MAX_NESTING = 4


class StructureSpec(ControllerSpec):
    controller: "Controller"

    @property
    def core(self) -> ControllerSpec:
        """The innermost law."""
        return self.controller.core if isinstance(self.controller, StructureSpec) else self.controller

    @model_validator(mode="before")
    @classmethod
    def _is_shallow(cls, data: Any) -> Any:
        inner = data
        for _ in range(MAX_NESTING + 1):
            inner = inner.get("controller") if isinstance(inner, dict) else getattr(inner, "controller", None)
        if inner is not None:
            raise ValueError(f"controllers may be nested at most {MAX_NESTING} deep")
        return data


class KalmanSpec(StructureSpec, EstimatingSpec):
    """The law inside sees the filter's estimate in place of the reading."""

    kind: Literal["kalman"] = "kalman"
    drift: Annotated[float, Field(ge=0, le=1)] = Field(
        0.0, description="Share by which the plant's gain and main lag may drift; above 0 they are estimated."
    )

    def implementation(self) -> str:
        return "heatloop_edge.control.kalman:Kalman"

    def action(self) -> ControlAction:
        return self.controller.action()


class FeedforwardPath(Spec):
    """u = (gain·signal, or table(signal)) · (lead·s + 1)/(lag·s + 1) · e^(−delay·s), in seconds."""

    signal: SignalName
    gain: float | None = Field(None, description="Heater output for each unit of the signal.")
    table: Curve | None = Field(
        None, description="The steady heater output that each value of the signal needs."
    )
    lead: NonNegative = 0.0
    lag: NonNegative = 0.0
    delay: NonNegative = 0.0

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.gain is None) == (self.table is None):
            raise ValueError("give either gain or table")
        return self


class FeedforwardSpec(StructureSpec):
    """Adds to the inner law's heater output what measured disturbances and the coming setpoint will need."""

    kind: Literal["feedforward"] = "feedforward"
    paths: Annotated[tuple[FeedforwardPath, ...], Field(max_length=16)] = ()
    model: InvertibleModel | None = Field(None, description="Given, a program's ramps feed forward.")

    def implementation(self) -> str:
        return "heatloop_edge.control.feedforward:Feedforward"

    def action(self) -> ControlAction:
        inner = self.controller.action()
        return inner._replace(signals=(*inner.signals, *(path.signal for path in self.paths)))

    @model_validator(mode="after")
    def _can_act(self) -> Self:
        if not self.paths and not self.model:
            raise ValueError("feedforward needs paths, a model or both")
        if any(path.delay > MAX_PREDICTED_SAMPLES * self.period for path in self.paths):
            raise ValueError(f"a path's delay is over {MAX_PREDICTED_SAMPLES} periods: use a longer period")
        if self.action().is_switching:
            raise ValueError(f"feedforward cannot add to {self.core.kind}")
        if self.model and isinstance(self.core, MpcSpec | ThermalSpec):
            raise ValueError(
                f"{self.core.kind} looks at the coming setpoint itself: leave out the feedforward's model"
            )
        return self


class SplitRangeSpec(StructureSpec):
    """A positive output heats and a negative one cools. The inner law is tuned for the heater."""

    kind: Literal["split-range"] = "split-range"
    deadband: NonNegative = Field(0.0, description="Width of the demand around 0 that runs neither side.")
    cooler_strength: Annotated[Positive, Field(ge=0.001, le=1000)] = Field(
        1.0, description="The effect of 1 % of cooling, as a multiple of 1 % of heating."
    )

    def implementation(self) -> str:
        return "heatloop_edge.control.split_range:SplitRange"

    def action(self) -> ControlAction:
        return self.controller.action()

    @model_validator(mode="after")
    def _is_continuous(self) -> Self:
        if self.action().is_switching:
            raise ValueError(f"split-range cannot divide {self.core.kind}")
        return self


class ThermalSpec(ControllerSpec):
    """A thermal model plans the heater output for steps and ramps. The PID inside corrects what it misses."""

    kind: Literal["thermal"] = "thermal"
    model: PlantModel
    controller: Annotated[PidSpec | ScheduleSpec, Field(discriminator="kind")]

    def implementation(self) -> str:
        return "heatloop_edge.control.thermal:build"

    def action(self) -> ControlAction:
        return self.controller.action()._replace(model=self.model)

    def warmup_model(self, temperature: float | None) -> PlantModel | None:
        return self.model if temperature is None else self.model.at(temperature)

    @property
    def thermal(self) -> Thermal:
        assert self.model.thermal
        return self.model.thermal

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.model.thermal is None:
            raise ValueError("the thermal law needs a thermal model: fit one with `identify --model thermal`")
        if isinstance(self.controller, PidSpec) and self.controller.warmup:
            raise ValueError("the thermal law warms up by itself: leave out the PID's warmup")
        return self


_BuiltIn = (
    PidSpec
    | RstSpec
    | OnOffSpec
    | ScheduleSpec
    | SmithSpec
    | InverseDynamicsSpec
    | LqSpec
    | MpcSpec
    | KalmanSpec
    | FeedforwardSpec
    | SplitRangeSpec
    | ThermalSpec
)
LAWS = Registry(
    "heatloop.laws",
    ControllerSpec,
    {spec.model_fields["kind"].default: f"{spec.__module__}:{spec.__name__}" for spec in get_args(_BuiltIn)},
)
# At run time this also takes the law of any installed plug-in.
Controller = Annotated[_BuiltIn, LAWS]


class UnknownLawSpec(ControllerSpec):
    """A reported or stored controller whose plug-in is missing here. It keeps the settings."""

    model_config = ConfigDict(extra="allow")

    def implementation(self) -> str:
        raise InputError(f"the law {self.missing_kind!r} needs a plug-in that is not installed here")

    def action(self) -> ControlAction:
        return ControlAction(0)

    @property
    def missing_kind(self) -> str | None:
        """The outermost kind that is not built in. It may stand inside a built-in structure."""
        settings: Any = dict(self)
        while isinstance(settings, dict) and isinstance(kind := settings.get("kind"), str):
            if kind not in LAWS.built_in:
                return kind
            settings = settings.get("controller")
        return None

    @model_validator(mode="wrap")
    @classmethod
    def _keep_the_settings(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        spec = validate(data)
        if isinstance(data, dict):
            # The supervisor reads reports with `extra="ignore"`, which overrides this class's own config.
            spec = spec.model_copy(update={key: data[key] for key in data if key not in cls.model_fields})
        if spec.missing_kind is None:
            raise ValueError(f"these are not the settings of a {spec.kind}")
        return spec


# Reports and the state file take this, so that they stay readable without a law's plug-in. Commands never do.
ReportedController = Annotated[
    Annotated[Controller, Tag("known")] | Annotated[UnknownLawSpec, Tag("unknown")],
    Field(union_mode="left_to_right"),
]


def with_period(settings: Any, period: float) -> Any:
    """Give `period` to every controller in these raw settings that states none."""
    if isinstance(settings, list):
        return [with_period(each, period) for each in settings]
    if not isinstance(settings, dict):
        return settings
    filled = {key: with_period(value, period) for key, value in settings.items()}
    return {"period": period, **filled} if "kind" in filled else filled
