"""A simulated plant as a device. It follows the loop's clock, so it runs at any speed."""

import math
import threading
from collections.abc import Mapping
from typing import cast

from heatloop_edge.devices.device import Device, DeviceError, Reading, bounded
from heatloop_edge.devices.drivers.timeline import Timeline
from heatloop_edge.devices.settings.simulated import SimulatedSettings
from heatloop_edge.plants import SimulatedPlant, build_plant

_DETACHED_LAG = 10.0  # s; a probe that hangs in the air
_HANG = 30.0  # s of real time
_ROUNDING = 1e-9  # s; 3 × 0.7 must count as 2.1


class SimulatedDevice(Device):
    def __init__(self, settings: SimulatedSettings, shared: dict[str, object], period: float) -> None:
        self.plant = plant = build_plant(
            settings.model or settings.plant or "",
            period,
            **settings.model_dump(include={"seed", "noise", "quantisation", "gain", "lags", "delay"}),
        )
        if settings.initial is not None:
            plant.settle(settings.initial)
        least, self._full = plant.model.input_range or (0.0, 100.0)
        self.input_unit = "%" if settings.cooler else plant.model.input_unit
        self.input_range = (-100.0, 100.0) if settings.cooler else (min(least, 0.0), self._full)
        self.outputs = settings.outputs
        self.signals = tuple(name for name in plant.signals if name not in self.outputs)
        self._settings = settings
        self._plants = cast(dict[str, SimulatedPlant], shared.setdefault("simulated plants", {}))
        if settings.name:
            self._plants[settings.name] = plant
        self._timeline = Timeline(settings.changes, settings.repeat, plant.signals)
        self._origin: float | None = None
        self._steps = 0
        self._input = 0.0
        self._levels = dict.fromkeys(self.outputs, 0.0)
        self._is_cut = False
        self._shown: float | None = None  # the last sound reading
        self._contact = 1.0  # the share of the plant's rise that reaches the sensor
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
        signals = {name: self.plant.signals[name] for name in self.signals}
        return Reading(value, "simulated sensor error" if value is None else None, signals)

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        self._input = bounded(input, *self.input_range)
        self._levels = {name: bounded(outputs.get(name, 0.0), 0.0, 100.0) for name in self.outputs}

    def off(self) -> None:
        self.write(0.0, {})

    def close(self) -> None:
        self.off()
        self._closed.set()

    def cut_off(self, is_cut: bool) -> None:
        self._is_cut = is_cut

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
        self.plant.signals.update(self._timeline.signals)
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
        plant = self.plant
        match self._timeline.fault:
            case "sensor-error":
                return None
            case "sensor-nan":
                return math.nan
            case "sensor-85":
                return 85.0
            case "sensor-frozen" if self._shown is not None:
                return self._shown
        lost = (1.0 - self._contact) * (plant.temperature - plant.ambient)
        quantum = plant.model.quantisation
        self._shown = plant.measure() - (round(lost / quantum) * quantum if quantum else lost)
        return self._shown
