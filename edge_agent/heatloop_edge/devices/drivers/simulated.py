"""A simulated plant as a device. It follows the loop's clock, so it runs at any speed."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self, cast

from pydantic import Field, field_validator, model_validator

from heatloop_edge.devices.device import Device, DeviceError, Reading, bounded
from heatloop_edge.devices.settings import SimulatedSettings
from heatloop_edge.plants import (
    PhysicalMachine,
    SimulatedPlant,
    build_plant,
    find_heater,
    find_machine,
    reference_model,
)
from heatloop_edge.plants.coupled import build_zone, exchange_heat
from heatloop_edge.plants.machines import MACHINE_CHOICES
from heatloop_edge.plants.physical import PhysicalHeater
from heatloop_edge.protocol.base import Name, NonNegative, Positive, Spec
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.safety.heater_current import RelayTiming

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
_DETACHED_LAG = 10.0  # A probe that hangs in the air cools with this time constant, in seconds.
_HANG = 30.0  # A hung sensor blocks each read for this many seconds of real time.
_ROUNDING = 1e-9  # These seconds are added to the time, so that 3 × 0.7 counts as 2.1.


class PlantChange(Spec):
    at: NonNegative = Field(description="Plant seconds from the first reading.")
    over: NonNegative = Field(0.0, description="Seconds that the numbers take to get there, in a ramp.")
    signals: dict[Name, float] = Field({}, description="New values of disturbances, switches and offsets.")
    lost: tuple[Name, ...] | None = Field(None, description="The signals that have no value from now on.")
    load: float | None = Field(None, description="An unmeasured load, added to the plant's input.")
    gain: NonNegative | None = Field(None, description="A factor on the heater's effect.")
    door: Annotated[float, Field(ge=0, le=1e5)] | None = Field(
        None, description="W/K of extra loss from a physical heater; 0 shuts the door."
    )
    fault: Fault | None = Field(None, description="It lasts until the next one; `none` ends it.")

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.signals and {self.load, self.gain, self.door, self.fault, self.lost} == {None}:
            raise ValueError("a change needs signals, load, gain, door, fault or lost")
        return self


class SimulatedPlantSettings(SimulatedSettings):
    adjustments = ("seed", "noise", "quantisation", "initial", "changes", "repeat", "gain", "lags", "delay")

    kind: Literal["simulated"] = "simulated"
    plant: str | None = Field(None, description="The name of a reference plant.")
    model: PlantModel | None = Field(None, description="A model, in place of `plant`.")
    zone: int | None = Field(None, description="The zone that it heats, from 1, if `plant` is a machine.")
    sensor_zone: int | None = Field(None, description="The zone that it reads, if that is another.")
    seed: int = 0
    noise: NonNegative | None = None
    quantisation: NonNegative | None = None
    gain: Factor = 1.0
    lags: Factor = 1.0
    delay: Annotated[float, Field(ge=0, le=1000)] = 1.0
    initial: float | None = Field(None, description="It starts at rest at this temperature, °C.")
    changes: Annotated[tuple[PlantChange, ...], Field(max_length=1000)] = ()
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

    switches: Annotated[dict[Name, float], Field(max_length=16)] = Field(
        {}, description="Signals that only `changes` move, such as a door contact, with their first values."
    )
    probes: Annotated[dict[Name, float], Field(max_length=16)] = Field(
        {}, description="Further sensors of the plant's temperature, with their offsets in K."
    )
    amps: Positive | None = Field(None, description="Adds the signal `current`: the heater's mean current.")

    @property
    def machine(self) -> PhysicalMachine | None:
        return find_machine(self.plant or "")

    @property
    def machine_key(self) -> str:
        """Devices with the same plant and seed are zones of one machine."""
        return f"{self.plant} with seed {self.seed}"

    @property
    def added_signals(self) -> tuple[str, ...]:
        return (*self.switches, *self.probes, *(["current"] if self.amps else []))

    @property
    def can_write(self) -> bool:
        return self.driven_by is None

    @property
    def plant_name(self) -> str | None:
        return self.name

    @property
    def sources(self) -> list[str]:
        return [*self.follows.values(), *([self.driven_by] if self.driven_by else [])]

    def claims(self) -> tuple[str, ...]:
        return (f"zone {self.zone} of {self.machine_key}",) if self.zone else ()

    def build(self, shared: dict[str, object], period: float) -> Device:
        return (SimulatedZone if self.zone else SimulatedDevice)(self, shared, period)

    @field_validator("plant", mode="before")
    @classmethod
    def _is_a_name(cls, plant: Any) -> Any:
        if isinstance(plant, dict):
            raise ValueError("`plant` is the name of a reference plant; a model goes under `model`")
        return plant

    @model_validator(mode="after")
    def _fits_its_plant(self) -> Self:
        if (self.plant is None) == (self.model is None):
            raise ValueError("give either `plant` or `model`")
        self._check_zones()
        known = {} if self.zone else (self.model or reference_model(self.plant or "")).disturbances
        every = [*known, *self.added_signals]
        if twice := [name for name in every if every.count(name) > 1]:
            raise ValueError(f"two signals of the plant have the name {twice[0]!r}")
        if unknown := {name for change in self.changes for name in change.lost or ()} - {*every}:
            raise ValueError(f"the plant has no signal {min(unknown)!r} to lose")
        changed = (name for change in self.changes for name in change.signals)
        for name in [*self.follows, *(name for name in changed if name not in self.switches | self.probes)]:
            if name not in known:
                raise ValueError(f"the plant has no signal {name!r}; it has {', '.join(known) or 'none'}")
        if any(change.door for change in self.changes) and not (self.zone or find_heater(self.plant or "")):
            raise ValueError("only a physical heater has a `door`: use `load` on this plant")
        if self.repeat and any(change.at >= self.repeat for change in self.changes):
            raise ValueError("every change must be at a time before `repeat`")
        if self.driven_by and self.cooler:
            raise ValueError("a plant that is `driven_by` another has no input, so it takes no `cooler`")
        return self

    def _check_zones(self) -> None:
        if machine := self.machine:
            zones = range(1, len(machine.zones) + 1)
            if self.zone not in zones or self.sensor_zone not in (None, *zones):
                key = "sensor_zone" if self.zone in zones else "zone"
                raise ValueError(f"{machine.name} is a machine: give a `{key}` from 1 to {zones[-1]}")
        elif (self.zone, self.sensor_zone) != (None, None):
            raise ValueError(f"`zone` and `sensor_zone` need a `plant` that is a machine: {MACHINE_CHOICES}")


class _Ramp(NamedTuple):
    start: float
    duration: float
    origin: float
    target: float

    @classmethod
    def steady(cls, value: float) -> "_Ramp":
        return cls(0.0, 0.0, value, value)

    def at(self, time: float) -> float:
        if time >= self.start + self.duration:
            return self.target
        return self.origin + (self.target - self.origin) * (time - self.start) / self.duration

    def towards(self, target: float | None, start: float, duration: float) -> "_Ramp":
        return self if target is None else _Ramp(start, duration, self.at(start), target)


class Timeline:
    """Plays the timed changes. After `advance`, its attributes hold their values at that time."""

    def __init__(
        self, changes: Sequence[PlantChange], repeat: float | None, signals: Mapping[str, float]
    ) -> None:
        self.fault: Fault = "none"
        self.lost: tuple[str, ...] = ()
        self._changes = sorted(changes, key=lambda change: change.at)
        self._repeat = repeat
        self._done = 0
        self._time = 0.0
        self._load, self._gain = _Ramp.steady(0.0), _Ramp.steady(1.0)
        self._door = _Ramp.steady(0.0)
        self._signals = {name: _Ramp.steady(value) for name, value in signals.items()}

    @property
    def load(self) -> float:
        return self._load.at(self._time)

    @property
    def gain(self) -> float:
        return self._gain.at(self._time)

    @property
    def door(self) -> float:
        return self._door.at(self._time)

    @property
    def signals(self) -> dict[str, float]:
        return {name: ramp.at(self._time) for name, ramp in self._signals.items()}

    def advance(self, time: float) -> None:
        self._time = time
        while self._changes and (self._repeat or self._done < len(self._changes)):
            rounds, index = divmod(self._done, len(self._changes))
            change = self._changes[index]
            start = change.at + rounds * (self._repeat or 0.0)
            if start > time:
                return
            self._done += 1
            self.fault = change.fault or self.fault
            self.lost = self.lost if change.lost is None else change.lost
            self._load = self._load.towards(change.load, start, change.over)
            self._gain = self._gain.towards(change.gain, start, change.over)
            self._door = self._door.towards(change.door, start, change.over)
            for name, value in change.signals.items():
                self._signals[name] = self._signals[name].towards(value, start, change.over)


class SimulatedDevice(Device):
    def __init__(self, settings: SimulatedPlantSettings, shared: dict[str, object], period: float) -> None:
        self._settings = settings
        changes = settings.model_dump(include={"seed", "noise", "quantisation", "gain", "lags", "delay"})
        self.plant = plant = self._build_plant(period, changes)
        if settings.initial is not None:
            plant.settle(settings.initial)
        least, self._full = plant.model.input_range or (0.0, 100.0)
        self.input_unit = "%" if settings.cooler else plant.model.input_unit
        self.input_range = (-100.0, 100.0) if settings.cooler else (min(least, 0.0), self._full)
        cycle = plant.heater.cycle if isinstance(plant, PhysicalHeater) else 0.0
        self.pulses = RelayTiming(cycle) if cycle else None
        self.outputs = settings.outputs
        self.signals = (
            *(name for name in plant.signals if name not in self.outputs),
            *settings.added_signals,
        )
        self._plants = cast(dict[str, SimulatedPlant], shared.setdefault("simulated plants", {}))
        if settings.name:
            self._plants[settings.name] = plant
        self._timeline = Timeline(
            settings.changes, settings.repeat, plant.signals | settings.switches | settings.probes
        )
        self._origin: float | None = None
        self._steps = 0
        self._input = 0.0
        self._levels = dict.fromkeys(self.outputs, 0.0)
        self._is_cut = False
        self._last_reading: float | None = None  # A frozen sensor repeats this, the last sound reading.
        self._contact = 1.0  # This share of the plant's rise reaches the sensor.
        self._closed = threading.Event()

    def open(self) -> None:
        # It opens even while unplugged: only `read` brings the time at which that fault ends.
        for name in self._settings.sources:
            if name not in self._plants:
                raise DeviceError(f"no simulated plant has the name {name!r}")
        self._closed.clear()
        self.off()

    def read(self, now: float) -> Reading:
        if self._origin is None:
            self._origin = now
            self._apply_changes()
        due = round((now - self._origin) / self.plant.period)
        while self._steps < due:
            self._step()
        if self._timeline.fault == "sensor-hung":
            self._closed.wait(_HANG)
        if self._timeline.fault in ("unplugged", "sensor-hung"):
            raise DeviceError("the simulated device does not answer")
        value = self._measure()
        values = self.plant.signals | self._added_values()
        signals = {name: values[name] for name in self.signals if name not in self._timeline.lost}
        return Reading(value, "simulated sensor error" if value is None else None, signals)

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        if self._timeline.fault == "unplugged":
            raise DeviceError("the simulated device does not answer")
        self._set(input, outputs)

    def _set(self, input: float, outputs: Mapping[str, float]) -> None:
        self._input = bounded(input, *self.input_range)
        if self._input in (0.0, self._full) and isinstance(self.plant, PhysicalHeater):
            self.plant.unlatch()
        self._levels = {name: bounded(outputs.get(name, 0.0), 0.0, 100.0) for name in self.outputs}

    def off(self) -> None:
        self._set(0.0, {})

    def close(self) -> None:
        self.off()
        self._closed.set()

    def cut_off(self, is_cut: bool) -> None:
        self._is_cut = is_cut

    def _build_plant(self, period: float, changes: dict[str, Any]) -> SimulatedPlant:
        return build_plant(self._settings.model or self._settings.plant or "", period, **changes)

    def _sensed_plant(self) -> SimulatedPlant:
        return self.plant

    def _added_values(self) -> dict[str, float]:
        settings, changed = self._settings, self._timeline.signals
        values = {name: changed[name] for name in settings.switches}
        values |= {name: self.plant.measure() + changed[name] for name in settings.probes}
        if settings.amps:
            values["current"] = (
                settings.amps * self._timeline.gain * max(self._plant_input(), 0.0) / self._full
            )
        return values

    def _step(self) -> None:
        plant, timeline = self.plant, self._timeline
        plant.signals.update({name: level for name, level in self._levels.items() if name in plant.signals})
        input = self._plant_input()
        effect = plant.model.drive(input) - plant.model.drive(0.0)
        plant.load = timeline.load + (timeline.gain - 1.0) * effect
        plant.door = timeline.door
        plant.step(input)
        is_detached = timeline.fault == "sensor-detached"
        self._contact = self._contact * math.exp(-plant.period / _DETACHED_LAG) if is_detached else 1.0
        self._steps += 1
        self._apply_changes()

    def _apply_changes(self) -> None:
        self._timeline.advance(self._steps * self.plant.period + _ROUNDING)
        changed = self._timeline.signals
        self.plant.signals.update({name: changed[name] for name in self.plant.signals})
        for signal, name in self._settings.follows.items():
            self.plant.signals[signal] = self._plants[name].temperature

    def _plant_input(self) -> float:
        settings, fault = self._settings, self._timeline.fault
        if settings.driven_by:
            source = self._plants[settings.driven_by]
            return source.temperature - source.ambient
        scale = self._full / 100.0 if settings.cooler else 1.0
        heating = self._full if fault == "heater-stuck" else max(self._input, 0.0) * scale
        cooling = min(self._input, 0.0) * scale * (settings.cooler or 1.0)
        return cooling + (0.0 if self._is_cut or fault == "heater-dead" else heating)

    def _measure(self) -> float | None:
        plant = self._sensed_plant()
        match self._timeline.fault:
            case "sensor-error":
                return None
            case "sensor-nan":
                return math.nan
            case "sensor-85":
                return 85.0
            case "sensor-frozen" if self._last_reading is not None:
                return self._last_reading
        lost = (1.0 - self._contact) * (plant.temperature - plant.ambient)
        quantum = plant.model.quantisation
        self._last_reading = plant.measure() - (round(lost / quantum) * quantum if quantum else lost)
        return self._last_reading


class SimulatedZone(SimulatedDevice):
    """One zone of a machine. Its thread steps only its own lumps, and reads its neighbours' as they are."""

    def __init__(self, settings: SimulatedPlantSettings, shared: dict[str, object], period: float) -> None:
        machine = settings.machine
        assert machine and settings.zone
        self._machine, self._index = machine, settings.zone - 1
        self._bridges = [each for each in machine.bridges if self._index in (each.first, each.second)]
        self._zones = cast(dict[int, PhysicalHeater], shared.setdefault(settings.machine_key, {}))
        super().__init__(settings, shared, period)

    def open(self) -> None:
        if (zone := self._settings.sensor_zone) and zone - 1 not in self._zones:
            raise DeviceError(
                f"no loop heats zone {zone} of {self._settings.machine_key}, so it has no sensor"
            )
        super().open()

    def _build_plant(self, period: float, changes: dict[str, Any]) -> SimulatedPlant:
        self._zone = self._zones[self._index] = build_zone(self._machine, self._index, period, **changes)
        return self._zone

    def _sensed_plant(self) -> SimulatedPlant:
        return self._zones[zone - 1] if (zone := self._settings.sensor_zone) else self._zone

    def _step(self) -> None:
        self._zone.inflow = exchange_heat(self._bridges, self._zones.copy())[self._index]
        super()._step()
