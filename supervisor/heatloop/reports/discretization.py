"""The discretisation report: the difference equation, and its step response on the continuous one."""

from heatloop.identify.methods.sampling import StepComparison
from heatloop.identify.tables import formula
from heatloop.reports.page import BLUE, ORANGE, Page
from heatloop_edge.protocol.models import Dynamics


def discretization_report(model: Dynamics, lines: list[str], steps: StepComparison) -> str:
    page = Page("Zero-order-hold model")
    for line in (f"Continuous: {formula(model)}", *lines):
        page.paragraph(line)
    with page.plot("The discrete against the continuous step response") as (axes,):
        axes.plot(steps.fine_time, steps.fine, color=BLUE, label="continuous")
        axes.step(
            steps.time, steps.discrete, ".-", where="post", color=ORANGE, linewidth=0.8, label="discrete"
        )
        axes.set(xlabel="time after a unit step, s", ylabel="rise, K")
    return page.html()
