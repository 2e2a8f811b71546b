"""heatloop discretize: the zero-order-hold form of a model."""

import argparse
from pathlib import Path

from heatloop.analysis import sampled_polynomials
from heatloop.cli.flags.numbers import positive
from heatloop.cli.flags.plant import add_plant_flags, plant_from_flags
from heatloop.cli.output import add_json_flag, print_json, print_table, write_file
from heatloop.identify.methods.sampling import compare_steps, difference_equation, suggest_period
from heatloop_edge.errors import InputError

_TABLE_ROWS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_plant_flags(parser)
    parser.add_argument("--period", type=positive, metavar="S", help="s; by default the suggested one")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="plot both step responses")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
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
        from heatloop.reports.discretization import discretization_report  # matplotlib is slow to load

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
