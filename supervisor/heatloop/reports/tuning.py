"""The HTML reports of `tune`, `analyze` and `simulate`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from heatloop.analysis import Response, StepFigures, Variation
from heatloop.analysis.loops import Array, closed_loops
from heatloop.analysis.stability import sweep
from heatloop.design import Appraisal, Tuning
from heatloop.reports.page import BLUE, GREEN, GREY, ORANGE, Page
from heatloop.reports.thermal import holding_text
from heatloop.reports.tuning_tables import (
    comparison_table,
    controller_rows,
    figure_rows,
    run_rows,
    sweep_table,
)
from heatloop_edge.protocol.models import PlantModel

_COLOURS = (BLUE, ORANGE, GREEN, "#8a4fa3", "#b3323a", "#1d97a6")
_MOST_POINTS = 2000

_Curve = tuple[Appraisal, dict[str, Any]]  # A curve is an appraisal and its line style.


def tuning_report(
    model: PlantModel,
    appraisals: Sequence[Appraisal],
    variations: Sequence[Variation] = (),
    *,
    continuous: bool = False,
) -> str:
    """Return the report on the first of `appraisals`. The others are there to compare it with."""
    chosen, *others = appraisals
    page = _page(f"Tuning: {chosen.tuning.method}", model, chosen.tuning, continuous)
    page.heading("Margins and responses")
    page.table(["figure", "value", "unit"], figure_rows(model, chosen))
    if others:
        page.heading("The methods side by side")
        page.paragraph(
            "Setpoint figures are for 1 K, away from the limits. "
            "The plots show the best by load IAE that pass the guard."
        )
        header, rows = comparison_table(appraisals)
        split = header.index("noise gain")  # In one piece, the table would be wider than the page.
        page.table([*header[:split], header[-1]], ([*row[:split], row[-1]] for row in rows))
        page.table([header[0], *header[split:-1]], ([row[0], *row[split:-1]] for row in rows))
    curves = [
        (each, {"color": colour, "label": each.tuning.method, "linewidth": 2.0 if each is chosen else 1.0})
        for each, colour in zip([chosen, *_best_rivals(chosen, others)], _COLOURS, strict=False)
    ]
    if chosen.steps:
        _add_steps(page, model, curves)
    if chosen.tuning.margins:
        _add_frequency_plots(page, model, curves, chosen.tuning.margins.ms, continuous)
    if variations:
        page.heading("If the plant is not the model")
        page.table(*sweep_table(variations))
    return page.html()


def simulation_report(model: PlantModel, tuning: Tuning, response: Response, figures: StepFigures) -> str:
    page = _page(f"Simulation: {tuning.method}", model, tuning, continuous=False)
    page.heading("Response")
    with page.plot("Temperature and heater output against time", rows=2, height=5) as (above, below):
        shown = _thinned(response.input)
        time = response.time[shown]
        if (response.measured != response.output).any():
            above.plot(time, response.measured[shown], color=GREY, linewidth=0.5, label="reading")
        above.plot(time, response.setpoint[shown], color=ORANGE, linestyle="--", label="setpoint")
        above.plot(time, response.output[shown], color=BLUE, label="temperature")
        below.step(time, response.input[shown], where="post", color=BLUE)
        above.set_ylabel("°C")
        below.set(xlabel="time, s", ylabel=f"heater output {model.input_unit}")
    page.table(["figure", "value", "unit"], run_rows(model, figures))
    return page.html()


def _page(title: str, model: PlantModel, tuning: Tuning, continuous: bool) -> Page:
    page = Page(title)
    if model.thermal:
        page.paragraph(f"Plant: {holding_text(model)}. For small moves around there: {_describe(model)}.")
    else:
        page.paragraph(f"Plant: {_describe(model)}.")
    for problem in tuning.verdict.problems:
        page.warning(
            f"{'Note' if tuning.verdict.allowed else 'The guard would refuse this controller'}: {problem}."
        )
    page.heading("Continuous controller" if continuous else "Controller")
    rows = [
        row for row in controller_rows(tuning.controller, model) if not (continuous and row[0] == "period")
    ]
    page.table(["setting", "value", "unit"], rows)
    for note in tuning.notes:
        page.paragraph(f"Note: {note}.")
    return page


def _best_rivals(chosen: Appraisal, others: Sequence[Appraisal]) -> list[Appraisal]:
    """Rank the others by load IAE, without structures whose curves would only repeat those of their PID."""
    by_iae: dict[float, Appraisal] = {}
    for each in (chosen, *others):
        if each.steps and each.tuning.verdict.allowed:
            by_iae.setdefault(float(f"{each.steps.load_figures.iae:.4g}"), each)
    return [by_iae[iae] for iae in sorted(by_iae) if by_iae[iae] is not chosen]


def _describe(model: PlantModel) -> str:
    parts = [f"gain {model.gain:.4g} K/{model.input_unit or 'unit'}" + "/s" * model.integrators]
    parts += [f"lag {lag:.4g} s" for lag in model.lags]
    if swing := model.resonance:
        parts.append(f"second order with {swing.time_constant:.4g} s and damping {swing.damping:.3g}")
    parts += [
        f"{name} {value:.4g} s" for name, value in (("lead", model.lead), ("delay", model.delay)) if value
    ]
    return ", ".join(parts)


def _add_steps(page: Page, model: PlantModel, curves: Sequence[_Curve]) -> None:
    for kind, title in (("setpoint", "Setpoint step of 1 K"), ("load", f"Load step of 1 {model.input_unit}")):
        page.heading(title)
        responses: list[Response] = [getattr(each.steps, kind) for each, _ in curves]
        end = max(0.7 * responses[0].time[-1], float(np.median([each.time[-1] for each in responses])) / 2)
        with page.plot(title, rows=2, height=5) as (above, below):
            for response, (_, style) in zip(responses, curves, strict=True):
                shown = _thinned(response.input[response.time <= end])
                above.plot(response.time[shown], response.output[shown], **style)
                below.step(
                    response.time[shown], response.input[shown], where="post", **style | {"label": None}
                )
            above.axhline(responses[0].setpoint[-1], color=GREY, linestyle="--", linewidth=0.8)
            above.set_ylabel("change of temperature, K")
            below.set(xlabel="time, s", ylabel=f"change of heater output {model.input_unit}")


def _add_frequency_plots(
    page: Page, model: PlantModel, curves: Sequence[_Curve], ms: float, continuous: bool
) -> None:
    sweeps = []
    for each, _ in curves:
        frequencies, response = sweep(closed_loops(model, each.tuning.controller, continuous)[0])
        sweeps.append((frequencies, response.loop))
    first, gain = sweeps[0]
    acting = first[np.abs(gain) >= min(1.0, np.abs(gain).max() / 2)]
    low, high = acting[-1] / 50, min(acting[-1] * 30, first[-1])
    page.heading("Bode plot")
    with page.plot("Loop gain, phase and sensitivity against frequency", rows=3, height=7) as (
        size,
        phase,
        peak,
    ):
        for (frequencies, gain), (_, style) in zip(sweeps, curves, strict=True):
            degrees = np.degrees(np.unwrap(np.angle(gain)))
            degrees -= 360 * math.ceil(degrees[np.abs(np.abs(gain) - 1).argmin()] / 360 - 0.25)
            within = np.flatnonzero((frequencies >= low) & (frequencies <= high))[:_MOST_POINTS]
            size.loglog(frequencies[within], np.abs(gain[within]), **style)
            phase.semilogx(frequencies[within], degrees[within], **style | {"label": None})
            peak.semilogx(frequencies[within], 1 / np.abs(1 + gain[within]), **style | {"label": None})
        for axes, level in ((size, 1), (phase, -180), (peak, 1)):
            axes.axhline(level, color=GREY, linestyle="--", linewidth=0.8)
        size.set_ylabel("loop gain")
        phase.set(ylabel="phase, °", ylim=(-360, 0), yticks=range(-360, 1, 90))
        peak.set(xlabel="frequency, rad/s", ylabel="sensitivity")
    page.heading("Nyquist plot")
    with page.plot("The loop gain in the complex plane, with the circle of Ms around −1", height=5) as (
        plane,
    ):
        for (_, gain), (_, style) in zip(sweeps, curves, strict=True):
            near = gain[np.abs(gain) < 20][:_MOST_POINTS]
            plane.plot(near.real, near.imag, **style)
        circle = np.exp(1j * np.linspace(0, math.tau, 100)) / ms - 1
        plane.plot(circle.real, circle.imag, color=GREY, linestyle="--", label=f"Ms {ms:.3g}")
        plane.plot(-1, 0, "+", color="black")
        plane.set(xlim=(-3.5, 2), ylim=(-2, 1), aspect="equal", xlabel="real", ylabel="imaginary")


def _thinned(values: Array) -> Array:
    """Choose the rows to draw: evenly spread ones, and both extremes."""
    even = np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).astype(int)
    return np.union1d(even, [values.argmin(), values.argmax()])
