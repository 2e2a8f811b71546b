"""A heater or a switch on one of a Raspberry Pi's pins, through gpiozero and lgpio."""

import importlib.util
import os
import re
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from heatloop_edge.devices.device import Device, DeviceError, Reading, Sensor, bounded
from heatloop_edge.devices.drivers.shared_port import SharedPort
from heatloop_edge.devices.proportioning import Proportioner, Proportioning
from heatloop_edge.devices.settings import DeviceSettings
from heatloop_edge.extras import from_debian, require_extra

Pin = Annotated[int, Field(ge=0, le=53, strict=True)]
# Pulses are timed to half a cycle of the mains, in seconds. A solid-state relay switches no faster.
_TICK = 0.01
_GRACE = 3.0  # An output holds for three periods and this many seconds after the last write.
_TURN_TIMEOUT = 5.0  # s; loops that share a switch take turns, and a turn lasts only as long as opening it
# gpiozero picks its pin library at first use, which two loops must not do at once.
_FACTORY_LOCK = threading.Lock()
_DEV = Path("/dev")
_BOOT_CONFIG = Path("/boot/firmware/config.txt")

_LAST_ON_HEADER = 27  # Nothing is assumed of a Compute Module's pins beyond it.
# The pins that may be high, and those that may be low, while the Pi boots. 14 is pulled down, but then
# becomes the serial port's output.
_BOOTS_HIGH = frozenset({*range(9), 14})
_BOOTS_LOW = frozenset(range(9, _LAST_ON_HEADER + 1))
_FIXED_PULL_UPS = (2, 3)  # The board has resistors on these, for I²C.


class GpioSettings(DeviceSettings, Proportioning):
    adjustments = (*Proportioning.model_fields, "frequency", "held_off_at_boot")

    kind: Literal["gpio"] = "gpio"
    pin: Pin = Field(description="Its BCM number.")
    active_low: bool = False
    frequency: Annotated[float, Field(ge=1, le=10_000)] | None = Field(
        None, description="PWM at this many Hz, in place of time-proportioning."
    )
    cut_off_pin: Pin | None = Field(None, description="Holds a contactor closed until a trip.")
    cut_off_active_low: bool = False
    held_off_at_boot: Annotated[tuple[Pin, ...], Field(max_length=2)] = Field(
        (), description="Pins that would boot towards on, but that a resistor or config.txt holds off."
    )

    @property
    def can_read(self) -> bool:
        return False

    def claims(self) -> tuple[str, ...]:
        return tuple(f"GPIO {pin}" for pin in (self.pin, self.cut_off_pin) if pin is not None)

    def shares(self) -> Mapping[str, str]:
        return dict.fromkeys(self.claims(), "an output")

    def off_levels(self) -> dict[int, str]:
        """Give each pin's level for off, as config.txt writes it: driven high, or driven low."""
        pins = ((self.pin, self.active_low), (self.cut_off_pin, self.cut_off_active_low))
        return {pin: "dh" if active_low else "dl" for pin, active_low in pins if pin is not None}

    def hazard(self) -> str | None:
        for pin, active_low in ((self.pin, self.active_low), (self.cut_off_pin, self.cut_off_active_low)):
            if pin in _FIXED_PULL_UPS and not active_low:
                return f"GPIO {pin} has a fixed pull-up, so it is on unless the agent runs: use another pin"
            if pin is not None and pin > _LAST_ON_HEADER and pin not in self.held_off_at_boot:
                return (
                    f"a Pi's header has GPIO 0 to {_LAST_ON_HEADER}. If {pin} is a physical pin number, "
                    f"give that pin's BCM number, which `pinout` shows. On a Compute Module, GPIO {pin} "
                    "can be high or low while the Pi boots: hold it off with a resistor or in config.txt, "
                    f"and say so: held_off_at_boot = {[*self.held_off_at_boot, pin]}"
                )
            if pin in (_BOOTS_LOW if active_low else _BOOTS_HIGH) and pin not in self.held_off_at_boot:
                level, others, rail, state = (
                    ("low", "0 to 8", "3.3 V", "dh")
                    if active_low
                    else ("high", "9 to 27 but 14", "ground", "dl")
                )
                return (
                    f"GPIO {pin} can be {level} while the Pi boots, which switches this output on. "
                    f"Use one of GPIO {others}. Or hold it off with a resistor to {rail}, or with "
                    f"gpio={pin}=op,{state} in config.txt, and say so: "
                    f"held_off_at_boot = {[*self.held_off_at_boot, pin]}"
                )
        return None

    def build(self, shared: dict[str, object], period: float) -> Device:
        require_extra("pi", "gpiozero")
        return GpioOutput(self, period)

    @model_validator(mode="after")
    def _switches_one_way(self) -> Self:
        if self.frequency and (self.min_on or self.min_off or self.cycle != Proportioning().cycle):
            raise ValueError("give either `frequency` for PWM, or `cycle`, `min_on` and `min_off`")
        if self.pin == self.cut_off_pin:
            raise ValueError("cut_off_pin must be another pin than pin")
        if not {*self.held_off_at_boot} <= {self.pin, self.cut_off_pin}:
            raise ValueError("held_off_at_boot may name only pin and cut_off_pin")
        return self


