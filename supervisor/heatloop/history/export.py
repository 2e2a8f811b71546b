"""A loop's history as CSV, in bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from heatloop.history.csv_text import csv_header
from heatloop.history.series import Series
from heatloop.history.store import History
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.topics import LoopId
from heatloop_edge.temperatures import TemperatureUnit, to_fahrenheit

MAX_EXPORT_ROWS = 10_000_000


def csv_chunks(
    history: History, loop: LoopId, start: int, end: int, unit: TemperatureUnit = "C"
) -> Iterator[str]:
    """Return the header and then the rows between two timestamps (ns), a page at a time.

    A range that is too long is refused by this call itself, before any chunk is sent.
    """
    rows, extras = history.census(loop, start, end)
    if rows > MAX_EXPORT_ROWS:
        raise InputError(
            f"{loop} has {rows:,} samples there, and an export holds {MAX_EXPORT_ROWS:,}: ask for less"
        )
    return _chunks(history.pages(loop, start, end), extras, unit)


def _chunks(pages: Iterator[Series], extras: Sequence[str], unit: TemperatureUnit) -> Iterator[str]:
    yield csv_header(extras, unit)
    before: list[Series] = []
    offset = 0.0
    for page in pages:
        # The sample before the page is included, so that plant time runs on from page to page.
        seconds = offset + Series.joined([*before, page]).seconds()[len(before) :]
        yield (_in_fahrenheit(page) if unit == "F" else page).csv_rows(seconds, extras)
        before, offset = [page.last()], float(seconds[-1])


def _in_fahrenheit(page: Series) -> Series:
    """Further signals stay as they are, since their units are not known."""
    return replace(page, output=to_fahrenheit(page.output), setpoint=to_fahrenheit(page.setpoint))
