"""The input's range, and an input that the file does not hold."""

import re

import numpy as np

from heatloop.logs.kiln_controller import is_kiln_tuning
from heatloop.logs.log import Floats
from heatloop.logs.options import ReadOptions
from heatloop.logs.ordering import Rows, gaps_in
from heatloop.logs.table import Column, Table
from heatloop_edge.errors import InputError

Range = tuple[float, float]

STATED_RANGE = re.compile(r"(?<![\w.])0 ?(?:-|–|\.{2,3}|…|to) ?(1|[1-9]\d{1,4})(?![\d.])")  # PWM (0-255)
_BITS = re.compile(r"(?<![\w.])(8|10|12|16)[ -]?bits?\b")
_OF_A_SENSOR = re.compile(r"adc|sensor|temp|analogread")
_FULL_COUNTS = (255, 1023, 4095, 65535)  # of 8, 10, 12 and 16 bits
_LEAST_FULL_RISE = 8.0  # K; an input of 1 that moves the temperature by less is taken as one percent
_SHARES = frozenset({"pwm", "duty", "op"})  # names for a share of full power, and not for volts or watts
_FALL_IN_NOISES = 12  # A fall from the peak of this many times the usual change between rows is no noise.
_LEAST_FALL = 0.02  # of the rise


def input_range(
    table: Table, column: Column | None, unit: str, rows: Rows, options: ReadOptions, notes: list[str]
) -> Range | None:
    """The least and the most that the actuator takes, unless the input's unit says all that is known."""
    drive = np.append(rows.signals[1], options.input_step or options.input_before or ())
    if options.input_range:
        low, high = options.input_range
        if drive.min() < low or drive.max() > high:
            raise InputError(
                f"the heater output runs from {drive.min():g} to {drive.max():g}, "
                f"which is outside --input-range {low:g} {high:g}"
            )
        return low, high
    full = None if unit == "%" else _stated_full_power(table, column)
    # Repetier reports as Marlin does, but counts to 255.
    if (full is None or drive.max() > full) and not unit:
        full = _likely_full_power(column, drive, rows.signals[0])
    if full is None or drive.min() < 0 or drive.max() > full:
        return None
    notes.append(
        f"the heater output is taken to run from 0 to {full:g} at full power (--input-range overrides)"
    )
    return 0.0, full


def _stated_full_power(table: Table, column: Column | None) -> float | None:
    if column is None:
        return None
    if stated := STATED_RANGE.search(f"{column.name} {column.unit}"):
        return float(stated[1])
    subject = re.escape(column.name.casefold())
    said = table.remarks.said_of(subject) if subject else []
    clauses = [column.name.casefold(), *table.remarks.clauses_about(subject)] if subject else []
    about = "\n".join(each for each in clauses if not _OF_A_SENSOR.search(each))
    # In the file's text, `heater 0 to 40` is more likely the step of the test than the range.
    ends = {int(found[1]) for found in map(STATED_RANGE.match, said) if found} & {1, *_FULL_COUNTS}
    ends = ends or {int(end) for end in STATED_RANGE.findall(about)}.intersection(_FULL_COUNTS)
    ends = ends or {2 ** int(bits) - 1 for bits in _BITS.findall(about)}
    if len(ends) == 1:
        return float(ends.pop())
    if table.numbers(column).switched:
        return 1.0
    return next((heater.full_power for heater in table.heaters if heater.input == column), None)


def _likely_full_power(column: Column | None, drive: Floats, celsius: Floats) -> float | None:
    """Of an input without a unit: a fraction, a PWM count or else percent."""
    top = float(drive.max())
    if top <= 1:
        return 1.0 if np.ptp(celsius) > _LEAST_FULL_RISE * np.ptp(drive) > 0 else None
    is_share = column is not None and bool(column.words & _SHARES)
    if top <= 100:
        return 100.0 if is_share or top == 100 else None
    if is_share or top in _FULL_COUNTS or (top < _FULL_COUNTS[0] and (drive == np.round(drive)).all()):
        return next((float(full) for full in _FULL_COUNTS if top <= full), None)
    return None


def off_where_unlogged(rows: Rows, notes: list[str]) -> Rows:
    """For a program that logs its heater whenever it runs: a blank or a gap is a time without heat."""
    signals = rows.signals.copy()
    signals[1] = np.nan_to_num(signals[1])
    cut_off = np.flatnonzero(gaps_in(rows.time) & (signals[1, :-1] != 0))
    if len(cut_off):
        notes.append(f"the heater is taken as off in each gap, first after line {rows.lines[cut_off[0]]}")
    stop = np.full((len(signals), 1), np.nan)
    stop[1] = 0.0
    return Rows(
        np.insert(rows.time, cut_off + 1, rows.time[cut_off] + np.median(np.diff(rows.time))),
        np.insert(signals, cut_off + 1, stop, axis=1),
        np.insert(rows.lines, cut_off + 1, rows.lines[cut_off]),
    )


def while_stepped(table: Table, rows: Rows, step: Range, notes: list[str]) -> Rows:
    """The rows of a step test, whose logger may have run on after the input went back."""
    output = rows.signals[0]
    smooth = np.median([output[:-2], output[1:-1], output[2:]], axis=0) if len(output) > 4 else output
    travel = np.abs(smooth - smooth[0])
    peak = int(np.argmax(travel))
    noise = float(np.abs(np.diff(output, 2)).mean()) / 2 if len(output) > 4 else np.inf
    if travel[peak] - travel[-1] <= max(_FALL_IN_NOISES * noise, _LEAST_FALL * travel[peak]):
        return rows
    if is_kiln_tuning(table) and travel[-1] > travel[peak] / 2:
        # kiln-controller's tuner heats until a target is passed, and logs until it is passed again.
        off = int(np.argmax(output > output[-2]))
        notes.append(
            f"the heater output is taken to go back to {step[0]:g} on line {rows.lines[off]}, "
            "as it does in the log of kiln-controller's tuner "
            f"(--lines :{rows.lines[off]} leaves the rest out)"
        )
        signals = rows.signals.copy()
        signals[1, off:] = step[0]
        return Rows(rows.time, signals, rows.lines)
    raise InputError(
        f"the temperature turns back on line {rows.lines[peak + 1]}, so the heater output did not stay "
        f"at {step[1]:g}; give --lines FIRST:LAST for the part in which it did"
    )
