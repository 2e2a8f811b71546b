"""Lines such as `t=1 pwm=40 temp=21.5` among other lines, as firmware and daemons write them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache

from heatloop.logs import names
from heatloop.logs.records import Record
from heatloop.logs.remarks import Remarks
from heatloop.logs.stamp_shapes import TO_SHAPE, Span, shape_of
from heatloop.logs.table import is_value

STAMP = "stamp"  # the column for the time that leads a line

_LABEL = r"[A-Za-z_@][\w.@]{0,63}"
_UNIT = r" (?:[°*] ?[CF]|deg ?[CF]|%|ms|s|W|[CFK])(?![\w:=@])"
_BRACKETED_UNIT = r" ?[(\[][^()\[\]\d]{1,8}[)\]]"
_PAIR = re.compile(
    rf"(?<![\w.@])[\"']?({_LABEL}(?:{_BRACKETED_UNIT})?)[\"']? ?[:=][ \t]{{0,8}}+"
    # In `oven: temp=20` the first word is a heading, and not a label with a value.
    rf"(\"[^\"]{{0,200}}\"|'[^']{{0,200}}'|(?!{_LABEL}[:=])[^\s,;|}}]+(?:(?<=\d),\d+)?(?:{_UNIT})?)"
)
_LONGEST_LEAD = 120  # characters
_LONGEST_STAMP = 7  # words
_RECURRING = 3  # lines
_MOST_LABELS = 200


def pairs(line: str) -> Record:
    """A label that comes again in a line, as `temp` may for each heater, gets a number."""
    record: Record = {}
    seen: dict[str, int] = {}
    for label, value in _PAIR.findall(line):
        seen[label] = seen.get(label, 0) + 1
        record[label if seen[label] == 1 else f"{label} {seen[label]}"] = value.strip("\"'")
    return record


def leading_time(lead: str) -> str:
    """The most precise date or time in the text before a line's values; else a number there."""
    lead = lead[:_LONGEST_LEAD]
    start, end = _time_span(lead.translate(TO_SHAPE))
    return lead[start:end]


@lru_cache(maxsize=4096)
def _time_span(shape: str) -> Span:
    words = [found.span() for found in re.finditer(r"[^\s\[\]<>|;\"]+", shape)]
    ranked = []
    for first, (start, _) in enumerate(words):
        for _, end in words[first : first + _LONGEST_STAMP]:
            text = shape[start:end].rstrip(":,-> ")
            if text.count(":") <= 4 and (found := shape_of(text)) and found.spans:
                ranked.append(((bool(found.date), "fraction" in found.spans, len(text)), start))
    if ranked:
        (_, _, length), start = max(ranked)
        return start, start + length
    number = re.search(r"(?<![\w.])(?<!\w\[)9+(?:[.,]9+)?(?: ?m?s\b)?(?![\w.])", shape)
    return number.span() if number else (0, 0)


def signal_labels(sample: Sequence[str]) -> dict[str, bool]:
    """The labels that recur with values, each with whether it usually stands alone. A table has none."""
    found = [(line, [label for label, value in pairs(line).items() if is_value(value)]) for line in sample]
    # Beside lines with a time or several values, one with a single value and no time is a setting.
    full = [
        (line, labels) for line, labels in found if labels[1:] or (labels and _time_before(line, labels[0]))
    ]
    if len(full) >= _RECURRING:
        found = full
    counts = Counter(label for _, labels in found for label in labels)
    alone = Counter(labels[0] for _, labels in found if len(labels) == 1)
    recurring = {label for label, count in counts.most_common(_MOST_LABELS) if count >= _RECURRING}
    labelled = sum(not recurring.isdisjoint(labels) for _, labels in found)
    if len(recurring) < 2 or labelled <= sum(map(is_row, sample)):
        return {}
    return {label: 2 * alone[label] > counts[label] for label in counts if label in recurring}


def _time_before(line: str, label: str) -> str:
    start = re.search(rf"(?<![\w.@]){re.escape(label.partition(' ')[0])}(?!\w)[^:=]{{0,12}}[:=]", line)
    return leading_time(line[: start.start()]) if start else ""


def has_reading(record: Record) -> bool:
    """Whether it has a temperature and another value, as a line of a heater's log does."""
    labels = [label for label, value in record.items() if label != STAMP and is_value(value.split("/")[0])]
    return len(labels) > 1 and any(
        each == "T" or names.TEMPERATURE.intersection(names.words(each)) for each in labels
    )


def is_row(line: str) -> bool:
    cells = re.split(r"[\s,;|]+", line.strip()[:200])
    return not _PAIR.search(line) and sum(map(is_value, cells[:12])) >= 2


def labelled_records(
    lines: Iterator[tuple[int, str]], labels: dict[str, bool], remarks: Remarks
) -> Iterator[tuple[int, Record]]:
    """A message such as `set temp=80` has one label without its usual company, and is no reading.

    Values that each have a line of their own, with no time, are one record until a label comes again.
    """
    gathered: Record = {}
    number = 0
    for number, line in lines:
        record = pairs(line)
        known = [label for label in record if label in labels]
        if len(known) < 2 and not (known and labels[known[0]]):
            remarks.add(line)
        elif (time := _time_before(line, known[0])) or len(known) > 1:
            yield number, {STAMP: time} | record
        else:
            if known[0] in gathered:
                yield number - 1, gathered
                gathered = {}
            gathered |= record
    if gathered:
        yield number, gathered
