"""A run's record as a page that prints on one or two sheets, and several runs laid over each other."""

import re
import threading
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from heatloop.fleet.runs.record import RecordedZone, SealedRun
from heatloop.fleet.runs.trace import Cells, RunTrace, TraceChannel
from heatloop.fleet.runs.verdict import gap_text, span_text
from heatloop.logs.log import Floats
from heatloop.reports.page import BLUE, GREEN, GREY, ORANGE, Page
from heatloop.times import clock_text
from heatloop_edge.temperatures import F_PER_K, TemperatureUnit, to_fahrenheit

# A table has so many rows, and a free text so many characters, so that two sheets hold the longest record.
_ROWS, _FEW_ROWS, _CHARACTERS = 12, 3, 110
_IN_HOURS_FROM = 3 * 3600.0  # s
_COLOURS = (BLUE, GREEN, "#1d2730", "#8a6a3d", "#3fb0bd", "#8f9a27", "#1c3f8f", "#8c959d")
_FIGURE = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?) (°C|K)\b")
_PRINT = """
@page { margin: 12mm }
.facts th { color: #565e66; font-weight: 400 }
td { white-space: nowrap }
td.long { white-space: normal; overflow-wrap: anywhere }
table { width: 100% }
@media print {
  body { font-size: 10.5px; line-height: 1.3; margin: 0; padding: 0 }
  h1 { font-size: 18px; margin: 0 0 4px }
  h2 { font-size: 12px; margin: 9px 0 2px; break-after: avoid }
  p, table { margin: 3px 0 }
  th, td { padding: 1px 5px }
  tr { break-inside: avoid }
  .warning { padding: 3px 8px }
}
"""
_DRAWING = threading.Lock()  # Matplotlib's settings are global, and requests come on many threads.


def in_unit(text: str, unit: TemperatureUnit) -> str:
    """Convert the temperatures and their differences in a text that Heatloop wrote."""

    def converted(match: re.Match[str]) -> str:
        value = float(match[1])
        return f"{to_fahrenheit(value) if match[2] == '°C' else value * F_PER_K:.1f} °F"

    return _FIGURE.sub(converted, text) if unit == "F" else text


def run_report(run: SealedRun, trace: RunTrace, unit: TemperatureUnit) -> str:
    def degrees(value: float | None, of: str = "°C") -> str | None:
        return None if value is None else in_unit(f"{value:.1f} {of}", unit)

    page = Page(f"Run {run.id}: {run.recipe}" + (f", lot {run.lot}" if run.lot else ""), _PRINT)
    if run.seal is None or not all(review.seal for review in run.reviews):
        page.warning("This record, or a review of it, has been altered since it was sealed.")
    page.facts(_facts(run))
    verdict = f"Verdict: {run.verdict}. {in_unit(' '.join(run.reasons), unit)}"
    (page.paragraph if run.verdict == "pass" else page.warning)(verdict)
    with _DRAWING, page.plot("Temperatures and heater outputs", rows=2, height=4.2) as (upper, lower):
        _draw_run(upper, lower, run, trace, unit)

    soaks = [
        (
            f"{soak.step} {soak.name[:20]}",
            f"{degrees(soak.target)} ± {degrees(soak.band, 'K')}",
            *map(span_text, (soak.start, soak.planned_seconds, soak.in_band_seconds)),
            *map(degrees, (soak.least, soak.most)),
        )
        for soak in run.soaks
    ]
    _section(page, run, "soaks", ("Step", "Target", "From", "Planned", "In band", "Least", "Most"), soaks)
    zones = [
        (name, degrees(zone.offset, "K"), in_unit(_calibration(zone), unit), degrees(zone.most), zone.kwh)
        for name, zone in run.zones.items()
    ]
    _section(page, run, "zones", ("Zone", "Offset", "Sensor calibration", "Highest", "kWh"), zones)
    _section(page, run, "gaps", (), [(_cut(gap_text(gap)),) for gap in run.gaps], _FEW_ROWS)
    # Alarms, warnings and what people did have the first claim to the room.
    ranked = sorted(run.events, key=lambda event: event.severity == "info" and not event.author)
    events = [
        (
            span_text(each.at),
            each.source,
            _cut(each.text if each.author else in_unit(each.text, unit)),
            each.author,
        )
        for each in sorted(ranked[:_ROWS], key=lambda event: event.time) + ranked[_ROWS:]
    ]
    _section(page, run, "events", ("At", "Source", "Event", "By"), events)
    reviews = [
        (each.decision, each.user, clock_text(each.time), _cut(each.comment, 3)) for each in run.reviews
    ]
    header = ("Decision", "Signed by", "Time", "Comment")
    _section(page, run, "reviews", header, reviews[::-1] or [("not signed", "", "", "")], _FEW_ROWS)
    page.paragraph(f"Seal: {run.seal or 'broken'}")
    return page.html()


