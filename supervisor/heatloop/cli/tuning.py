"""`heatloop tune` and `analyze`: design a controller for a model, or judge a given one."""

import argparse
from pathlib import Path

from heatloop.analysis import closed_loop_poles, margins, robustness_sweep
from heatloop.cli.flags.controller import (
    FILE_VERSION,
    add_controller_flags,
    add_option_flags,
    controller_from_flags,
    options_from_flags,
)
from heatloop.cli.flags.plant import add_plant_flags, plant_from_flags
from heatloop.cli.flags.values import positive
from heatloop.cli.output import add_json_flag, note, print_json, print_table, write_file
from heatloop.design import Appraisal, TuneOptions, Tuning, appraise, compare, guard, tune
from heatloop.design.rules import is_read_off
from heatloop.design.verdict import verdict_on
from heatloop.reports.tuning_tables import (
    comparison_table,
    controller_rows,
    figure_rows,
    pole_text,
    sweep_table,
)
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import PlantModel


def add_tune_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--period", type=positive, required=True, metavar="S", help="the sample period, s")
    parser.add_argument(
        "--compare", action="store_true", help="also tabulate every method that suits the plant"
    )
    parser.add_argument("--report", type=Path, metavar="FILE", help="write an HTML report with plots")
    add_json_flag(parser)
    add_plant_flags(parser)
    add_option_flags(parser)


def run_tune(args: argparse.Namespace) -> int:
    options = options_from_flags(args)
    names_plant = any(
        each is not None for each in (args.plant, args.model_file, args.gain, args.lag, args.delay)
    )
    if is_read_off(options) and not (names_plant or args.compare or args.report):
        _show_tuning(args, Appraisal(tune(None, args.period, options), None), None)
        return 0
    model = plant_from_flags(args)
    if options.at is not None:  # The figures and the report are for the temperature of the design.
        model = model.at(options.at)
    chosen = appraise(model, tune(model, args.period, options))
    others = _compare(model, args.period, options) if args.compare else []
    if args.report:
        from heatloop.reports.tuning import tuning_report

        rest = [each for each in others if each.tuning.method != options.method]
        write_file(args.report, tuning_report(model, [chosen, *rest]))
    _show_tuning(args, chosen, model, others)
    return 0


def _compare(model: PlantModel, period: float, options: TuneOptions) -> list[Appraisal]:
    appraisals, left_out = compare(model, period, options)
    for method, why in left_out.items():
        note(f"left out {method}: {why}")
    return appraisals


def _show_tuning(
    args: argparse.Namespace,
    chosen: Appraisal,
    model: PlantModel | None,
    others: list[Appraisal] | None = None,
) -> None:
    note_on(chosen.tuning)
    if args.json:
        comparison = {"comparison": [each.summary() for each in others]} if others else {}
        print_json({"version": FILE_VERSION, **chosen.summary(), **comparison})
    elif others:
        print_table(*comparison_table(others))
    else:
        rows = controller_rows(chosen.tuning.controller, model) + (
            figure_rows(model, chosen) if model else []
        )
        print_table(["method", chosen.tuning.method, ""], rows)


def note_on(tuning: Tuning) -> None:
    for each in tuning.notes:
        note(f"note: {each}")
    for problem in tuning.verdict.problems:
        note(
            f"warning: {problem}"
            + ("" if tuning.verdict.allowed else ", so the guard would refuse this controller")
        )


def add_analyze_arguments(parser: argparse.ArgumentParser) -> None:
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


def run_analyze(args: argparse.Namespace) -> int:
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
