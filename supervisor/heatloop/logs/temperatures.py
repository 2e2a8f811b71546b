"""Temperatures as °C, without the codes that instruments write for a failed reading."""

import re
from typing import NamedTuple

import numpy as np

from heatloop.logs import names
from heatloop.logs.counts import stated_scale
from heatloop.logs.log import Floats
from heatloop.logs.options import ReadOptions
from heatloop.logs.table import Column, Table
from heatloop.logs.wording import counted
from heatloop_edge.dynamics.rooms import COOL_ROOM, HOT_ROOM, WARM_ROOM
from heatloop_edge.errors import InputError

_FAULT_CODES = (-127, -196.6, -999, -999.9, -9999, 999.9, 9999, 9999.9, 3276.7, -3276.8, 32767, -32768, 65535)
_ZERO_CELSIUS = 273.15
_ROOM_IN_FAHRENHEIT = (50.0, 100.0)
_FREEZING_IN_FAHRENHEIT = 32.0  # A heater that reads less is in °C, unless it stands in a frost.
_HOTTEST_KILN = 1400.0  # °C; no pottery is fired hotter, so a kiln that reads more may be in °F
_NEAR = 10.0  # degrees, within which a plant counts as held at a temperature, or as having reached it
_FIRST_READINGS = 5  # Their median is the level at the start, whatever one or two of them read.
_HOTTEST_FURNACE = 3500.0  # °C
_HOTTEST_THERMOCOUPLE = 1820.0  # °C, of type B
_ROOM_IN_TENTHS = 100.0  # A count of tenths of a degree is at least this in a room.
_RESTING_SHARE = 0.02  # of its rise, by which the temperature may wander and still be at rest
_LEAST_PAUSE = 0.1  # of the rows; a shorter time without heat does not show where the temperature settles
_SETTLED_SHARE = 0.05  # of its travel in a pause, by which a settled temperature moves in the last eighth
_MENTIONED = "the file's text mentions it"
_FLICKER = 1.0  # counts, by which the mean of a steady reading may vary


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
            f"ignored {counted(faults.sum(), 'temperature')} with a fault code, such as {values[faults][0]:g}"
        )
    return np.where(faults, np.nan, values)


class Unheated(NamedTuple):
    """What the temperature reads without heat, as the file writes it. It should be that of a room."""

    rest: float | None  # at the start of the log
    settled: float | None  # at the end of the heater's longest pause
    first: float  # at the start of the log, heated or not

    def scaled(self, scale: float) -> "Unheated":
        return Unheated(
            self.rest and self.rest * scale, self.settled and self.settled * scale, self.first * scale
        )

    @property
    def is_cold_for_fahrenheit(self) -> bool:
        return min(self.first, self.settled or np.inf) < _FREEZING_IN_FAHRENHEIT

    @property
    def is_room_in_fahrenheit(self) -> bool:
        return self.rest is not None and _ROOM_IN_FAHRENHEIT[0] < self.rest < _ROOM_IN_FAHRENHEIT[1]


def unheated_levels(values: Floats, drive: Floats | None, input_before: float | None) -> Unheated:
    """The rows are in order."""
    # Many programs show 0 until their sensor has answered.
    readings = values[np.isfinite(values) & (values != 0)][:_FIRST_READINGS]
    first = float(np.median(readings)) if len(readings) else 0.0
    return Unheated(_resting_level(values, drive, input_before), _settled_level(values, drive), first)


def _resting_level(values: Floats, drive: Floats | None, input_before: float | None) -> float | None:
    """The first temperature, if the plant is unheated there and never cools below it. Rows are in order."""
    measured = values[np.isfinite(values)]
    inputs = np.zeros(0) if drive is None else drive[np.isfinite(drive)]
    if input_before != 0 and not (input_before is None and len(inputs) and inputs[0] == 0):
        return None
    wander = max(5.0, _RESTING_SHARE * float(np.ptp(measured)))
    heated = np.flatnonzero(np.nan_to_num(0 if drive is None else drive))
    unheated = values[: heated[0] if len(heated) else 0]
    unheated = unheated[np.isfinite(unheated)]
    is_still = not len(unheated) or np.ptp(unheated) < wander / 2
    return float(measured[0]) if is_still and measured.min() > measured[0] - wander else None


