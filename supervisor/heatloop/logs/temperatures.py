"""Temperatures as °C, without the codes that instruments write for a failed reading."""

import re

import numpy as np

from heatloop.logs.log import Floats
from heatloop.logs.wording import counted

_FAULT_CODES = (-127, -196.6, -999, -999.9, -9999, 999.9, 9999, 9999.9, 3276.7, -3276.8, 32767, -32768, 65535)
_ZERO_CELSIUS = 273.15


def to_celsius(values: Floats, unit: str) -> Floats:
    if unit == "°F":
        return (values - 32) / 1.8
    return values - _ZERO_CELSIUS if unit == "K" else values


def without_fault_codes(values: Floats, notes: list[str]) -> Floats:
    suspect = np.isin(values, _FAULT_CODES) | (np.abs(values) > 1e30)
    sound = values[~suspect & np.isfinite(values)]
    if not suspect.any() or not len(sound):
        return values
    # A kiln may well pass through 999.9.
    faults = suspect & ((values < sound.min() - 50) | (values > sound.max() + 50))
    if faults.any():
        notes.append(
            f"ignored {counted(faults.sum(), 'output')} with a fault code, such as {values[faults][0]:g}"
        )
    return np.where(faults, np.nan, values)


def mentioned_unit(text: str) -> str:
    """The one temperature unit that a preamble speaks of, if any."""
    spellings = {"°C": r"celsius|(°|deg ?)c\b", "°F": r"fahrenheit|(°|deg ?)f\b", "K": r"\bkelvin\b"}
    found = [unit for unit, pattern in spellings.items() if re.search(pattern, text, re.IGNORECASE)]
    return found[0] if len(found) == 1 and (found != ["K"] or "unit" in text.lower()) else ""


def unstated_unit(output: Floats, drive: Floats) -> str:
    """Kelvin if the plant rests unheated at room temperature in kelvin: at 300 °C it would cool."""
    resting = output[: max(1, int(np.argmax(drive != drive[0])))]
    at_room = _ZERO_CELSIUS < output[0] < _ZERO_CELSIUS + 40 and output.min() > output[0] - 5
    return "K" if at_room and drive[0] == 0 and np.ptp(resting) < 2 and output.max() < 450 else "°C"