class GpioInputSettings(DeviceSettings):
    """A contact that reads 1 while it is closed. It cannot be inverted, so a broken wire always reads 0."""

    kind: Literal["gpio-input"] = "gpio-input"
    pin: Pin = Field(description="Its BCM number.")
    closes_to: Literal["ground", "3.3V"] = Field("ground", description="What the contact joins the pin to.")

    @property
    def can_write(self) -> bool:
        return False

    def shares(self) -> Mapping[str, str]:
        return {f"GPIO {self.pin}": f"an input that closes to {self.closes_to}"}

    def build(self, shared: dict[str, object], period: float) -> Device:
        require_extra("pi", "gpiozero")
        return GpioInput(self, shared)

    @model_validator(mode="after")
    def _reads_0_on_a_broken_wire(self) -> Self:
        if self.pin in _FIXED_PULL_UPS and self.closes_to != "ground":
            raise ValueError(f"GPIO {self.pin} has a fixed pull-up, so its contact must close to ground")
        return self


def _pin_factory() -> Any:
    """Return the pin library that gpiozero has picked: lgpio if that works, or else a lesser one."""
    import gpiozero  # It is optional, so the settings must load without it.

    with _FACTORY_LOCK:
        warnings.filterwarnings("ignore", module="gpiozero")  # `_why_no_lgpio` says it better.
        try:
            gpiozero.Device.ensure_pin_factory()
        except gpiozero.BadPinFactory:
            raise DeviceError(_why_no_lgpio()) from None
        return gpiozero.Device.pin_factory


def _why_no_lgpio() -> str:
    chips = sorted(_DEV.glob("gpiochip*"))
    if not chips:
        return f"there is no {_DEV}/gpiochip0: is this a Pi?"
    if not any(os.access(chip, os.R_OK | os.W_OK) for chip in chips):
        return f"no permission for {chips[0]}: add this user to the group gpio"
    if importlib.util.find_spec("lgpio") is None:
        return f"lgpio is missing: {from_debian('lgpio')}"
    folder = Path(os.environ.get("LG_WD", "."))
    if not os.access(folder, os.W_OK):
        return f"lgpio makes a pipe in the working folder, {folder.absolute()}: run from one that is writable"
    return "gpiozero does not use lgpio: is this a Pi, and is GPIOZERO_PIN_FACTORY unset?"


def _driven_on_at_boot(settings: GpioSettings) -> tuple[str, ...]:
    """A line that held a pin off switches it on, once its relay is swapped for one of the other polarity."""
    try:
        text = _BOOT_CONFIG.read_text(errors="replace")
    except OSError:
        return ()
    levels = dict(re.findall(r"^gpio=(\d+)=.*\b(d[hl])\b", text, re.MULTILINE))
    return tuple(
        f"{_BOOT_CONFIG} switches GPIO {pin} on at boot: write gpio={pin}=op,{off}, or run setup-pi again"
        for pin, off in settings.off_levels().items()
        if levels.get(str(pin), off) != off
    )


@contextmanager
def _naming_the_pin(pin: int | None) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Each pin library has errors of its own.
        raise DeviceError(f"cannot use GPIO {pin}: {str(error) or type(error).__name__}") from None


class _LgpioLine:
    """An output that the kernel inverts, so that it is off from the moment at which it is claimed.

    gpiozero would claim it low and start its PWM low, and only then invert it.
    """

    def __init__(self, chip: int, pin: int, active_low: bool, frequency: float | None) -> None:
        import lgpio

        self._lgpio, self._pin, self._frequency = lgpio, pin, frequency
        self._is_modulating = False
        self._handle = lgpio.gpiochip_open(chip)
        # The pull is towards off, for the time after the pin is let go.
        flags = lgpio.SET_ACTIVE_LOW | lgpio.SET_PULL_UP if active_low else lgpio.SET_PULL_DOWN
        try:
            lgpio.gpio_claim_output(self._handle, pin, 0, flags)
        except BaseException:
            self.close()
            raise

    def set(self, level: float) -> None:
        if self._frequency:
            self._lgpio.tx_pwm(self._handle, self._pin, self._frequency, 100 * level)
            self._is_modulating = True
        else:
            self._lgpio.gpio_write(self._handle, self._pin, int(level))

    def stop(self) -> None:
        """A new duty would wait for the next PWM cycle, so the PWM is ended instead."""
        if self._is_modulating:
            self._lgpio.tx_pwm(self._handle, self._pin, 0, 0)
            self._is_modulating = False
        self._lgpio.gpio_write(self._handle, self._pin, 0)

    def close(self) -> None:
        self._lgpio.gpiochip_close(self._handle)


