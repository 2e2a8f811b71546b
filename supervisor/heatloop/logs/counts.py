"""The degrees for each count of a temperature that is logged as whole numbers, where the file states them."""

import re
from collections.abc import Iterable

_DEGREE = r" ?(?:of a )?(?:°|deg|[cfk]\b)"
_TIMES = r"(?:(?<!ma)x|[×*]|(?<!\d)/|(?:divided )?\bby) ?"
_WORDS = {
    0.001: r"milli ?_?(?:deg|c\b|celsius)|[ (\[_]m(?:°|deg_?)?c(?![a-z])",
    0.01: r"centi ?_?(?:deg|c\b|celsius)|hundredths",
    0.1: r"deci ?_?(?:deg|c\b|celsius)|tenths",
    0.0625: r"sixteenths",
    0.25: rf"quarters?[ _-]?{_DEGREE}",
    0.5: rf"half[ _-]?{_DEGREE}",
}
# `±0.5 °C` is an accuracy, `0.5 °C/min` a rate, `0.5 m` a depth, and `temp_x3` a place.
_STEP = re.compile(
    rf"(?<![\d±])(?<!± )(?<!\+/-)(0[.,]0{{0,2}}1(?!\d)|0[.,]\d{{1,7}}(?={_DEGREE}| ?$))"
    r"(?![^/]{0,10}?(?:(?:/|per )(?:s|min|h)|accura|toler|hyster|band))"
)
_COUNTS = re.compile(
    rf"{_TIMES}(10{{1,3}}|2|4|8|16|32|64|128|256)(?![^\W_]|[.,]\d)"
    rf"|(?<![\d±])1/(10{{1,3}}\b|[1-9]\d{{0,3}}(?=(?:ths?)?{_DEGREE}))"
)


def stated_scale(heading: str, said: Iterable[str]) -> float | None:
    """As in `Temp (0.25 °C)`, `temp_x10`, `m°C` and `temp in 1/16 °C`. All the text is in lower case.

    `heading` is the column's name and unit. `said` is what follows each mention of it in the file's text.
    """
    scales = {scale for _, scale in _scales(heading)} or {
        scale for each in said for place, scale in _scales(each) if place == 0
    }
    return scales.pop() if len(scales) == 1 else None


def _scales(text: str) -> list[tuple[int, float]]:
    """Each with its place in the text."""
    words = [(found.start(), scale) for scale, form in _WORDS.items() if (found := re.search(form, text))]
    steps = [(found.start(), float(found[1].replace(",", "."))) for found in _STEP.finditer(text)]
    counts = [(found.start(), 1 / int(found[1] or found[2])) for found in _COUNTS.finditer(text)]
    return [(place, scale) for place, scale in words + steps + counts if scale]
