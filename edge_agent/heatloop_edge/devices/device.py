"""The interface of every device."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from heatloop_edge.errors import HeatloopError
from heatloop_edge.safety.heater_current import RelayTiming


class DeviceError(HeatloopError):
    """The device cannot be reached or is not what it should be. The message names its port or path."""


class UnsupportedError(DeviceError):
    """The device answers, but does not have what was asked for."""


@dataclass(frozen=True, slots=True)
class Reading:
    """What the sensor said, unjudged."""

    value: float | None  # °C
    fault: str | None = None  # why there is no value, or why the device doubts it
    signals: Mapping[str, float] = field(default_factory=dict)
    latched: str | None = None  # why the device itself has cut the heater
    signal_faults: Mapping[str, str] = field(
        default_factory=dict
    )  # why a signal is missing, if that is known


class Device(ABC):
    """One loop's sensor and actuator. Building one touches no hardware, and every wait has a time-out.

    The control thread calls `open`, then `read` and `write` each period. After a DeviceError it calls
    `close`, and then `open` again, at once or later.
    """

    input_unit: str = "%"
    input_range: tuple[float, float] = (0.0, 100.0)
    signals: tuple[str, ...] = ()  # the names in `Reading.signals`
    outputs: tuple[str, ...] = ()  # other outputs, each 0 to 100 %: valves, pumps, a cooler
    # Readings that this sensor gives in place of an error, such as a DS18B20's 85 °C.
    sentinels: tuple[float, ...] = ()
    # How it pulses its heater, for a power budget: None is continuous power, and a cycle of 0 is fast PWM.
    pulses: RelayTiming | None = RelayTiming()
    # Known once it is open: what it says it is, and the °C at which it cuts the heater by itself.
    identity: str | None = None
    hard_limit: float | None = None
    # What is worth mending but does not stop the loop. `heatloop-edge check` prints these.
    warnings: tuple[str, ...] = ()

    @property
    def is_relay_on(self) -> bool | None:
        """Whether the heater's relay is switched on now. None if it has no relay, or that is not known."""
        return None

    @abstractmethod
    def open(self) -> None:
        """Connect, check the device's identity and leave every output at 0."""

    @abstractmethod
    def read(self, now: float) -> Reading:
        """`now` is the loop's monotonic time in seconds, which a simulated device follows."""

    @abstractmethod
    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        """Set the heater and the other outputs; one that is not named goes to 0.

        A 0 is a demand like any other: a relay may first finish its pulse.
        """

    @abstractmethod
    def off(self) -> None:
        """Set every output to 0 at once, in mid-pulse too. A later `write` works as usual.

        Another thread may call this while `read` hangs.
        """

    @abstractmethod
    def close(self) -> None:
        """Switch off as far as is possible, and let go of the device. It never raises."""

    def heater_off(self) -> None:
        """Like `off`, but a separate cooler, fan or pump keeps running."""
        self.off()

    def cut_off(self, is_cut: bool) -> None:  # noqa: B027 - most devices have no contactor
        """Open the separate cut-off output on a trip, or close it again."""

    def reset(self) -> None:  # noqa: B027 - most devices have no latch
        """Clear the device's own latch."""


class Sensor(Device):
    """A device with nothing to switch."""

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        pass

    def off(self) -> None:
        pass


class NoDevice(Sensor):
    """Stands in for the device of a machine, which has only its zones' devices."""

    def open(self) -> None:
        pass

    def read(self, now: float) -> Reading:
        return Reading(None)

    def close(self) -> None:
        pass


def bounded(value: float, least: float, most: float) -> float:
    """What may go on the wire. NaN and infinity are nobody's wish, so they mean off."""
    # Adding 0.0 turns a negative zero into a plain one.
    return min(max(value, least), most) + 0.0 if math.isfinite(value) else 0.0