class _GpiozeroLine:
    """An output of any other pin library. Closing leaves it driven to off, and not floating."""

    def __init__(self, factory: Any, pin: int, active_low: bool, frequency: float | None) -> None:
        self._factory, self._active_low, self._frequency = factory, active_low, frequency
        factory.reserve_pins(self, pin)
        try:
            self._pin = factory.pin(pin)
            self._pin.output_with_state(active_low)
            # PWM starts low, so an active-low pin gets it only once heat is wanted.
            if frequency and not active_low:
                self._pin.frequency = frequency
        except BaseException:
            self.close()
            raise

    def set(self, level: float) -> None:
        if level and self._pin.frequency != self._frequency:
            self._pin.frequency = self._frequency
        self._pin.state = 1 - level if self._active_low else level

    def stop(self) -> None:
        self.set(0)

    def close(self) -> None:
        self._factory.release_all(self)

    def _conflicts_with(self, other: object) -> bool:
        """gpiozero asks this of whoever reserves a pin that has a user already."""
        return True


class GpioOutput(Device):
    """A thread times the pulses, and ends them if the loop stops writing."""

    def __init__(self, settings: GpioSettings, period: float) -> None:
        self._settings = settings
        self._hold = 3 * period + _GRACE
        self._proportioner = Proportioner(settings)
        self._lock = threading.RLock()
        self._pin: _LgpioLine | _GpiozeroLine | None = None
        self._contactor: _LgpioLine | _GpiozeroLine | None = None
        self._is_cut = False
        self._duty = 0.0
        self._level: float | None = None  # It is None until the pin has been set for the first time.
        self._expiry = 0.0
        self._closed = threading.Event()

    @property
    def is_relay_on(self) -> bool | None:
        return None if self._settings.frequency else bool(self._level)

    def open(self) -> None:
        self.close()
        settings = self._settings
        self.warnings = _driven_on_at_boot(settings)
        with self._lock:
            self._pin = self._claim(settings.pin, settings.active_low, settings.frequency)
            if settings.cut_off_pin is not None:
                self._contactor = self._claim(settings.cut_off_pin, settings.cut_off_active_low, None)
            # An agent that has only just stopped may have left the relay on until now.
            if self._level != 0:
                self._proportioner.rest(time.monotonic())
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
            self._proportioner.stop(time.monotonic())
            if self._pin is not None:
                with _naming_the_pin(self._settings.pin):
                    self._pin.stop()
                self._level = 0.0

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
            with suppress(DeviceError):
                self._set_contactor(False)
            for line in filter(None, (self._contactor, self._pin)):
                with suppress(Exception):
                    line.close()
            self._pin = self._contactor = None

    def _claim(self, pin: int, active_low: bool, frequency: float | None) -> _LgpioLine | _GpiozeroLine:
        with _naming_the_pin(pin):
            factory = _pin_factory()
            library = type(factory).__name__
            if library == "LGPIOFactory":
                return _LgpioLine(factory.chip, pin, active_low, frequency)
            if library == "NativeFactory":
                if frequency:
                    raise DeviceError(f"PWM needs lgpio, but {_why_no_lgpio()}")
                self.warnings += (f"the pins are on gpiozero's experimental driver, as {_why_no_lgpio()}",)
            return _GpiozeroLine(factory, pin, active_low, frequency)

    def _pulse(self, closed: threading.Event) -> None:
        while not closed.wait(_TICK):
            # A pin that fails here fails the loop's next write as well, which reports it.
            with self._lock, suppress(DeviceError):
                if time.monotonic() > self._expiry and (self._duty or self._level):
                    self.off()
                self._switch()

    def _switch(self) -> None:
        is_pwm = self._settings.frequency is not None
        level = self._duty if is_pwm else float(self._proportioner.update(time.monotonic(), self._duty))
        if self._pin is not None and level != self._level:
            with _naming_the_pin(self._settings.pin):
                self._pin.set(level)
            self._level = level

    def _set_contactor(self, is_closed: bool) -> None:
        if self._contactor is not None:
            with _naming_the_pin(self._settings.cut_off_pin):
                self._contactor.set(is_closed)


class _Contact:
    """An input pin, pulled away from the level to which its contact closes."""

    def __init__(self, settings: GpioInputSettings) -> None:
        import gpiozero

        with _naming_the_pin(settings.pin):
            self.input = gpiozero.InputDevice(
                settings.pin, pull_up=settings.closes_to == "ground", pin_factory=_pin_factory()
            )

    def close(self) -> None:
        with suppress(Exception):
            self.input.close()


class GpioInput(Sensor):
    """Several loops may read one contact, such as the door of an oven with three zones."""

    def __init__(self, settings: GpioInputSettings, shared: dict[str, object]) -> None:
        self._pin = settings.pin
        self._port = SharedPort(shared, f"GPIO {settings.pin}", lambda: _Contact(settings), _TURN_TIMEOUT)

    def open(self) -> None:
        self._port.open()

    def read(self, now: float) -> Reading:
        with self._port.use() as contact, _naming_the_pin(self._pin):
            return Reading(float(contact.input.is_active))

    def close(self) -> None:
        self._port.close()
