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
_THE_DATA = r"values?|data|readings?|measurements?|logged|recorded|temp[a-z]*|units?|scale"
_QUANTITY = re.compile(
    r"(\d{1,6}(?:\.\d{1,6})?) ?(?:(?:°|deg(?:rees?)? ?)[cf]\b|(?:°|degrees? )?(?:celsius|fahrenheit))"
)
# `Soak time in minutes` and `hold.unit: min` speak of a setting, and not of a column.
_OF_A_SETTING = re.compile(
    r"(?<![^\W_])(?:hold|soak|dwell|ramp|cycle|delay|timeout|timer|duration|hysteresis)"
    r"[ _.](?:time|temp[a-z]*|units?)(?![^\W_])[^\n,;]*"
)
_SWITCH = re.compile(r"(fahrenheit|celsius)[\"']? ?[:=] ?[\"']?(?:(true|yes|on)|false|no|off)\b")
_ONE_A_UNIT = re.compile(r"\b(?:one|1) (?:reading|sample|row) (?:per|an?|every) ")
_OF_ROWS = re.compile(r"(?:sampl|log|record|reading|scan)\w*[ _.]?$|^\W*$")  # before `interval`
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
        text = _OF_A_SETTING.sub("", self._text())
        statement = rf"{_lead(subject)}(?<![^\W_]){_UNIT}{_NO_NUMBER}"
        words = {found["unit"] for found in re.finditer(statement, text)}
        stated = {"min" if word == "m" else names.known_unit(word) for word in words}
        heading = r"(?:units?|einheit(?:en)?)\b|(?:scale|degrees) ?[:=]"
        lists = re.findall(rf"(?<![^\W_])(?:{heading}){_LINK}([^\n:=\d]{{1,60}})", text)
        listed = {names.known_unit(word) for each in lists for word in re.findall(r"[\w°%]+", each)}
        return stated.intersection(wanted) or listed.intersection(wanted)

    def said_of(self, subject: str) -> list[str]:
        """The text after each mention of the pattern `subject`: `0.1 °c` for `Temperature in 0.1 °C`."""
        return re.findall(rf"{_lead(subject)}(?=([^\n]{{1,40}}))", self._text())

    def clauses_about(self, subject: str) -> list[str]:
        """The parts of lines that have the pattern `subject` as a word."""
        clauses = re.split(r"[\n,;]", self._text())
        return [each for each in clauses if re.search(rf"(?<![^\W_])(?:{subject})(?![^\W_])", each)]

    def named_scales(self) -> set[str]:
        """The temperature scales that are named for the data, as in `All values in °F`."""
        return _scales_in(_QUANTITY.sub("", "\n".join(self.clauses_about(_THE_DATA))))

    def mentioned_scales(self) -> set[str]:
        """The temperature scales that are spoken of at all, as in `Rated to 900 °F`."""
        return _scales_in(self._text())

    def temperatures(self) -> list[float]:
        """The numbers that stand before a temperature scale."""
        return [float(size) for size in _QUANTITY.findall(self._text())]

    def intervals(self, *, surely: bool = False) -> set[float]:
        """The seconds between rows, from `Interval: 200 ms` or `Sample time (ms): 500`.

        With `surely`, one that may be of something else, such as `PWM period`, is left out.
        """
        return {
            float(found["size"]) * names.SECONDS[unit]
            for line in _ONE_A_UNIT.sub("sample interval 1 ", self._text()).splitlines()
            for found in _INTERVAL.finditer(line)
            if (unit := names.known_unit(found["before"] or found["after"])) in names.SECONDS
            and (not surely or found[0].startswith("sampl") or _OF_ROWS.search(line[: found.start()]))
        }

    def _text(self) -> str:
        text = "\n".join(names.tidy(line, _LONGEST_LINE) for line in self._lines).casefold()
        return _SWITCH.sub(_switched_scale, text)


def _switched_scale(found: re.Match[str]) -> str:
    """`fahrenheit: true` and `celsius = false` both state °F."""
    return "\nunit: °f\n" if (found[1] == "fahrenheit") == bool(found[2]) else "\nunit: °c\n"


def _scales_in(text: str) -> set[str]:
    return {unit for unit, pattern in _NAMED_SCALES.items() if re.search(pattern, text)}


def _lead(subject: str) -> str:
    """A pattern for a subject and the words that link it to what is said of it."""
    return rf"(?<![^\W_])(?:{subject}){_LINK}(?:(?:{_LINKING_WORDS}){_LINK})*"
