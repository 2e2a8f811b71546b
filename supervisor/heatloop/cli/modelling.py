"""`heatloop physical` and `discretize`: a model from first principles, and a model's sampled form."""

import argparse
from pathlib import Path

from heatloop.analysis import sampled_polynomials
from heatloop.cli.flags.plant import add_plant_flags, plant_from_flags
from heatloop.cli.flags.values import finite, positive, reader_for
from heatloop.cli.output import add_json_flag, print_json, print_table, write_file
from heatloop.identify import save_model, tanks_model, vessel_model
from heatloop.identify.methods.sampling import compare_steps, difference_equation, suggest_period
from heatloop.identify.tables import formula
from heatloop_edge.errors import InputError

_PHYSICAL_FLAGS = {
    "tanks": {
        "flow": "m³/s",
        "pipe": "the volume of the pipes, m³ (default 0)",
        "specific-heat": "J/(kg·K) (default 4180)",
        "density": "kg/m³ (default 1000)",
        "inlet": "°C (default 20)",
    },
    "vessel": {
        "capacity": "heat capacity, J/K",
        "loss": "to the ambient, W/K",
        "delay": "s (default 0)",
        "ambient": "°C (default 20)",
        "mass-flow": "through the vessel, kg/s (default 0)",
        "specific-heat": "of that flow, J/(kg·K) (default 4180)",
        "inlet": "°C (default 20)",
    },
}
_REQUIRED = ("flow", "capacity", "loss")


def add_physical_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True)
    tanks = kinds.add_parser("tanks", help="stirred tanks in series, heated in the first")
    tanks.add_argument(
        "--volume", type=finite, action="append", required=True, metavar="X", help="m³; one for each tank"
    )
    vessel = kinds.add_parser("vessel", help="one stirred vessel that loses heat")
    for each, flags in zip((tanks, vessel), _PHYSICAL_FLAGS.values(), strict=True):
        for name, meaning in flags.items():
            each.add_argument(
                f"--{name}", type=reader_for(meaning), required=name in _REQUIRED, metavar="X", help=meaning
            )
        each.add_argument("--save", type=Path, metavar="FILE", help="write the model, for --model-file")
        add_json_flag(each)


def run_physical(args: argparse.Namespace) -> int:
    names = (flag.replace("-", "_") for flag in _PHYSICAL_FLAGS[args.kind])
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    model = tanks_model(args.volume, **given) if args.kind == "tanks" else vessel_model(**given)
    if args.save:
        save_model(args.save, model)
    if args.json:
        print_json({"model": model})
        return 0
    print(f"heater, K/W: {formula(model)}")
    for name, path in model.disturbances.items():
        print(f"{name}, K/K: {formula(path)}")
    return 0


_TABLE_ROWS = 12


def add_discretize_arguments(parser: argparse.ArgumentParser) -> None:
    add_plant_flags(parser)
    parser.add_argument("--period", type=positive, metavar="S", help="s; by default the suggested one")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="plot both step responses")
    add_json_flag(parser)


def run_discretize(args: argparse.Namespace) -> int:
    model = plant_from_flags(args)
    advice = suggest_period(model)
    period = args.period or (advice and advice.suggested)
    if not period:
        raise InputError("a bare integrator has no time scale to suggest a period from: give --period")
    b, a = sampled_polynomials(model, period)
    steps = compare_steps(model, b, a, period)
    equation = difference_equation(b, a)
    lines = [f"At a period of {period:g} s: {equation}"]
    if advice:
        lines.append(
            f"Suggested period: {advice.suggested:g} s ({advice.least:.3g} to {advice.most:.3g} s "
            f"put 14 to 8 samples in the response time of {model.response_time:.4g} s)"
        )
    lines.append(f"Largest difference from the continuous step response: {steps.error:.1e} of its size")
    if args.report:
        # Matplotlib is slow to load, so it is imported only for a report.
        from heatloop.reports.discretization import discretization_report

        write_file(args.report, discretization_report(model, lines, steps))
    step = {"time": steps.time, "discrete": steps.discrete, "continuous": steps.continuous}
    if args.json:
        suggested = advice and advice.suggested
        print_json(
            {
                "b": b,
                "a": a,
                "period": period,
                "equation": equation,
                "suggested_period": suggested,
                "step": step,
            }
        )
        return 0
    print("\n".join(lines) + "\n")
    stride = -(-len(steps.time) // _TABLE_ROWS)
    columns = (each[::stride].tolist() for each in step.values())
    print_table(("time, s", "discrete, K", "continuous, K"), zip(*columns, strict=True))
    return 0
