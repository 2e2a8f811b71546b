"""Which columns are the time, the input and the output, where the user has not said."""

from typing import NamedTuple

import numpy as np

from heatloop.logs import names
from heatloop.logs.log import Floats
from heatloop.logs.options import ColumnRef, ReadOptions
from heatloop.logs.questions import Questions
from heatloop.logs.stamp_shapes import shape_of
from heatloop.logs.table import FEW_COLUMNS, Column, Table, listing
from heatloop_edge.errors import InputError

_SUFFIXES = {"C": "", "F": "_degF"}  # An export's columns of temperature end so, by their unit.
Candidates = tuple[list[Column], list[Column]]  # for the input and for the output


class Picks(NamedTuple):
    """A role has no column if a flag stands in for it, or if it is an open question."""

    time: Column | None
    input: Column | None
    output: Column | None
    disturbances: list[Column]
    rivals: list[Column]  # the columns that could each be the output, while that is open


def export_unit(table: Table) -> str | None:
    """Return the unit of temperature of a file that Heatloop wrote, or None for any other file."""
    present = {column.name.lower() for column in table.columns}
    return next((unit for unit, suffix in _SUFFIXES.items() if present >= _export_header(suffix)), None)


def _export_header(suffix: str) -> set[str]:
    return {"time", "input", f"output{suffix}".lower(), f"setpoint{suffix}".lower(), "mode", "utc"}


def pick_columns(table: Table, options: ReadOptions, questions: Questions) -> Picks:
    def find(wanted: ColumnRef | None, flag: str) -> Column | None:
        with questions.gathering():
            return None if wanted is None else table.find(wanted, flag)
        return None

    time, drive = find(options.time, "--time"), find(options.input, "--input")
    output = find(options.output, "--output")
    disturbances = [column for each in options.disturbances if (column := find(each, "--disturbance"))]
    questions.ask()
    taken = [column for column in (time, drive, output, *disturbances) if column]
    if twice := next((column for column in taken if taken.count(column) > 1), None):
        raise InputError(f"{twice} is given twice; each column can have one role")
    free = [column for column in table.columns if column not in taken]
    usable = [column for column in free if column.kind in ("number", "stamp")]
    if len(usable) > FEW_COLUMNS or (drive and output):
        usable = [
            each for each in usable if _time_rank(each) or each.unit in names.SECONDS or each.number <= 2
        ]
    table.load(taken + usable)
    if unit := export_unit(table):
        time = time or table.find("time", "--time")
        drive = drive or table.find("input", "--input")
        output = output or table.find(f"output{_SUFFIXES[unit]}", "--output")
    with questions.gathering():
        time = time or _pick_time(table, free, options.period is not None)
    signals = [each for each in free if each != time and _may_be_signal(each)]
    outputs: list[Column] = []
    with questions.gathering():
        if options.input_step:
            outputs = [output] if output else _output_candidates(table, signals)
            drive, output = None, outputs[0] if len(outputs) == 1 else None
            _ask_for_signals(table, None, outputs)
        elif drive is None or output is None:
            drives, outputs = _heater_candidates(table, drive, output) or _candidates(
                table, signals, drive, output
            )
            drive, output = (found[0] if len(found) == 1 else None for found in (drives, outputs))
            _ask_for_signals(table, drives, outputs)
    return Picks(None if options.period else time, drive, output, disturbances, [] if output else outputs)


def _time_rank(column: Column) -> int:
    timed = bool(column.words & names.TIME) or column.name == "t" or names.words(column.name) == ["t"]
    if column.kind == "stamp":
        shape = shape_of(column.examples[0])
        return 1 if column.name in ("_start", "_stop") else 4 if shape and shape.spans else 2
    if column.kind != "number" or column.unit in names.TEMPERATURE_UNITS:
        return 0
    if column.words & (names.TEMPERATURE | names.DRIVE):
        return int("time" in column.words and column.number == 1)
    if column.unit in names.SECONDS:
        return 3
    return 0 if not timed or column.name == "T" else 3 if len(column.words) == 1 else 2


def _runs_on(table: Table, column: Column, *, evenly: bool = False) -> bool:
    """Whether a column moves one way, as time does."""
    if column.kind == "stamp":
        return bool((table.cells(column) != table.cells(column)[0]).any())
    steps = np.diff(_present(table, column))
    moves = steps[steps != 0]
    if not len(moves) or (max((moves > 0).mean(), (moves < 0).mean()) < 0.9 and not table.merged):
        return False
    usual = np.abs(moves / np.median(np.abs(moves)))
    return len(moves) > len(steps) / 100 and (not evenly or bool((np.abs(usual - 1) < 0.3).mean() > 0.8))


