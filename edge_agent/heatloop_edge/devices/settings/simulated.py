"""A simulated plant, and what happens to it over time."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from heatloop_edge.devices.device import Device
from heatloop_edge.devices.settings.base import DeviceSettings
from heatloop_edge.protocol.base import Name, NonNegative, Positive, Spec
from heatloop_edge.protocol.models import PlantModel

Fault = Literal[
    "none",
    "sensor-detached",
    "sensor-frozen",
    "sensor-error",
    "sensor-nan",
    "sensor-85",
    "sensor-hung",
    "heater-dead",
    "heater-stuck",
    "unplugged",
]
Factor = Annotated[float, Field(ge=0.001, le=1000)]


class Change(Spec):
    at: NonNegative = Field(description="Plant seconds from the first reading.")
    over: NonNegative = Field(0.0, description="Seconds that the numbers take to get there, in a ramp.")
    signals: dict[Name, float] = Field({}, description="New values of the plant's disturbance signals.")
    load: float | None = Field(None, description="An unmeasured load, added to the plant's input.")
    gain: NonNegative | None = Field(None, description="A factor on the heater's effect.")
    door: Annotated[float, Field(ge=0, le=1e5)] | None = Field(
        None, description="W/K of extra loss from a physical heater; 0 shuts the door."
    )
    fault: Fault | None = Field(None, description="It lasts until the next one; `none` ends it.")

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.signals and {self.load, self.gain, self.door, self.fault} == {None}:
            raise ValueError("a change needs signals, load, gain, door or fault")
        return self


class SimulatedSettings(DeviceSettings):
    kind: Literal["simulated"] = "simulated"
    plant: str | None = Field(None, description="The name of a reference plant.")
    model: PlantModel | None = Field(None, description="A model, in place of `plant`.")
    seed: int = 0
    noise: NonNegative | None = None
    quantisation: NonNegative | None = None
    gain: Factor = 1.0
    lags: Factor = 1.0
    delay: Annotated[float, Field(ge=0, le=1000)] = 1.0
    initial: float | None = Field(None, description="It starts at rest at this temperature, °C.")
    changes: Annotated[tuple[Change, ...], Field(max_length=1000)] = ()
    repeat: Annotated[float, Field(ge=1)] | None = Field(
        None, description="The changes start again after this many seconds."
    )
    cooler: Positive | None = Field(None, description="A cooler's power as a share of the heater's.")
    outputs: Annotated[tuple[Name, ...], Field(max_length=16)] = Field(
        (), description="Other outputs. One named after a signal of the plant sets that signal."
    )
    name: Name | None = Field(None, description="What `driven_by` and `follows` call this plant.")
    driven_by: Name | None = Field(None, description="The plant whose rise in K is this one's input.")
    follows: dict[Name, Name] = Field({}, description="Signals that take another plant's temperature.")

    @property
    def can_write(self) -> bool:
        return self.driven_by is None

    @property
    def sources(self) -> list[str]:
        """The names of the other plants that act on this one."""
        return [*self.follows.values(), *([self.driven_by] if self.driven_by else [])]

    def build(self, shared: dict[str, object], period: float) -> Device:
        from heatloop_edge.devices.drivers.simulated import SimulatedDevice

        return SimulatedDevice(self, shared, period)

    @field_validator("plant", mode="before")
    @classmethod
    def _is_a_name(cls, plant: Any) -> Any:
        if isinstance(plant, dict):
            raise ValueError("`plant` is the name of a reference plant; a model goes under `model`")
        return plant

    @model_validator(mode="after")
    def _fits_its_plant(self) -> Self:
        from heatloop_edge.plants import find_heater, reference_model

        if (self.plant is None) == (self.model is None):
            raise ValueError("give either `plant` or `model`")
        known = (self.model or reference_model(self.plant or "")).disturbances
        for name in [*self.follows, *(name for change in self.changes for name in change.signals)]:
            if name not in known:
                raise ValueError(f"the plant has no signal {name!r}; it has {', '.join(known) or 'none'}")
        if any(change.door for change in self.changes) and not find_heater(self.plant or ""):
            raise ValueError("only a physical heater has a `door`: use `load` on this plant")
        if self.repeat and any(change.at >= self.repeat for change in self.changes):
            raise ValueError("every change must be at a time before `repeat`")
        if self.driven_by and self.cooler:
            raise ValueError("a plant that is `driven_by` another has no input, so it takes no `cooler`")
        return self
