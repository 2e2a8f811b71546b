"""`heatloop tune`: design a controller, or compare every method."""

import argparse
from pathlib import Path

from heatloop.cli.flags.controller import FILE_VERSION
from heatloop.cli.flags.numbers import positive
from heatloop.cli.flags.options import add_option_flags, options_from_flags
from heatloop.cli.flags.plant import add_plant_flags, plant_from_flags
from heatloop.cli.output import add_json_flag, note, print_json, print_table, write_file
from heatloop.design import Appraisal, TuneOptions, Tuning, appraise, compare, tune
from heatloop.design.rules import is_read_off
from heatloop.reports.tuning_tables import comparison_table, controller_rows, figure_rows
from heatloop_edge.protocol.models import PlantModel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--period", type=positive, required=True, metavar="S", help="the sample period, s")
    parser.add_argument(
        "--compare", action="store_true", help="also tabulate every method that suits the plant"
    )
    parser.add_argument("--report", type=Path, metavar="FILE", help="write an HTML report with plots")
    add_json_flag(parser)
    add_plant_flags(parser)
    add_option_flags(parser)


def run(args: argparse.Namespace) -> int:
    options = options_from_flags(args)
    names_plant = any(
        each is not None for each in (args.plant, args.model_file, args.gain, args.lag, args.delay)
    )
    if is_read_off(options) and not (names_plant or args.compare or args.report):
        _show(args, Appraisal(tune(None, args.period, options), None), None)
        return 0
    model = plant_from_flags(args)
    if options.at is not None:  # the figures and the report are for the temperature of the design
        model = model.at(options.at)
    chosen = appraise(model, tune(model, args.period, options))
    others = _compare(model, args.period, options) if args.compare else []
    if args.report:
        from heatloop.reports.tuning import tuning_report

        rest = [each for each in others if each.tuning.method != options.method]
        write_file(args.report, tuning_report(model, [chosen, *rest]))
    _show(args, chosen, model, others)
    return 0


def _compare(model: PlantModel, period: float, options: TuneOptions) -> list[Appraisal]:
    appraisals, left_out = compare(model, period, options)
    for method, why in left_out.items():
        note(f"left out {method}: {why}")
    return appraisals


def _show(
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
        rows = controller_rows(chosen.tuning.controller) + (figure_rows(model, chosen) if model else [])
        print_table(["method", chosen.tuning.method, ""], rows)


def note_on(tuning: Tuning) -> None:
    for each in tuning.notes:
        note(f"note: {each}")
    for problem in tuning.verdict.problems:
        note(
            f"warning: {problem}"
            + ("" if tuning.verdict.allowed else ", so the guard would refuse this controller")
        )
