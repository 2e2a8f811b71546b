"""The identification report: data, fit, residuals and the static characteristic."""

from collections.abc import Iterable, Sequence

import numpy as np

from heatloop.identify import Identification, StaticCharacteristic, StepMethods
from heatloop.identify.tables import ResultTable, identification_tables
from heatloop.logs.log import Floats, Log
from heatloop.reports.page import BLUE, GREEN, GREY, ORANGE, Page
from heatloop_edge.protocol.models import PlantModel

_MOST_POINTS = 3000


def identification_report(logs: Log | Sequence[Log], identification: Identification) -> str:
    """Return the report as one self-contained HTML page."""
    logs = [logs] if isinstance(logs, Log) else logs
    page = Page(f"Identification of {logs[0].name}" if logs[0].name else "Identification")
    for doubt in identification.warnings:
        page.warning(f"{doubt.text} {doubt.cure}")
    model, verdict, *others = identification_tables(identification)
    add_tables(page, [model, verdict])
    for log, predicted in zip(logs, identification.predicted, strict=True):
        page.heading(f"Fit to {log.name or 'the data'}")
        add_fit_plot(page, log, predicted)
    for each in identification.validations:
        page.heading(f"Validation on {each.log.name or 'another run'}")
        add_fit_plot(page, each.log, each.predicted)
    if identification.model.thermal:
        add_tables(page, [others.pop(0)])
        _add_holding_plot(page, identification.model)
    if identification.static:
        add_tables(page, [others.pop(0)])
        _add_static_plot(page, identification.static, logs[0].input_unit)
    add_tables(page, others)
    if notes := [*dict.fromkeys(note for log in logs for note in log.notes), *identification.notes]:
        page.heading("Notes")
        for note in notes:
            page.paragraph(note)
    return page.html()


def method_report(log: Log, tables: Iterable[ResultTable], outcome: Floats | StepMethods) -> str:
    """Return the page for a method other than `identify`, with its prediction or its step responses."""
    page = Page(f"Identification of {log.name}")
    add_tables(page, tables)
    if not isinstance(outcome, StepMethods):
        add_fit_plot(page, log, outcome)
        return page.html()
    with page.plot("The normalised step response and each method's model") as (axes,):
        axes.plot(outcome.time, outcome.curve, color=GREY, linewidth=3, alpha=0.6, label="measured, mean")
        for (name, fit), colour in zip(outcome.fits.items(), (BLUE, ORANGE, GREEN), strict=True):
            axes.plot(outcome.time, fit.response, color=colour, linewidth=1.2, label=name)
        axes.set(xlabel="time after the step, s", ylabel="share of the whole change")
    return page.html()


def add_tables(page: Page, tables: Iterable[ResultTable]) -> None:
    for title, header, rows in tables:
        page.heading(title)
        page.table(header, rows)


def add_fit_plot(page: Page, log: Log, predicted: Floats) -> None:
    """Plot the measurement against the model, the residuals, the heater output and any disturbances."""
    signals = {_labelled("heater output", log.input_unit): log.input, **log.disturbances}
    rows = 2 + len(signals)
    with page.plot("The model's temperature against the measurement", rows, 1.8 + 1.2 * rows) as axes:
        axes[0].get_gridspec().set_height_ratios([2.6] + [1] * (rows - 1))  # type: ignore[union-attr]
        axes[0].plot(*_thinned(log.time, log.output), color=GREY, linewidth=1.8, label="measured")
        axes[0].plot(*_thinned(log.time, predicted), color=BLUE, linewidth=1.2, label="model")
        axes[0].set_ylabel("temperature, °C")
        axes[1].axhline(0.0, color=GREY, linewidth=0.8)
        axes[1].plot(*_thinned(log.time, log.output - predicted), color=GREEN, linewidth=0.8)
        axes[1].set_ylabel("residual, K")
        for each, (label, values) in zip(axes[2:], signals.items(), strict=True):
            each.step(*_thinned(log.time, values), where="post", color=ORANGE, linewidth=1.0)
            each.set_ylabel(label[:20])
        axes[-1].set_xlabel("time, s")


def _add_static_plot(page: Page, static: StaticCharacteristic, unit: str) -> None:
    inputs = np.linspace(min(static.inputs), max(static.inputs), 100).tolist()
    with page.plot("The steady states with the fitted line and curve") as (axes,):
        axes.plot(inputs, list(map(static.line, inputs)), color=BLUE, label="line")
        if static.curve:
            axes.plot(inputs, list(map(static.curve, inputs)), color=ORANGE, label="curve")
        axes.plot(static.inputs, static.outputs, "o", color=GREY, label="steady states")
        axes.set(xlabel=_labelled("heater output", unit), ylabel="temperature, °C")


def _add_holding_plot(page: Page, model: PlantModel) -> None:
    assert model.thermal
    ambient, working = model.thermal.ambient, model.thermal.temperature
    temperatures = np.linspace(ambient, working + 0.1 * (working - ambient), 100).tolist()
    with page.plot("The heater output that holds each temperature, once the walls have soaked") as (axes,):
        axes.plot(temperatures, list(map(model.steady_input, temperatures)), color=BLUE, label="model")
        axes.plot([working], [model.steady_input(working)], "o", color=ORANGE, label="working temperature")
        axes.set(xlabel="temperature, °C", ylabel=_labelled("holding heater output", model.input_unit))


def _labelled(name: str, unit: str) -> str:
    return f"{name}, {unit}" if unit else name


def _thinned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Thin a curve to the least and the greatest value of each block, so that its peaks stay."""
    if len(time) <= _MOST_POINTS:
        return time, values
    width = 2 * len(time) // _MOST_POINTS + 1
    blocks = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    starts = width * np.arange(len(blocks))
    rows = np.union1d([starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)], [0, len(time) - 1])
    return time[rows], values[rows]