def overlay_report(runs: Sequence[tuple[SealedRun, RunTrace]], unit: TemperatureUnit) -> str:
    page = Page(f"Runs of {', '.join(dict.fromkeys(run.recipe for run, _ in runs))}", _PRINT)
    longest = max(trace.time[-1] for _, trace in runs)
    with _DRAWING, page.plot("The temperature and the setpoint of each run", height=4.5) as (axes,):
        scale = _label_time(axes, longest)
        for (run, trace), colour in zip(runs, cycle(_COLOURS)):
            label = f"run {run.id} {run.lot[:24]}"
            _draw(axes, run, trace, trace.channels["output"], scale, unit, color=colour, label=label)
            _draw(axes, run, trace, trace.channels["setpoint"], scale, unit, color=colour, ls=":", lw=0.8)
        axes.set_ylabel(f"temperature, °{unit}")
    rows = [
        (
            run.id,
            run.lot,
            run.loop,
            clock_text(run.started),
            span_text(run.duration or 0),
            run.kwh,
            run.verdict,
        )
        for run, _ in runs
    ]
    page.table(("Run", "Lot", "Loop or machine", "Started", "Duration", "kWh", "Verdict"), rows)
    return page.html()


def _facts(run: SealedRun) -> list[tuple[str, object]]:
    facts: list[tuple[str, object]] = [
        ("Lot", run.lot or None),
        ("Product", run.product or None),
        ("Loop or machine", f"{run.title} ({run.loop})" if run.title else run.loop),
        ("Operator", run.operator or None),
        ("Recipe", run.recipe + (f", version {run.version}" if run.version else "")),
        ("Outcome", _cut(f"{run.outcome}: {run.end_reason}")),
        ("Started", clock_text(run.started)),
        ("Ended", clock_text(run.ended)),
        ("Duration", span_text(run.duration or 0)),
        ("Energy", None if run.kwh is None else f"{run.kwh:.4g} kWh"),
    ]
    if lethality := run.lethality:
        kind = "Lethality" if lethality.kind == "custom" else lethality.kind
        facts.append((kind, f"{lethality.value:.4g}, at {lethality.sensor}"))
    return facts


def _section(
    page: Page,
    run: SealedRun,
    key: str,
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    most: int = _ROWS,
) -> None:
    if rows:
        page.heading(key.capitalize())
        page.table(header, rows[:most])
    if more := len(rows[most:]) + run.left_out.get(key, 0):
        page.paragraph(f"Not printed: {more} more.")


def _cut(text: str, lines: int = 1) -> str:
    return text[: lines * _CHARACTERS] + "…" * (len(text) > lines * _CHARACTERS)


def _calibration(zone: RecordedZone) -> str:
    calibration = zone.calibration
    if calibration is None:
        return "none"
    if calibration.points:
        return f"a table of {len(calibration.points)} points"
    return f"gain {calibration.gain:g}, offset {calibration.offset:g} K"


def _draw_run(upper: Axes, lower: Axes, run: SealedRun, trace: RunTrace, unit: TemperatureUnit) -> None:
    scale = _label_time(lower, trace.time[-1])
    channels = dict(trace.channels)
    _draw(upper, run, trace, channels.pop("setpoint"), scale, unit, color=GREY, ls="--", label="setpoint")
    if "input" not in channels:
        del channels["output"]  # A machine's own is only the mean of its zones.
    temperatures = [name for name, channel in channels.items() if channel.kind == "temperature"]
    for index, (name, colour) in enumerate(zip(temperatures, cycle(_COLOURS))):
        label = "temperature" if name == "output" else name.removesuffix(".output")
        look = {"color": colour, "ls": "-" if index < len(_COLOURS) else "-."}
        _draw(upper, run, trace, channels[name], scale, unit, label=label if index < _ROWS else None, **look)
        if heater := name.endswith("output") and channels.get(name.removesuffix("output") + "input"):
            _draw(lower, run, trace, heater, scale, "C", lw=0.7, **look)
    for gap in run.gaps:
        upper.axvspan(gap.start / scale, gap.end / scale, color=ORANGE, alpha=0.25, lw=0)
    upper.set_ylabel(f"temperature, °{unit}")
    lower.set_ylabel("heater output")
    lower.set_ylim(bottom=min(lower.get_ylim()[0], 0.0))
    upper.get_subplotspec().get_gridspec().set_height_ratios([3, 1])  # type: ignore[union-attr]


def _label_time(axes: Axes, duration: float) -> float:
    """Label the time axis, and return the seconds in its unit."""
    name, scale = ("h", 3600.0) if duration > _IN_HOURS_FROM else ("min", 60.0)
    axes.set_xlabel(f"time into the run, {name}")
    return scale


def _draw(
    axes: Axes,
    run: SealedRun,
    trace: RunTrace,
    channel: TraceChannel,
    scale: float,
    unit: TemperatureUnit,
    **look: Any,
) -> None:
    """Draw a line that breaks only within gaps, and shade its extremes."""
    time = np.array(trace.time)
    is_drawn = np.isfinite(np.array(channel.mean, float)) | (channel.kind == "setpoint")
    for gap in run.gaps:
        is_drawn |= (time > gap.start) & (time < gap.end)

    def shown(values: Cells) -> Floats:
        kept: Floats = np.array(values, float)[is_drawn]
        return to_fahrenheit(kept) if unit == "F" else kept

    axes.plot(time[is_drawn] / scale, shown(channel.mean), **{"lw": 1.2, **look})
    if channel.low and channel.high and channel.kind == "temperature":
        extremes = shown(channel.low), shown(channel.high)
        axes.fill_between(
            time[is_drawn] / scale, *extremes, color=look["color"], alpha=0.25, lw=0, rasterized=True
        )
