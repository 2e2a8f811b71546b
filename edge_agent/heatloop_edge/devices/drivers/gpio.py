"""A heater on one of a Raspberry Pi's pins, switched through gpiozero."""

import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from heatloop_edge.devices.device import Device, DeviceError, Reading, bounded
from heatloop_edge.devices.proportioning import Proportioner, Proportioning
from heatloop_edge.devices.settings import DeviceSettings, require_extra

Pin = Annotated[int, Field(ge=0, le=53, strict=True)]
# Pulses are timed to half a cycle of the mains, in seconds. A solid-state relay switches no faster.
_TICK = 0.01
_GRACE = 3.0  # An output holds for three periods and this many seconds after the last write.
# gpiozero picks its pin library at first use, which two loops must not do at once.
_FACTORY_LOCK = threading.Lock()


class GpioSettings(DeviceSettings, Proportioning):
    kind: Literal["gpio"] = "gpio"
    pin: Pin = Field(description="Its BCM number.")
    active_low: bool = False
    frequency: Annotated[float, Field(ge=1, le=10_000)] | None = Field(
        None, description="PWM at this many Hz, in place of time-proportioning."
    )
    cut_off_pin: Pin | None = Field(None, description="Holds a contactor closed until a trip.")
    cut_off_active_low: bool = False

    @property
    def can_read(self) -> bool:
        return False

    def claims(self) -> tuple[str, ...]:
        return tuple(f"GPIO {pin}" for pin in (self.pin, self.cut_off_pin) if pin is not None)

    def build(self, shared: dict[str, object], period: float) -> Device:
        require_extra("pi", "gpiozero")
        return GpioOutput(self, period)

    @model_validator(mode="after")
    def _switches_one_way(self) -> Self:
        if self.frequency and (self.min_on or self.min_off or self.cycle != Proportioning().cycle):
            raise ValueError("give either `frequency` for PWM, or `cycle`, `min_on` and `min_off`")
        if self.pin == self.cut_off_pin:
            raise ValueError("cut_off_pin must be another pin than pin")
        return self


class GpioOutput(Device):
    """A thread times the pulses, and ends them if the loop stops writing."""

    def __init__(self, settings: GpioSettings, period: float) -> None:
        import gpiozero  # It is optional, so the settings must load without it.

        warnings.filterwarnings("ignore", category=gpiozero.PinFactoryFallback)
        self._gpiozero = gpiozero
        self._settings = settings
        self._hold = 3 * period + _GRACE
        self._proportioner = Proportioner(settings)
        self._lock = threading.RLock()
        self._pin: Any = None
        self._contactor: Any = None
        self._is_cut = False
        self._duty = 0.0
        self._level = 0.0
        self._expiry = 0.0
        self._closed = threading.Event()

    def open(self) -> None:
        self.close()
        settings, gpiozero = self._settings, self._gpiozero
        with self._lock, _FACTORY_LOCK:
            with self._naming_the_pin(settings.pin):
                self._pin = (
                    gpiozero.PWMOutputDevice(
                        settings.pin, active_high=not settings.active_low, frequency=settings.frequency
                    )
                    if settings.frequency
                    else gpiozero.OutputDevice(settings.pin, active_high=not settings.active_low)
                )
            if settings.cut_off_pin is not None:
                with self._naming_the_pin(settings.cut_off_pin):
                    active_high = not settings.cut_off_active_low
                    self._contactor = gpiozero.OutputDevice(settings.cut_off_pin, active_high=active_high)
            self._level = 0.0
            self._closed = threading.Event()
        threading.Thread(target=self._pulse, args=(self._closed,), name="gpio", daemon=True).start()

    def read(self, now: float) -> Reading:
        return Reading(None)

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        with self._lock:
            if self._pin is None:
                raise DeviceError(f"GPIO {self._settings.pin} is not open")
            self._duty = 0.0 if self._is_cut else bounded(input, *self.input_range) / 100.0
            self._expiry = time.monotonic() + self._hold
            self._set_contactor(not self._is_cut)
            self._switch()

    def off(self) -> None:
        with self._lock:
            self._duty = 0.0
            self._switch()

    def cut_off(self, is_cut: bool) -> None:
        with self._lock:
            self._is_cut = is_cut
            if is_cut:
                try:
                    self.off()
                finally:
                    self._set_contactor(False)

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            with suppress(DeviceError):
                self.off()
            for pin in filter(None, (self._contactor, self._pin)):
                with suppress(Exception):
                    pin.off()
                    pin.close()
            self._pin = self._contactor = None

    def _pulse(self, closed: threading.Event) -> None:
        while not closed.wait(_TICK):
            # A pin that fails here fails the loop's next write as well, which reports it.
            with self._lock, suppress(DeviceError):
                if time.monotonic() > self._expiry:
                    self._duty = 0.0
                self._switch()

    def _switch(self) -> None:
        is_pwm = self._settings.frequency is not None
        level = self._duty if is_pwm else float(self._proportioner.update(time.monotonic(), self._duty))
        if self._pin is not None and level != self._level:
            with self._naming_the_pin(self._settings.pin):
                self._pin.value = level
            self._level = level

    def _set_contactor(self, is_closed: bool) -> None:
        if self._contactor is not None:
            with self._naming_the_pin(self._settings.cut_off_pin):
                self._contactor.value = is_closed

    @contextmanager
    def _naming_the_pin(self, pin: int | None) -> Iterator[None]:
        try:
            yield
        except self._gpiozero.BadPinFactory:
            raise DeviceError(f"cannot use GPIO {pin}: this is not a Pi, or lgpio is not installed") from None
        except Exception as error:  # Each pin library has errors of its own.
            raise DeviceError(f"cannot use GPIO {pin}: {error}") from None