def _repeats(table: Table, column: Column) -> bool:
    cells = table.cells(column)
    return bool((cells[1:] == cells[:-1]).mean() > 0.1)


def _pick_time(table: Table, free: list[Column], optional: bool) -> Column | None:
    named = sorted((column for column in free if _time_rank(column)), key=lambda each: -_time_rank(each))
    if named:
        running = [column for column in named if _runs_on(table, column)] or named
        # A spreadsheet drops the seconds of a stamp, but not those of an elapsed time beside it.
        finer = [
            each for each in running if each.kind == "number" and each.unit and not _repeats(table, each)
        ]
        return finer[0] if finer and _repeats(table, running[0]) else running[0]
    unknown = [
        each
        for each in free
        if each.kind == "number"
        and not (_output_rank(each) > 1 or _input_rank(each) > 1 or _is_counter(each))
    ]
    if optional and sum(column.kind == "number" for column in table.columns) < 3:
        return None
    table.load(unknown)
    found = [
        each for each in unknown if _runs_on(table, each, evenly=each is not unknown[0] or len(unknown) < 3)
    ]
    if len(found) > 1 and not found[0].name and found[1].name:
        del found[0]  # pandas leaves its row numbers unnamed.
    # A first column of 0, 1, 2 may only count the rows, if enough columns are left without it.
    counts = len(found) > 1 and len(table.columns) > 3 and (np.diff(_present(table, found[0])) == 1).all()
    if found and found[0] is unknown[0] and not counts:
        del found[1:]
    if len(found) == 1 or optional:
        return found[0] if found else None
    cause = f"the columns {listing(found)} could each be the time" if found else "found no time column"
    raise InputError(
        f"{cause}; give --time COLUMN, or --period SECONDS between rows "
        f"(the columns are {listing(table.columns)})"
    )


def _is_counter(column: Column) -> bool:
    return bool(column.words) and column.words <= names.COUNTER | {"unnamed", "0"}


def _may_be_signal(column: Column) -> bool:
    return column.kind in ("number", "empty") and not _time_rank(column) and not _is_counter(column)


def _output_rank(column: Column) -> int:
    if column.words & names.BYSTANDER or "open" in column.words or column.unit in ("%", "W", "kW"):
        return 0
    if column.words & names.TEMPERATURE or column.unit in names.TEMPERATURE_UNITS:
        return 2
    return int(bool(column.words & names.MEASUREMENT) and not column.words & names.DRIVE)


def _input_rank(column: Column) -> int:
    if column.words & names.BYSTANDER or _output_rank(column):
        return 0
    if column.words & names.DRIVE:
        return 2
    return int(bool(column.words & names.EFFORT) or column.unit in ("%", "W", "kW", "V"))


def _present(table: Table, column: Column) -> Floats:
    values = table.numbers(column).values
    return values[np.isfinite(values)]


def _best(table: Table, ranked: dict[Column, int]) -> list[Column]:
    """The highest ranks among the columns that vary; failing those, among the ones that are not 0."""
    filled = [column for column, rank in ranked.items() if rank and len(_present(table, column))]
    lively = [column for column in filled if np.ptp(_present(table, column)) > 0]
    chosen = lively or [column for column in filled if _present(table, column).any()] or filled
    # A column that is plainly meant but empty is to be reported, not replaced.
    chosen = chosen or [column for column, rank in ranked.items() if rank > 1]
    return [column for column in chosen if ranked[column] == max(ranked[each] for each in chosen)]


def _output_candidates(table: Table, signals: list[Column]) -> list[Column]:
    table.load(each for each in signals if _output_rank(each))
    outputs = _best(table, {each: _output_rank(each) for each in signals})
    return outputs or [each for each in signals if each.kind == "number"]


def _heater_candidates(table: Table, drive: Column | None, output: Column | None) -> Candidates | None:
    """Of the heaters that a known format names, the one that was asked for, or else those that were used."""
    if drive or output:
        heaters = [each for each in table.heaters if each.input == drive or each.output == output]
        heaters = heaters or (table.heaters if len(table.heaters) == 1 else [])
    else:
        table.load(each.input for each in table.heaters)
        used = _best(table, {each.input: 2 for each in table.heaters})
        heaters = [each for each in table.heaters if each.input in used]
    if len(heaters) > 1:
        sensors = listing([each.output for each in heaters])
        raise InputError(f"the log has several heaters: give --output COLUMN for one of {sensors}")
    return ([drive or heaters[0].input], [output or heaters[0].output]) if heaters else None


