"""What a file says beside its data, and the units that are stated there."""

import re
from collections.abc import Collection

from heatloop.logs import names

_MOST_LINES = 2000
_LONGEST_LINE = 1000  # characters
_UNIT = r"(?P<unit>(?:deg(?:rees?)?\.? ?|°)?[^\W\d_]{1,12}|%)(?![\w/])"
# In `Sample time (ms): 500` the unit is that of the number, and says nothing of a column.
_NO_NUMBER = r"(?![ \t)\]:=,;]*\d)"
_LINK = r"[ \t:=,;(\[\"'_.-]*"
_LINKING_WORDS = r"units?|scale|range|base|values?|column|is|are|given|in"
_NAMED_SCALES = {"°C": r"celsius|(°|deg(rees?)? ?)c\b", "°F": r"fahrenheit|(°|deg(rees?)? ?)f\b"}
_INTERVAL = re.compile(
    r"(?:interval|period|sampl\w* ?(?:time|rate)|every|\bdt)\W*?"
    r"(?:[(\[_ ](?P<before>[a-zμ]+)[)\]]?\W+?)?(?P<size>\d{1,9}(?:\.\d{1,9})?) ?(?P<after>[a-zμ]*)"
)


class Remarks:
    """The preamble, comments, the footer, other sheets and metadata."""

    def __init__(self) -> None:
        self._lines: dict[str, None] = {}

    def add(self, line: str) -> None:
        # The last place stays open, so that a footer counts however many lines came before it.
        if len(self._lines) >= _MOST_LINES:
            self._lines.popitem()
        self._lines[line[:_LONGEST_LINE]] = None

    def units_of(self, subject: str, wanted: Collection[str]) -> set[str]:
        """Those of the `wanted` units that are stated for the pattern `subject`, or else in a list of units.

        Statements are such as `time in ms`, `temp_scale = "f"`, `Unit:F` and `Units: s, %, °F`.
        """
        text = self._text()
        statement = rf"{_lead(subject)}(?<![^\W_]){_UNIT}{_NO_NUMBER}"
        stated = {names.known_unit(found["unit"]) for found in re.finditer(statement, text)}
        heading = r"(?:units?|einheit(?:en)?)\b|(?:scale|degrees) ?[:=]"
        lists = re.findall(rf"(?<![^\W_])(?:{heading}){_LINK}([^\n:=\d]{{1,60}})", text)
        listed = {names.known_unit(word) for each in lists for word in re.findall(r"[\w°%]+", each)}
        return stated.intersection(wanted) or listed.intersection(wanted)

    def said_of(self, subject: str) -> list[str]:
        """The text after each mention of the pattern `subject`: `0.1 °c` for `Temperature in 0.1 °C`."""
        return re.findall(rf"{_lead(subject)}(?=([^\n]{{1,40}}))", self._text())

    def mentioned_scales(self) -> set[str]:
        """The temperature scales that are spoken of at all."""
        return {unit for unit, pattern in _NAMED_SCALES.items() if re.search(pattern, self._text())}

    def intervals(self) -> set[float]:
        """The seconds between rows, from `Interval: 200 ms` or `Sample time (ms): 500`."""
        return {
            float(found["size"]) * names.SECONDS[unit]
            for found in _INTERVAL.finditer(self._text())
            if (unit := names.known_unit(found["before"] or found["after"])) in names.SECONDS
        }

    def _text(self) -> str:
        return "\n".join(names.tidy(line, _LONGEST_LINE) for line in self._lines).casefold()


def _lead(subject: str) -> str:
    """A pattern for a subject and the words that link it to what is said of it."""
    return rf"(?<![^\W_])(?:{subject}){_LINK}(?:(?:{_LINKING_WORDS}){_LINK})*"
