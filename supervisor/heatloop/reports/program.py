"""The report of a program's preview."""

from heatloop.analysis.programs import ProgramPreview
from heatloop.reports.page import BLUE, GREY, ORANGE, Page


def program_report(name: str, preview: ProgramPreview, lines: list[str], unit: str) -> str:
    page, response = Page(f"Preview of {name}"), preview.response
    page.paragraph(" ".join(lines))
    for step, text in preview.warnings:
        page.warning(f"Step {step}: {text}.")
    with page.plot("The program's setpoint and the plant's answer", rows=2, height=5) as (temperature, input):
        minutes = response.time / 60
        temperature.plot(minutes, response.setpoint, color=GREY, label="setpoint")
        temperature.plot(minutes, response.output, color=BLUE, label="temperature")
        temperature.set_ylabel("temperature, °C")
        input.plot(minutes, response.input, color=ORANGE, linewidth=1)
        input.set(xlabel="time, min", ylabel=f"heater output, {unit}")
    return page.html()