def _candidates(
    table: Table, signals: list[Column], drive: Column | None, output: Column | None
) -> Candidates:
    table.load(each for each in signals if _output_rank(each) or _input_rank(each))
    if not drive and not output and (plain := _plain_pair(table, signals)):
        return [plain[0]], [plain[1]]
    outputs = [output] if output else _best(table, {each: _output_rank(each) for each in signals})
    drives = [drive] if drive else _best(table, {each: _input_rank(each) for each in signals})
    if len(drives) == 1:
        outputs = _same_channel(outputs, drives[0])
    elif len(outputs) == 1:
        drives = _same_channel(drives, outputs[0])
    rest = [each for each in signals if each.kind == "number" and each not in drives + outputs]
    rest = [each for each in rest if not each.words & (names.BYSTANDER | {"open"})]
    if not drives and not outputs and len(rest) == 2:
        drive, output = _by_behaviour(table, *rest)
        return [drive], [output]
    if not drives and len(outputs) == 1:
        drives = [each for each in rest if not _output_rank(each)]
    elif not outputs and len(drives) == 1:
        outputs = rest
    return drives, outputs


def _ask_for_signals(table: Table, drives: list[Column] | None, outputs: list[Column]) -> None:
    """`drives` is None if no input is needed."""
    doubts = []
    for role, found in (("input", drives), ("output", outputs)):
        if found and len(found) > 1:
            doubts.append(
                f"the {names.ROLES[role]} could be any of the columns {listing(found)}: give --{role} COLUMN"
            )
        elif found == []:
            other_way = ", or --input-step FROM TO if the log starts at a step" * (role == "input")
            doubts.append(f"no column is plainly the {names.ROLES[role]}: give --{role} COLUMN{other_way}")
    if doubts:
        known = f" (the columns are {listing(table.columns)})" * (drives == [] or not outputs)
        raise InputError("; ".join(doubts) + known)


def _plain_pair(table: Table, signals: list[Column]) -> tuple[Column, Column] | None:
    """Columns called just input and output. In a controller's own log, the input is the temperature."""
    drive, output = (
        next((each for each in signals if each.words == {word}), None) for word in ("input", "output")
    )
    if not drive or not output or _output_rank(drive) or _input_rank(output) != 1 or output.unit:
        return None
    setpoint = next((each for each in signals if each.words & names.SETPOINT and each.kind == "number"), None)
    if setpoint is None or "empty" in (drive.kind, output.kind):
        return drive, output
    target = np.median(_present(table, setpoint))
    near, far = sorted((output, drive), key=lambda each: float(np.abs(_present(table, each) - target).mean()))
    if 2 * np.abs(_present(table, near) - target).mean() < np.abs(_present(table, far) - target).mean():
        return far, near
    raise InputError(
        "beside a setpoint, 'input' and 'output' may be the plant's or the controller's: "
        "give --input COLUMN for the heater and --output COLUMN for the temperature"
    )


def _same_channel(candidates: list[Column], partner: Column) -> list[Column]:
    """Heater 2 goes with temperature 2, and `bed.power` with `bed.temperature`."""
    group = partner.name.rpartition(".")[0]
    if group and (grouped := [each for each in candidates if each.name.rpartition(".")[0] == group]):
        candidates = grouped
    channel = {word for word in partner.words if word.isdigit()}
    stems = {frozenset(word for word in each.words if not word.isdigit()) for each in candidates}
    numbered = len(stems) == 1 or all(any(map(str.isdigit, each.words)) for each in candidates)
    same = [each for each in candidates if {word for word in each.words if word.isdigit()} == channel]
    return same if channel and numbered and same else candidates


def _by_behaviour(table: Table, first: Column, second: Column) -> tuple[Column, Column]:
    """An input jumps or stands still; a temperature cannot jump."""
    for drive, output in ((first, second), (second, first)):
        jump = _largest_jump(_present(table, drive))
        if jump >= 0.1 and jump >= 2 * _largest_jump(_present(table, output)):
            return drive, output
    raise InputError(
        f"neither names nor data tell which of {first} and {second} is the heater output; "
        "give --input COLUMN and --output COLUMN"
    )


def _largest_jump(values: Floats) -> float:
    """As a share of the range, with single spikes left out."""
    if len(values) > 10:
        values = np.median([values[:-2], values[1:-1], values[2:]], axis=0)
    if len(values) < 2 or np.ptp(values) == 0:
        return np.inf
    return float(np.abs(np.diff(values)).max() / np.ptp(values))
