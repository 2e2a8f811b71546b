"""The tables of a tuning, as the terminal and the report both show them."""

import math
from collections.abc import Sequence

from heatloop.analysis import Margins, StepFigures, Steps, Variation
from heatloop.analysis.loops import Array
from heatloop.design import Appraisal, Verdict
from heatloop.formatting import cell_text, gain_unit
from heatloop.reports.thermal import pid_at
from heatloop_edge.protocol.controllers import ControllerSpec, PidSpec, ScheduleSpec, ThermalSpec
from heatloop_edge.protocol.models import PlantModel

Row = list[object]
Table = tuple[list[str], list[Row]]

_SECONDS = frozenset(
    {"period", "ti", "td", "tf", "filter", "setpoint_filter", "response", "horizon", "bridge"}
)
_FIGURES = [
    "Ms",
    "GM",
    "PM, °",
    "noise gain",
    "load IAE",
    "settling, s",
    "overshoot, %",
    "peak heater output",
]
_MOST_COEFFICIENTS = 8


def controller_rows(
    controller: ControllerSpec, model: PlantModel | None = None, prefix: str = ""
) -> list[Row]:
    """Return the name, value and unit of each setting. `model` gives the heater output's unit and range."""
    if isinstance(controller, ThermalSpec):
        return _thermal_rows(controller, prefix)
    rows: list[Row] = []
    for name, value in controller:
        if isinstance(value, ControllerSpec):
            rows += controller_rows(value, model, f"{prefix}{name}.")
        elif name == "kp" and isinstance(value, float):
            rows += [[prefix + each, *rest] for each, *rest in _gain_rows(value, model)]
        elif not (name == "period" and prefix) and value != _unused(controller, name):
            rows.append([prefix + name, _setting(value), "s" if name in _SECONDS else ""])
    return rows


def _gain_rows(kp: float, model: PlantModel | None) -> list[tuple[str, float, str]]:
    """The proportional band is the error that moves the heater output over its whole range."""
    unit = model.input_unit if model else ""
    ends = (0.0, 100.0) if unit == "%" else model and model.input_range
    band = [("proportional band", (ends[1] - ends[0]) / abs(kp), "K")] if ends and kp else []
    return [("kp", kp, gain_unit(unit)), *band]


def _thermal_rows(law: ThermalSpec, prefix: str) -> list[Row]:
    """Return the PID's settings at the working temperature, then its gains at the other points."""
    working, pid = law.thermal.temperature, pid_at(law)
    rows: list[Row] = [
        ["kind", law.kind, "(the model plans the heater output, and a PID corrects it)"],
        *([] if prefix else [["period", law.period, "s"]]),
        ["working temperature", working, "°C"],
        ["heater output that holds it", law.model.steady_input(working), law.model.input_unit],
        # The PID never sees a change of the setpoint, so its setpoint weights say nothing.
        *(row for row in controller_rows(pid, law.model) if row[0] not in ("kind", "period", "b", "c")),
    ]
    if isinstance(schedule := law.controller, ScheduleSpec):
        unit = " °C" if schedule.on in ("setpoint", "measurement") else f" of {schedule.on}"
        for point in (each for each in schedule.points if each.controller != pid):
            gains = (point.controller.kp, point.controller.ti, point.controller.td)
            rows.append([f"kp, ti, td at {point.at:.4g}{unit}", ", ".join(map(cell_text, gains)), ""])
    return [[f"{prefix}{name}", *rest] for name, *rest in rows]


def _unused(controller: ControllerSpec, name: str) -> object:
    return (
        type(controller).model_fields[name].default
        if name in ("filter", "average", "setpoint_filter")
        else None
    )


def _setting(value: object) -> object:
    if isinstance(value, tuple) and all(isinstance(each, float) for each in value):
        shown = " ".join(f"{each:.6g}" for each in value[:_MOST_COEFFICIENTS])
        return shown + (f" … ({len(value)} in all)" if len(value) > _MOST_COEFFICIENTS else "")
    return value if isinstance(value, str | int | float) else "yes"


def figure_rows(model: PlantModel, appraisal: Appraisal) -> list[Row]:
    rows: list[Row] = []
    unit = model.input_unit or "unit"
    if found := appraisal.tuning.margins:
        rows += [
            [
                "gain margin",
                found.gain,
                f"({20 * math.log10(found.gain):.1f} dB)" if found.gain < math.inf else "",
            ],
            *([["gain margin downwards", found.gain_down, ""]] if found.gain_down else []),
            ["phase margin", found.phase, "°"],
            ["delay margin", found.delay, "s"],
            ["Ms", found.ms, ""],
            ["Mt", found.mt, ""],
            ["bandwidth", found.bandwidth, "rad/s"],
            ["noise gain", found.noise_gain, f"{unit}/K"],
        ]
    if steps := appraisal.steps:
        setpoint, load = steps.setpoint_figures, steps.load_figures
        rows += [[f"1 K setpoint step: {name}", *rest] for name, *rest in run_rows(model, setpoint)[:-1]]
        rows += [[f"1 {unit} load step: {name}", *rest] for name, *rest in run_rows(model, load)]
    return rows


def run_rows(model: PlantModel, figures: StepFigures) -> list[Row]:
    of_step: list[Row] = [["rise", figures.rise, "s"], ["overshoot", _percent(figures.overshoot), "%"]]
    return [
        *(of_step if figures.overshoot is not None else []),
        ["settling", figures.settling, "s"],
        ["IAE", figures.iae, "K·s"],
        ["peak heater output", figures.peak_input, model.input_unit],
        ["largest error", figures.peak_error, "K"],
    ]


def comparison_table(appraisals: Sequence[Appraisal]) -> Table:
    rows: list[Row] = []
    for each in appraisals:
        tuning, pid = each.tuning, each.tuning.controller
        pid = pid_at(pid) if isinstance(pid, ThermalSpec) else pid
        gains = [pid.kp, pid.ti, pid.td] if isinstance(pid, PidSpec) else [None] * 3
        rows.append([tuning.method, *gains, *_figures(tuning.margins, each.steps), _outcome(tuning.verdict)])
    return ["method", "kp", "ti, s", "td, s", *_FIGURES, "guard"], rows


def sweep_table(variations: Sequence[Variation]) -> Table:
    rows: list[Row] = [
        [
            each.gain,
            each.lags,
            each.delay,
            "yes" if each.margins.stable else "no",
            *_figures(each.margins, each.steps),
        ]
        for each in variations
    ]
    return ["gain ×", "lags ×", "delay ×", "stable", *_FIGURES], rows


def pole_text(poles: Array, most: int = 4) -> str:
    upper = [pole for pole in poles.tolist() if pole.imag >= 0][:most]
    return ", ".join(f"{pole.real:.6g}" + (f" ± {pole.imag:.4g}j" if pole.imag else "") for pole in upper)


def _figures(found: Margins | None, steps: Steps | None) -> Row:
    if not (found and steps):
        return [None] * len(_FIGURES)
    step = steps.setpoint_figures
    robustness: Row = [f"{found.ms:.2f}", f"{found.gain:.2f}", f"{found.phase:.0f}", found.noise_gain]
    return [*robustness, steps.load_figures.iae, step.settling, _percent(step.overshoot), step.peak_input]


def _percent(value: float | None) -> str | None:
    return None if value is None else f"{value:.1f}"


def _outcome(verdict: Verdict) -> str:
    if verdict.margins is None:
        return "unchecked"
    return "passes" if verdict.allowed else "refused" if verdict.margins.stable else "unstable"
