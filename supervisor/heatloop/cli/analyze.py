"""`heatloop analyze`: a loop's stability, margins, poles and step figures."""

import argparse
from pathlib import Path

from heatloop.analysis import closed_loop_poles, margins, robustness_sweep
from heatloop.cli.flags.controller import add_controller_flags, controller_from_flags
from heatloop.cli.flags.numbers import positive
from heatloop.cli.flags.plant import add_plant_flags, plant_from_flags
from heatloop.cli.output import add_json_flag, print_json, print_table, write_file
from heatloop.cli.tune import note_on
from heatloop.design import Tuning, appraise, guard
from heatloop.design.verdict import verdict_on
from heatloop.reports.tuning_tables import figure_rows, pole_text, sweep_table
from heatloop_edge.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    timing = parser.add_mutually_exclusive_group()
    timing.add_argument("--period", type=positive, metavar="S", help="the sample period, s")
    timing.add_argument("--continuous", action="store_true", help="a PID without sampling, as in textbooks")
    parser.add_argument(
        "--sweep",
        type=positive,
        nargs="?",
        const=20.0,
        metavar="PERCENT",
        help="repeat with the plant's gain, lags and delay off by this much (default 20)",
    )
    parser.add_argument("--report", type=Path, metavar="FILE", help="write an HTML report with plots")
    add_json_flag(parser)
    add_plant_flags(parser)
    add_controller_flags(parser)


def run(args: argparse.Namespace) -> int:
    model, continuous = plant_from_flags(args), args.continuous
    # Every controller has a period; continuous analysis ignores it.
    controller = controller_from_flags(args, 1.0 if continuous and not args.controller_file else args.period)
    if controller is None:
        raise InputError("name the controller: --kp X [--ti S --td S], or --controller-file FILE")
    verdict = (
        verdict_on(margins(model, controller, continuous=True)) if continuous else guard(model, controller)
    )
    found = appraise(model, Tuning(controller, controller.kind, verdict), continuous=continuous)
    poles = closed_loop_poles(model, controller, continuous=continuous)
    sweep = robustness_sweep(model, controller, args.sweep / 100, continuous=continuous) if args.sweep else []
    if args.report:
        from heatloop.reports.tuning import tuning_report

        write_file(args.report, tuning_report(model, [found], sweep, continuous=continuous))
    note_on(found.tuning)
    if args.json:
        result = {key: value for key, value in found.summary().items() if key not in ("method", "notes")}
        result["poles"] = [[pole.real, pole.imag] for pole in poles.tolist()]
        result |= {"sweep": [each.summary() for each in sweep]} if sweep else {}
        print_json({"stable": verdict.margins and verdict.margins.stable, **result})
        return 0
    stable = "unknown" if verdict.margins is None else "yes" if verdict.margins.stable else "no"
    print_table(["stable", stable, ""], figure_rows(model, found))
    if len(poles):
        print(f"\nslowest poles, in {'s' if continuous else 'z'}: {pole_text(poles)}")
    if sweep:
        print()
        print_table(*sweep_table(sweep))
    return 0
