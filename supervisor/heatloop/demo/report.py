"""The demo's report: fit against data, before against after, prediction against outcome."""

from collections.abc import Mapping

import numpy as np

from heatloop.analysis import Response, margins, step_figures
from heatloop.demo.story import Outcome
from heatloop.identify.tables import formula
from heatloop.logs import Log
from heatloop.reports.identification import add_fit_plot
from heatloop.reports.page import BLUE, GREY, ORANGE, Page
from heatloop.reports.thermal import holding_text, pid_at
from heatloop_edge.protocol.controllers import ThermalSpec


def demo_report(outcome: Outcome) -> str:
    scenario, model = outcome.scenario, outcome.fit.model
    unit, (start, target) = model.input_unit, scenario.setpoints
    before, after = step_figures(outcome.before), step_figures(outcome.after)
    page = Page(f"Heatloop demo: {scenario.plant}")
    page.paragraph(
        f"{'A step test' if scenario.levels else 'One heat-up'} and a new tuning cut the integrated absolute "
        f"error (IAE) of a {abs(target - start):g} K "
        f"setpoint step from {before.iae:.0f} to {after.iae:.0f} K·s. The plant is simulated. Every measured "
        "curve came over MQTT from the agent and was read back from the store."
    )

    page.heading("Fit against data")
    if model.thermal:
        page.paragraph(
            f"The fit is {holding_text(model)}. The simulated heater has more to it than that model: its own "
            "lumps of heat, wandering mains and a coarse sensor. The table has both for small moves there."
        )
    page.table(
        ("", f"model, K/{unit}"),
        [("identified", formula(model)), ("the simulated plant", formula(scenario.truth))],
    )
    data = {name: np.array(values, dtype=float) for name, values in outcome.fit.data}
    add_fit_plot(page, Log(data["time"], data["input"], data["output"], input_unit=unit), data["predicted"])

    page.heading("Before against after")
    rows = []
    for name, controller, figures in (
        ("before", scenario.poor, before),
        ("after", outcome.controller, after),
    ):
        found = margins(model, controller)
        pid = pid_at(controller) if isinstance(controller, ThermalSpec) else controller
        gains = (getattr(pid, key, None) for key in ("kp", "ti", "td"))
        rows.append(
            (
                name,
                *gains,
                found.gain,
                found.phase,
                found.ms,
                figures.iae,
                figures.overshoot,
                figures.settling,
            )
        )
    header = ("", f"kp, {unit}/K", "ti, s", "td, s", "gain margin", "phase margin, °", "Ms")
    page.table((*header, "IAE, K·s", "overshoot, %", "settling, s"), rows)
    _add_steps(
        page, unit, {"before": (outcome.before, ORANGE), "after": (outcome.after, BLUE)}, scenario.window
    )

    page.heading("Prediction against outcome")
    predicted = step_figures(outcome.predicted)
    page.paragraph(
        f"The edge's own control law, run on the identified model, predicts an IAE of "
        f"{predicted.iae:.0f} K·s. The plant gave {after.iae:.0f} K·s."
    )
    curves = {"outcome": (outcome.after, BLUE), "predicted": (outcome.predicted, ORANGE)}
    _add_steps(page, unit, curves, min(3 * (after.settling or scenario.window), scenario.window))
    return page.html()


def _add_steps(page: Page, unit: str, curves: Mapping[str, tuple[Response, str]], until: float) -> None:
    with page.plot(f"The setpoint step: {' and '.join(curves)}", rows=2, height=4.8) as (temperature, input):
        for name, (response, colour) in curves.items():
            shown = response.time <= until
            style = "--" if name == "predicted" else "-"
            temperature.plot(response.time[shown], response.output[shown], style, color=colour, label=name)
            input.step(
                response.time[shown], response.input[shown], style, where="post", color=colour, linewidth=1
            )
        temperature.axhline(response.setpoint[-1], color=GREY, linewidth=0.8, label="setpoint")
        temperature.set_ylabel("temperature, °C")
        input.set(xlabel="time after the step, s", ylabel=f"heater output, {unit}")
