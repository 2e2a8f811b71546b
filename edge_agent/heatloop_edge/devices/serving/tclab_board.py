"""What the TCLab's firmware 2.0.1 does with each command, on a simulated plant."""

import math
import re
import time
from collections.abc import Callable

from heatloop_edge.devices.serving.live_plant import LivePlant
from heatloop_edge.protocol.models import PlantModel

VERSION = "TCLab Firmware 2.0.1 Heatloop plant"
_USUAL_LIMITS = (200.0, 100.0)  # PWM counts of heaters 1 and 2 after a reset
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf)", re.IGNORECASE)


class TclabBoard:
    """Two channels. On the plant `tclab` they warm each other; any other plant is there twice."""

    def __init__(
        self,
        plant: str | PlantModel = "tclab",
        *,
        speed: float = 1.0,
        seed: int = 0,
        noise: float | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.plants = [LivePlant(plant, speed=speed, seed=seed + n, noise=noise, clock=clock) for n in (0, 1)]
        self._is_coupled = plant == "tclab"
        self.restart()

    def restart(self) -> None:
        """The microcontroller starts again; the plant stays as warm as it is."""
        self.heaters = [0.0, 0.0]
        self.limits = list(_USUAL_LIMITS)
        self._drive()

    def reset(self) -> None:
        """The plant goes back to rest at once."""
        self.heaters = [0.0, 0.0]
        for plant in self.plants:
            plant.reset()

    def advance(self) -> None:
        for plant in self.plants:
            plant.advance()

    def answer(self, line: str) -> list[str]:
        """Carry out one command, and return the lines of its reply."""
        command, _, argument = line.strip().upper().partition(" ")
        if re.fullmatch("[TQRP][12]", command):
            return [self._channel_command(command[0], int(command[1]) - 1, _to_float(argument))]
        match command:
            case "":
                return []
            case "VER":
                return [VERSION]
            case "SCAN":
                return [reply for each in ("T1", "T2", "R1", "R2") for reply in self.answer(each)]
            case "LED":
                return [f"{_clamp(_to_float(argument), 100.0):.2f}"]
            case "RESET":  # ours: the real board has no such command
                self.reset()
                return ["Reset"]
        self.heaters = [0.0, 0.0]
        self._drive()
        return [{"A": "Start", "X": "Stop"}.get(command, command)]

    def _channel_command(self, letter: str, channel: int, value: float) -> str:
        if letter == "T":
            return f"{self.plants[channel].measure():.3f}"
        if letter == "P":
            self.limits[channel] = _clamp(value, 255.0)
        elif letter == "Q":
            self.heaters[channel] = _clamp(value, 100.0)
        self._drive()
        return f"{self.limits[channel]:.2f}" if letter == "P" else f"{self.heaters[channel]:.3f}"

    def _drive(self) -> None:
        first, second = (self.heaters[n] * self.limits[n] / _USUAL_LIMITS[n] for n in (0, 1))
        if self._is_coupled:
            # The board is symmetric, but for its second heater having half the power of the first.
            self.plants[0].drive(first, {"q2": second})
            self.plants[1].drive(second / 2, {"q2": first * 2})
        else:
            for plant, percent in zip(self.plants, (first, second), strict=True):
                plant.drive(percent / 100.0 * plant.input_range[1])


def _to_float(text: str) -> float:
    """Like the Arduino's toFloat: the number that the text starts with, or else 0."""
    number = _NUMBER.match(text.strip())
    return float(number[0]) if number else 0.0


def _clamp(value: float, most: float) -> float:
    """Like the firmware's comparisons, which turn NaN into full power."""
    return most if math.isnan(value) else min(max(value, 0.0), most)