def _settled_level(values: Floats, drive: Floats | None) -> float | None:
    """Where the temperature levels off in the longest pause of the heater, if it does. Rows are in order."""
    if drive is None:
        return None
    known = np.isfinite(values) & np.isfinite(drive)
    edges = np.flatnonzero(np.diff(drive[known] == 0, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return None
    pause = values[known][slice(*edges[np.argmax(np.diff(edges))])]
    if len(pause) < max(8, _LEAST_PAUSE * known.sum()):
        return None
    *_, before, last = (float(eighth.mean()) for eighth in np.array_split(pause, 8))
    return round(last) if abs(last - before) <= max(_FLICKER, _SETTLED_SHARE * np.ptp(pause)) else None


def output_in_celsius(
    table: Table, column: Column, values: Floats, unheated: Unheated, options: ReadOptions, notes: list[str]
) -> Floats:
    measured = values[np.isfinite(values)]
    whole = bool((measured == np.round(measured)).all())
    scale = options.output_scale or (_stated_scale(table, column, unheated) if whole else None)
    if scale and not whole and np.abs(measured).max() * scale < 1 <= np.abs(measured).max():
        raise InputError(
            f"{column} has decimals, and scaled it stays under 1°: leave out --output-scale, "
            "or give --decimal if the mark separates thousands"
        )
    if scale and scale != 1:
        notes.append(
            f"the temperature is multiplied by {scale:g}" + ", as the file says" * (not options.output_scale)
        )
        values, measured, unheated = values * scale, measured * scale, unheated.scaled(scale)
    unit = names.known_unit(options.output_unit or "")
    if not unit and (converted := _converted_by_row(table, column, values, notes)) is not None:
        return converted
    unit = unit or _stated_unit(table, column, measured, unheated, notes)
    # Whole numbers near 293 may as well be tenths of a degree.
    unit = unit or _assumed_unit(measured, unheated, bool(scale) or not whole, notes)
    if not scale:
        # A kiln cools so slowly that it may seem to settle, but its cold start shows that it reads degrees.
        rest = unheated.rest
        level = unheated.settled if rest is None and measured[0] >= _ROOM_IN_TENTHS else rest
        _question_counts(column, to_celsius(measured, unit), level, unit, whole, notes)
    if unit != "°C":
        notes.append(f"the temperature is converted from {unit} to °C")
    return to_celsius(values, unit)


def _subject(column: Column) -> str:
    """A pattern for the words by which the file's text may speak of the temperature."""
    return "|".join(filter(None, (r"temp[a-z]*", re.escape(column.name.casefold()))))


def _stated_scale(table: Table, column: Column, unheated: Unheated) -> float | None:
    scale = stated_scale(f"{column.name} {column.unit}".casefold(), table.remarks.said_of(_subject(column)))
    rest = unheated.rest
    if scale and rest is not None and COOL_ROOM < rest < WARM_ROOM:
        raise InputError(
            f"{column} seems to count steps of {scale:g}°, but it rests unheated at {rest:g}, as a room does "
            f"in whole degrees; give --output-scale {scale:g} or 1"
        )
    return scale


def _own_unit(table: Table, column: Column) -> str:
    unit = table.numbers(column).unit or column.unit
    return unit if unit in names.TEMPERATURE_UNITS else ""


def _converted_by_row(table: Table, column: Column, values: Floats, notes: list[str]) -> Floats | None:
    """Nothing, unless a column of units changes, as when a thermometer is switched over during the run."""
    beside = table.unit_columns(names.TEMPERATURE_UNITS)
    if len(beside) != 1 or _own_unit(table, column):
        return None
    cells = table.cells(beside[0]).tolist()
    spelled = {cell: names.known_unit(cell) for cell in set(cells)}
    units = np.array([spelled[cell] for cell in cells])
    stated = np.flatnonzero(np.isin(units, names.TEMPERATURE_UNITS))
    seen = sorted(set(units[stated].tolist()))
    if seen in ([], [names.known_unit(beside[0].examples[0])]):
        return None
    # A unit holds until the next one.
    units = units[stated[np.maximum(np.searchsorted(stated, np.arange(len(units)), "right") - 1, 0)]]
    notes.append(f"each temperature is taken in the unit that {beside[0]} gives it: {' or '.join(seen)}")
    return np.select([units == unit for unit in seen], [to_celsius(values, unit) for unit in seen])


def _stated_unit(table: Table, column: Column, measured: Floats, unheated: Unheated, notes: list[str]) -> str:
    """The nearest statement counts: the column's own, then the file's text, then another column's."""
    unit, source = _own_unit(table, column), ""
    if not unit:
        witnesses = {
            "the file's text has it": table.remarks.units_of(_subject(column), names.TEMPERATURE_UNITS),
            "a column of units has it": table.units_in_cells(names.TEMPERATURE_UNITS),
            "the file's text names it": table.remarks.named_scales(),
            "the setpoint or ambient has it": {
                each.unit
                for each in table.columns
                if each.words & names.BYSTANDER and each.unit in ("°C", "°F")
            },
            _MENTIONED: table.remarks.mentioned_scales(),
        }
        source, units = next(((key, found) for key, found in witnesses.items() if found), ("", {""}))
        if len(units) > 1:
            raise InputError(
                f"{column} has no unit, and the file speaks of {' and '.join(sorted(units))}; "
                "give --output-unit C, F or K"
            )
        unit = units.pop()
    if source == _MENTIONED:
        _question_mention(table, column, unit, measured, unheated)
    if not unit and table.fahrenheit_is_set and unheated.is_room_in_fahrenheit:
        unit, source = "°F", "the program was set to it"
    is_celsius = unheated.is_cold_for_fahrenheit and np.quantile(measured, 0.98) < _HOTTEST_KILN
    if not unit and table.may_be_fahrenheit and not is_celsius:
        raise InputError(f"the program that wrote {column} may be set to °F or °C; give --output-unit F or C")
    if unit == "K" and np.median(measured) < 200 and "(" not in column.name:
        raise InputError(f"{column} may be in kelvin or from a type K sensor; give --output-unit K or C")
    if source == _MENTIONED and unit == "°C" and unheated.is_room_in_fahrenheit:
        return ""  # It is assumed all the same, but with the note that suggests °F.
    if source:
        notes.append(f"the temperature is taken as {unit}, as {source} (--output-unit overrides)")
    return unit


def _question_mention(table: Table, column: Column, unit: str, measured: Floats, unheated: Unheated) -> None:
    """`Rated to 900 °F` is no statement about the column, so it counts only if the readings agree."""
    if unit == "°F":
        disagrees = unheated.is_cold_for_fahrenheit or unheated.first < HOT_ROOM
    else:
        # `Setpoint 120 °C` does speak of readings that go there, even from a warm start.
        low, high = float(measured.min()), float(measured.max())
        is_reached = any(low - _NEAR < each < high + _NEAR for each in table.remarks.temperatures())
        disagrees = unheated.is_room_in_fahrenheit and high - low > _NEAR and not is_reached
    if disagrees:
        raise InputError(
            f"{column} has no unit; the file mentions {unit}, but the readings look like "
            f"{'°C' if unit == '°F' else '°F'}: give --output-unit C or F"
        )


def _assumed_unit(measured: Floats, unheated: Unheated, in_degrees: bool, notes: list[str]) -> str:
    """Kelvin if the plant rests unheated at room temperature in kelvin: at 300 °C it would cool."""
    unit, advice, rest = "°C", " (--output-unit overrides)", unheated.rest
    if rest is not None and in_degrees and 0 < rest - _ZERO_CELSIUS < HOT_ROOM and measured.max() < 450:
        unit, advice = "K", f", as it rests unheated at {rest:.4g}{advice}"
    elif unheated.is_room_in_fahrenheit:
        advice = f", but it rests unheated at {rest:.4g}, as a room does in °F: if so, give --output-unit F"
    notes.append(f"the temperature states no unit and is taken as {unit}{advice}")
    return unit


def _question_counts(
    column: Column, celsius: Floats, rest: float | None, unit: str, whole: bool, notes: list[str]
) -> None:
    """Registers and drivers hold tenths, hundredths or thousandths of a degree as whole numbers."""
    low, high = np.quantile(celsius, [0.02, 0.98])
    if high > (_HOTTEST_THERMOCOUPLE if whole else _HOTTEST_FURNACE) or low < -_ZERO_CELSIUS:
        finding = f"would reach {high if high > -low else low:,.0f} °C"
    elif whole and rest is not None and to_celsius(np.array(rest), unit) >= _ROOM_IN_TENTHS:
        finding = f"holds whole numbers and rests unheated at {rest:g}"
    elif not whole or low < _ROOM_IN_TENTHS:
        return
    else:
        # A log of a hot plant in whole degrees looks the same, so this is no cause for a refusal.
        notes.append(
            f"{column} holds whole numbers, none of them as low as a room's temperature: "
            "if they count tenths of a degree, give --output-scale 0.1"
        )
        return
    likely = 10.0 ** -np.clip(np.floor(np.log10(max(abs(low), 1) / 5)), 1, 3)
    kelvin = "; or --output-unit K" if unit != "K" and 0 < low - _ZERO_CELSIUS < HOT_ROOM else ""
    raise InputError(
        f"{column} {finding}, so it may count fractions of a degree; "
        f"give --output-scale X, such as {likely:g}, or 1 for degrees{kelvin}"
    )
