"""Results as tables with units, the same on the terminal and in the report."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import NamedTuple

from heatloop.identify.diagnosis.static import StaticCharacteristic
from heatloop.identify.methods.arx import Arx
from heatloop.identify.methods.correction import CorrectionFit
from heatloop.identify.methods.step_response import StepMethods
from heatloop.identify.result import Fit, Identification
from heatloop.identify.thermal.figures import FIGURES
from heatloop_edge.protocol.models import Dynamics, PlantModel


class ResultTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


def formula(model: Dynamics) -> str:
    """The transfer function on one line."""
    above = f"{model.gain:.4g}"
    if model.lead:
        above += f" ({model.lead:.4g} s + 1)"
    if model.delay:
        above += f" e^(-{model.delay:.4g} s)"
    below = ["s"] * model.integrators + [f"({lag:.4g} s + 1)" for lag in model.lags]
    if swing := model.resonance:
        time = swing.time_constant
        below.append(f"({time**2:.4g} s² + {2 * swing.damping * time:.4g} s + 1)")
    return f"{above} / {below[0]}" if len(below) == 1 else f"{above} / ({' '.join(below)})"


def identification_tables(result: Identification) -> Iterator[ResultTable]:
    """The model and the verdict come first."""
    yield _thermal_table(result) if result.model.thermal else _transfer_function_table(result)
    runs = [
        ("fitted", result.fit),
        *((each.log.name or "validation", each.fit) for each in result.validations),
    ]
    yield _fit_table(f"{'Good' if result.good_enough else 'Not good'} enough to tune from", runs)
    if result.model.thermal:
        yield _temperatures_table(result.model)
    if result.static:
        yield static_table(result.static)
    if sides := result.directions:
        title = "Heating and cooling " + ("differ" if sides.differ else "show no clear difference")
        rows = [("heating", formula(sides.heating)), ("cooling", formula(sides.cooling))]
        yield ResultTable(title, ("direction", "fitted apart"), rows)


def _thermal_table(result: Identification) -> ResultTable:
    thermal = result.model.thermal
    assert thermal
    rows: list[Sequence[object]] = [
        (FIGURES[name].label, value, *result.intervals[name], result.unit(name), FIGURES[name].meaning)
        for name, value in result.figures.items()
    ]
    rows.append(("ambient", thermal.ambient, None, None, "°C", "where it rests with no heat"))
    title = f"Model (thermal), at a working temperature of {thermal.temperature:.4g} °C"
    return ResultTable(title, ("figure", "value", "95 % from", "to", "unit", "meaning"), rows)


def _temperatures_table(model: PlantModel) -> ResultTable:
    assert model.thermal
    unit, ambient, rise = model.input_unit or "unit", model.thermal.ambient, model.thermal.temperature
    rise -= ambient
    rows: list[Sequence[object]] = []
    for temperature in (ambient + share * rise for share in (0.25, 0.5, 0.75, 1.0)):
        there = model.at(temperature)
        rows.append((temperature, model.steady_input(temperature), there.gain, there.lags[0]))
    header = ("temperature, °C", f"holding output, {unit}", f"gain, K/{unit}", "main lag, s")
    return ResultTable("On the way to the working temperature", header, rows)


def _transfer_function_table(result: Identification) -> ResultTable:
    model = result.model
    rows: list[Sequence[object]] = [
        (name, value, *result.intervals[name], result.unit(name)) for name, value in result.figures.items()
    ]
    if model.integrators:
        rows.append(("balance", model.balance, None, None, model.input_unit))
    rows += [
        (name, value, None, None, "K")
        for name in ("noise", "quantisation")
        if (value := getattr(model, name))
    ]
    title = f"Model ({result.structure}): {formula(model)}"
    return ResultTable(title, ("parameter", "value", "95 % from", "to", "unit"), rows)


def static_table(static: StaticCharacteristic) -> ResultTable:
    header = ["input", "steady, °C", "line, °C", "error, K", "error, %"]
    rows: list[Sequence[object]] = [tuple(each) for each in static.errors(of_line=True)]
    if static.curve:
        header += ["curve, °C", "error, K", "error, %"]
        rows = [(*row, *each[2:]) for row, each in zip(rows, static.errors(), strict=True)]
    rows = [[round(each, 3) + 0.0 if isinstance(each, float) else each for each in row] for row in rows]
    offset = f"{'-' if static.intercept < 0 else '+'} {abs(static.intercept):.4g}"
    return ResultTable(f"Static characteristic: {static.slope:.4g} u {offset} °C", header, rows)


def arx_tables(arx: Arx) -> Iterator[ResultTable]:
    rows: list[Sequence[object]] = [
        (name, f"{(low + high) / 2:.6g}", f"{low:.6g}", f"{high:.6g}")
        for name, (low, high) in arx.intervals.items()
    ]
    rows.append(("constant", f"{arx.constant:.6g}", None, None))
    title = f"ARX at {arx.period:.4g} s: y(k) + Σ ai y(k-i) = Σ bi u(k-i) + constant"
    yield ResultTable(title, ("coefficient", "value", "95 % from", "to"), rows)
    title = f"Nearest continuous model: {formula(arx.model)}" if arx.model else "It has no continuous model"
    yield _fit_table(title, [("simulated", arx.fit)])


def step_tables(methods: StepMethods) -> Iterator[ResultTable]:
    rows = [(name, fit.t1, fit.t2, fit.error, formula(fit.model)) for name, fit in methods.fits.items()]
    header = "method", "T1, s", "T2, s", "maximum reduced error, %", "model"
    yield ResultTable("K / (T2² s² + T1 s + 1), from the mean normalised step response", header, rows)


def correction_tables(result: CorrectionFit) -> Iterator[ResultTable]:
    units = {"kz": "K/unit", "kk": "K/unit", "n": "", "c": ""}
    rows = [(name, value, units.get(name, "s")) for name, value in asdict(result.model).items()]
    yield ResultTable("Nonlinear model with a correction element", ("parameter", "value", "unit"), rows)
    yield _fit_table(f"Maximum reduced error {result.error:.3g} %", [("fitted", result.fit)])


def _fit_table(title: str, runs: Sequence[tuple[str, Fit]]) -> ResultTable:
    return ResultTable(
        title, ("run", "RMSE, K", "fit, %"), [(name, fit.rmse, fit.percent) for name, fit in runs]
    )
