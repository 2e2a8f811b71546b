"""JSON: one document, several in a row, or one object a line among other lines."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from heatloop.logs import names
from heatloop.logs.decoding import STRAY_BYTES
from heatloop.logs.labelled import STAMP, has_reading, is_row, leading_time, pairs
from heatloop.logs.layout import NoTable
from heatloop.logs.limits import MAX_COLUMNS, check_limit
from heatloop.logs.lines import check_line_count, text_lines
from heatloop.logs.records import Record, table_of_records
from heatloop.logs.remarks import Remarks
from heatloop.logs.table import Table, is_value
from heatloop.logs.wording import counted
from heatloop_edge.errors import InputError

MAX_VALUES = 4_000_000  # of one document, each of which takes up to 100 bytes once it is parsed
_DEEPEST = 8
_LONGEST_NAME = 200
_SHORTEST_SERIES = 1 / 20  # of the longest; a shorter list holds settings or events
_WIDEST_FIELD = 16  # A longer list within a record is a series, and not a row of sensors.
_OPENING = re.compile(rb'\s*(?:\[\s*){0,3}(?:\{\s*"|\[\s*[-\d"])')
_LEADING_REMARKS = re.compile(rb"(?:\s*+(?:```|//|#)[^\r\n]*+){0,100}+")  # comments, or a code fence
_NOT_SPACE = re.compile(r"\S")
_HEADER_KEYS = ("columns", "header", "headers", "names", "fields")
_NAME_KEYS = ("name", "target", "label")
_AMOUNT_KEYS = names.word_set("value amount time duration length temp temperature setpoint")
# Numbers stay text, so that an epoch in nanoseconds keeps its digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)

Series = tuple[str, list[Any], list[str]]  # a list's path, its items, and the names above its columns


def read_json(data: bytes, sample: Sequence[str], notes: list[str]) -> Table | None:
    """Nothing, if the text is not JSON."""
    records = [_line_record(line) for line in sample]
    objects = sum(record is not None for record in records)
    failure = ""
    remarks = Remarks()
    lead = found[0] if (found := _LEADING_REMARKS.match(data)) else b""
    body = data[len(lead) :]
    if _OPENING.match(body) and not (objects > 1 and body.lstrip()[:1] == b"{" and _starts_whole(body)):
        for line in text_lines(lead):
            remarks.add(line)
        text = "\n" * lead.count(b"\n") + body.decode("utf-8", STRAY_BYTES).rstrip("` \r\n")
        values = sum(map(data.count, (b",", b"[", b"{")))
        check_limit(values, MAX_VALUES, "values in a JSON document (JSON lines may hold more)")
        try:
            return _table_of_document(_decoded(text), remarks, notes)
        except json.JSONDecodeError as error:
            failure = f"the JSON is damaged on line {error.lineno}, column {error.colno}: {error.msg}"
        except RecursionError:
            raise InputError("the JSON is nested too deeply") from None
    if objects > 1 and _is_json_lines(sample, records):
        check_line_count(data)
        return table_of_records(partial(_line_records, data, remarks, notes), remarks)
    if failure and not any(line[:1].isdigit() for line in sample):
        raise InputError(failure)
    return None


def _is_json_lines(sample: Sequence[str], records: Sequence[Record | None]) -> bool:
    """Whether the objects are the log, and not messages among the rows or the readings of another format."""
    objects = [record for record in records if record is not None]
    others = [
        line for line, record in zip(sample, records, strict=True) if record is None and "{" not in line
    ]
    rows = sum(
        line.lstrip()[:1].isdigit() or (is_row(line) and bool(re.search("[,;\t]", line))) for line in others
    )
    readings = sum(has_reading(pairs(line)) for line in others)
    return len(objects) > rows / 4 and readings <= max(1, sum(map(has_reading, objects)))


def _decoded(text: str) -> Any:
    """Objects that follow each other, as `jq` prints them, are a list of records."""
    documents: list[Any] = []
    end = 0
    while start := _NOT_SPACE.search(text, end):
        document, end = _DECODER.raw_decode(text, start.start())
        if documents and not (isinstance(document, dict) and isinstance(documents[0], dict)):
            raise json.JSONDecodeError("Extra data", text, start.start())
        documents.append(document)
    return documents if len(documents) > 1 else documents[0]


def _starts_whole(data: bytes) -> bool:
    return _line_record(next(line for line in text_lines(data) if line.strip())) is not None


def _line_record(line: str) -> Record | None:
    """The object may follow a time or a topic, and be followed by a comma."""
    start = line.find("{")
    if start < 0:
        return None
    try:
        record = dict(_flattened(_DECODER.raw_decode(line, start)[0], "", 0))
    except (ValueError, RecursionError):
        return None
    return {STAMP: leading_time(line[:start])} | record


def _line_records(data: bytes, remarks: Remarks, notes: list[str]) -> Iterator[tuple[int, Record]]:
    damaged = []
    for number, line in enumerate(text_lines(data), 1):
        record = _line_record(line)
        if record and any(map(is_value, record.values())):
            yield number, record
        else:
            remarks.add(line)
            if record is None and '{"' in line:
                damaged.append(number)
    if damaged:
        note = f"skipped {counted(len(damaged), 'line')} of damaged JSON, first on line {damaged[0]}"
        notes.extend([note] * (note not in notes))


def _path(prefix: str, key: object) -> str:
    return f"{prefix}.{key}"[-_LONGEST_NAME:] if prefix else str(key)[:_LONGEST_NAME]


def _flattened(node: Any, path: str, depth: int) -> Iterator[tuple[str, str]]:
    """Each value under its path, such as `tool0.actual`."""
    if not isinstance(node, dict | list):
        yield path, "" if node is None else str(node)
    elif depth < _DEEPEST:
        check_limit(len(node), MAX_COLUMNS, "columns")
        for key, value in node.items() if isinstance(node, dict) else enumerate(node, 1):
            yield from _flattened(value, _path(path, key), depth + 1)


def _table_of_document(document: Any, remarks: Remarks, notes: list[str]) -> Table:
    found = list(_series(document, "", [], remarks, 0))
    if not found:
        raise NoTable("the JSON holds no list of two or more values or records")
    longest = max(len(items) for _, items, _ in found)
    shortest = longest * _SHORTEST_SERIES
    for path, items, _ in found:
        if len(items) <= shortest:
            remarks.add(f"{path}: {' '.join(map(str, items[:20]))}")
    series = [each for each in found if _form(each[1][0]) is None and len(each[1]) == longest]
    if side_by_side := len(series) > 1:
        records = partial(_side_by_side, series)
    else:
        # A signal that is logged on change may have few records, so every list of the same form counts.
        form = _form(max(found, key=lambda each: len(each[1]))[1][0])
        series = [each for each in found if len(each[1]) > shortest or _form(each[1][0]) == form]
        series = [each for each in series if _form(each[1][0])]
        records = partial(_one_after_another, series)
    table = table_of_records(records, remarks)
    table.merged = not side_by_side and len(series) > 1
    notes.append("JSON: a line in these notes, and for --lines, is a record's number")
    return table


def _form(item: Any) -> object:
    return set(item) if isinstance(item, dict) else len(item) if isinstance(item, list) else None


def _series(node: Any, path: str, header: list[str], remarks: Remarks, depth: int) -> Iterator[Series]:
    """The lists that run along time. Whatever else the document says goes to the remarks."""
    if isinstance(node, dict) and len(node) > 2 and all(map(is_value, node)):
        # pandas keys a column's values by row number, and others key their records by time.
        if list(node)[:3] == ["0", "1", "2"]:
            yield path, list(node.values()), header
        else:
            rows = [{"time": key} | row if isinstance(row, dict) else [key, row] for key, row in node.items()]
            yield path, rows, []
    elif isinstance(node, dict) and depth < _DEEPEST:
        yield from _series_in_object(node, path, remarks, depth)
    elif isinstance(node, list) and node and depth < _DEEPEST:
        if _holds_lists(node[0]):
            check_limit(len(node), MAX_COLUMNS, "series")
            for item in node:
                yield from _series(item, path, header, remarks, depth + 1)
        elif len(node) > 1:
            yield (path, node[1:], node[0]) if _is_names(node[0]) else (path, node, header)
    elif isinstance(node, str | bool):
        remarks.add(f"{path}: {node}")


def _series_in_object(node: dict[str, Any], path: str, remarks: Remarks, depth: int) -> Iterator[Series]:
    if amount := _amount(node):
        remarks.add(f"{path}: {amount}")
        return
    key = next((key for key in _HEADER_KEYS if _column_names(node.get(key))), None)
    label, header = _label(node), _column_names(node[key]) if key else []
    for name, value in node.items():
        if _is_descriptions(value):
            for each in value[:MAX_COLUMNS]:
                remarks.add(f"{_label(each)}: {_unit(each)}")
        elif name != key:
            own = label if label and name in ("data", "values", "datapoints", "points") else name
            yield from _series(value, _path(path, own), header, remarks, depth + 1)


def _label(node: dict[str, Any]) -> str:
    return next((node[key] for key in _NAME_KEYS if isinstance(node.get(key), str)), "")


def _unit(node: dict[str, Any]) -> str:
    return next((node[key] for key in ("unit", "units") if isinstance(node.get(key), str)), "")


def _amount(node: dict[str, Any]) -> str:
    """`{"time": 30, "unit": "min"}` is 30 min, and its unit is not that of a column."""
    size = next((x for key, x in node.items() if key in _AMOUNT_KEYS and isinstance(x, str)), "")
    return (
        f"{size} {names.known_unit(_unit(node))}" if len(node) == 2 and _unit(node) and is_value(size) else ""
    )


def _is_descriptions(node: Any) -> bool:
    """Whether a list describes columns, as `[{"name": "temp", "unit": "°F"}]` does, and holds no data."""
    return (
        isinstance(node, list)
        and all(isinstance(each, dict) and _label(each) for each in node)
        and any(map(_unit, node))
        and not any(isinstance(x, dict | list) or is_value(str(x)) for each in node for x in each.values())
    )


def _column_names(node: Any) -> list[str]:
    return list(map(_label, node)) if _is_descriptions(node) else node if _is_names(node) else []


def _is_names(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(x, str) and not is_value(x) for x in node)


def _holds_lists(item: Any, depth: int = 0) -> bool:
    """Whether an item of a list is a wrapper around series, and not a row."""
    if isinstance(item, list):
        return bool(item) and (isinstance(item[0], dict | list) or (depth > 0 and len(item) > _WIDEST_FIELD))
    return (
        isinstance(item, dict)
        and depth < _DEEPEST
        and any(_holds_lists(value, depth + 1) for value in item.values())
    )


def _side_by_side(columns: list[Series]) -> Iterator[tuple[int, Record]]:
    paths = _without_common_start([path for path, _, _ in columns])
    for number, row in enumerate(zip(*(items for _, items, _ in columns), strict=True), 1):
        yield number, dict(_flattened(dict(zip(paths, row, strict=True)), "", 0))


def _one_after_another(series: list[Series]) -> Iterator[tuple[int, Record]]:
    """Several series share one time, and each other name is led by its series' path."""
    number = 0
    paths = _without_common_start([path for path, _, _ in series])
    for path, (_, items, header) in zip(paths, series, strict=True):
        prefix = path if len(set(paths)) > 1 else ""
        if prefix and not header and _form(items[0]) == 2:
            header = ["", "time"] if _has_time_last(items[0]) else ["time", ""]
        own: dict[str, str] = {}
        for item in items:
            number += 1
            named = dict(zip(header, item, strict=False)) if header and isinstance(item, list) else item
            record = dict(_flattened(named, "", 0)) if isinstance(named, dict | list) else {}
            for key in record.keys() - own.keys():
                is_time = key in ("t", "x") or names.TIME.intersection(names.words(key))
                own[key] = (
                    key if is_time else prefix if prefix and key in ("", "value", "y") else _path(prefix, key)
                )
            yield number, {own[key]: value for key, value in record.items()}


def _has_time_last(pair: list[Any]) -> bool:
    """Grafana and Graphite write a value and then its epoch."""
    first, last = (bool(re.fullmatch(r"\d{10,19}(\.\d*)?", str(each))) for each in pair)
    return last and not first


def _without_common_start(paths: list[str]) -> list[str]:
    parts = [path.split(".") for path in paths]
    while parts and all(len(each) > 1 and each[0] == parts[0][0] for each in parts):
        parts = [each[1:] for each in parts]
    return [".".join(each) for each in parts]
