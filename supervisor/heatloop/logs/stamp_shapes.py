"""Where the fields of a date or a clock time stand. A shape is a cell with every digit turned into 9."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

Span = tuple[int, int]
TO_SHAPE = str.maketrans("012345678", "999999999")

_MONTHS = (
    "jan|ene|gen|jän",
    "feb|fév|fev",
    "mar|mär|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_FILLER = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so|t|l?dt|tod|st|nd|rd|th|at|de|[年月日년월일]"
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_ZONES |= {"pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9, "kst": 9, "ist": 5}
_TAIL = (
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?(?: ?(?P<zone>" + "|".join(_ZONES) + r")\b)?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?(?!9))?"
    r"(?: [a-z]{3,4}$| ?\([a-z ]+\)$| ?\[?[a-z]+/[a-z_]+\]?$)?"
)
_FRACTION = r"(?:[.,:](?P<fraction>9{1,12}))?"
_CLOCKS = [
    re.compile(pattern + _TAIL)
    for pattern in (
        r"(?<=/9999:)(?P<hour>99):(?P<minute>99):(?P<second>99)" + _FRACTION,
        r"(?<!9)(?P<hour>9{1,5}):(?P<minute>99?)(?::(?P<second>99?))?(?!9)" + _FRACTION,
        r"(?<=9[ _t-])(?P<hour>99?)[-._h](?P<minute>99)[-._m](?P<second>99)(?!9)s?"
        + _FRACTION
        + r"(?![-./]9)",
        r"(?:(?<=^9{8})|(?<=^9{8}[ _t-]))(?P<hour>99)(?P<minute>99)(?P<second>99)(?!9)" + _FRACTION,
    )
]
_HALVES = {"上午": "a", "下午": "p", "午前": "a", "午後": "p", "오전": "a", "오후": "p"}


class Shape(NamedTuple):
    spans: dict[str, Span]  # hour, minute, second, fraction, days, zone_hour, zone_minute
    date: tuple[Span, ...]  # the numbers of the date, as they come
    month: int  # if written as a word
    half: str  # a or p
    zone: int | None  # hours east, if named
    sign: int  # of a numeric zone
    dotted: bool


def plain_stamp(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell)


def shape_of(cell: str) -> Shape | None:
    return parse_shape(plain_stamp(cell).translate(TO_SHAPE)) if len(cell) < 80 else None


@lru_cache(maxsize=4096)
def parse_shape(shape: str) -> Shape | None:
    text = shape.lower()
    if len(text) != len(shape) or len(text) >= 80:
        return None
    half = ""
    for word, meaning in _HALVES.items():
        if word in text:
            text, half = text.replace(word, "  "), meaning
    clock = next((found for pattern in _CLOCKS if (found := pattern.search(text))), None)
    if clock is None:
        date = _date(text)
        return (
            Shape({}, date[0], date[1], "", None, 0, "." in text) if date and _is_whole(text, date) else None
        )
    groups = clock.groupdict()
    spans = {key: clock.span(key) for key, value in groups.items() if value and value[0] == "9"}
    rest = text[: clock.start()] + " " * len(clock[0]) + text[clock.end() :]
    if days := re.fullmatch(r" *(9{1,5})(?: ?d(?:ays?)?,?|\.) *", rest):
        spans["days"], rest = days.span(1), ""
    date = _date(rest)
    if date is None:
        return None
    sign = {"+": 1, "-": -1, None: 0}[groups["sign"]]
    zone = 0 if sign else _ZONES.get(groups["zone"])
    return Shape(spans, date[0], date[1], half or groups["half"] or "", zone, sign, "." in rest)


def _is_whole(text: str, date: tuple[tuple[Span, ...], int]) -> bool:
    """Without a clock, only a full date will do: 12.5 is a number, and so is 1.234.567."""
    return len(date[0]) + bool(date[1]) == 3 and bool(re.search(r"9[^9,]+9", text)) and "9,9" not in text


def _date(text: str) -> tuple[tuple[Span, ...], int] | None:
    month = 0
    for word in re.findall(r"[^\W\d_]+", text):
        named = next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, word)), 0)
        if not named and not _FILLER.fullmatch(word):
            return None
        month = named or month
    if re.search(r"[;|\t=%]", text.strip()):
        return None
    spans = [found.span() for found in re.finditer("9+", text)]
    if len(spans) == 1 and spans[0][1] - spans[0][0] == 8:
        start = spans[0][0]
        spans = [(start, start + 4), (start + 4, start + 6), (start + 6, start + 8)]
    widths = [end - start for start, end in spans]
    fields = len(spans) + bool(month)
    if fields not in (0, 2, 3) or not set(widths) <= {1, 2, 4} or widths.count(4) > (fields == 3):
        return None
    if not month and spans and not re.search(r"9[-/.年月년월]|9{8}", text):
        return None
    return tuple(spans), month
