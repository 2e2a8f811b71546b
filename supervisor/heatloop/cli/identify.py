"""heatloop identify: a model from log files or from a loop's history."""

import argparse
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from heatloop.cli.flags.log import add_log_flags, add_range_flags, log_from_flags, log_from_loop
from heatloop.cli.output import add_json_flag, note, print_json, print_table, write_file
from heatloop.formatting import cell_text
from heatloop.identify import (
    MODELS,
    Identification,
    StepMethods,
    fit_arx,
    fit_correction_model,
    identify,
    save_model,
    step_methods,
    tables,
)
from heatloop.identify.methods.step_response import STEP_METHODS
from heatloop.identify.validation import validate
from heatloop.logs.log import Floats, Log
from heatloop_edge.errors import InputError
from heatloop_edge.temperatures import temperature

_OTHER_METHODS = ("arx", *STEP_METHODS, "correction")


@dataclass(frozen=True)
class _Outcome:
    content: dict[str, Any]
    tables: Sequence[tables.ResultTable]
    drawn: Identification | StepMethods | Floats

    def summary(self) -> dict[str, Any]:
        return {"warnings": []} | self.content


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help="a log; several are fitted together")
    choices = (*MODELS, *_OTHER_METHODS)
    add(
        "--model",
        choices=choices,
        default="auto",
        metavar="NAME",
        help=", ".join(choices) + " (default auto)",
    )
    add(
        "--at",
        type=temperature,
        metavar="T",
        help="the working temperature, °C (default: the farthest that the log goes)",
    )
    add("--curve", action="store_true", help="put the static characteristic in front of the dynamics")
    add(
        "--orders",
        type=int,
        nargs="+",
        metavar="N",
        help="for arx: NA NB [NK] (default 2 2 and the best delay)",
    )
    add(
        "--validate", type=Path, action="append", default=[], metavar="FILE", help="try the model on this log"
    )
    add("--save", type=Path, metavar="FILE", help="write the model, for --model-file")
    add("--report", type=Path, metavar="FILE.html", help="write a page with the data, fit and residuals")
    add_json_flag(parser)
    add_log_flags(parser)
    add_range_flags(parser)


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    logs = [log_from_flags(path, args) for path in args.files]
    if args.loop:
        logs.append(replace(log_from_loop(args), input_before=args.input_before))
    # --input-before tells of the logs that are fitted, and not of those that test the model.
    other_flags = argparse.Namespace(**vars(args) | {"input_before": None})
    others = [log_from_flags(path, other_flags) for path in args.validate]
    for log in (*logs, *others):
        for line in log.notes:
            note(cell_text(f"{log.name}: {line}"))
    outcome = _identify(logs, others, args) if args.model in MODELS else _other_method(logs[0], args)
    if args.json:
        print_json(outcome.summary())
    else:
        for index, (title, header, rows) in enumerate(outcome.tables):
            print("\n" * bool(index) + title)
            print_table(header, rows)
    _write_files(logs, outcome, args)
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    if not args.files and not args.loop:
        raise InputError("give a log FILE, or --loop SITE/AGENT/LOOP")
    if args.orders and (args.model != "arx" or len(args.orders) not in (2, 3)):
        raise InputError("--orders takes NA NB [NK], and goes with --model arx")
    if args.model in _OTHER_METHODS and (
        args.curve or args.validate or len(args.files) + bool(args.loop) > 1
    ):
        raise InputError(f"--model {args.model} takes one log, and neither --curve nor --validate")
    if args.model in _OTHER_METHODS and args.at is not None:
        raise InputError(f"--model {args.model} takes no --at")
    if args.model in STEP_METHODS and args.disturbance:
        raise InputError(f"--model {args.model} takes no --disturbance")
    read = {path.resolve() for path in (*args.files, *args.validate)}
    written = [path.resolve() for path in (args.save, args.report) if path]
    if read & set(written) or len(set(written)) < len(written):
        raise InputError("--save and --report must each name a file of their own, not a log")


def _identify(logs: Sequence[Log], others: Sequence[Log], args: argparse.Namespace) -> _Outcome:
    result = identify(logs, args.model, curve=args.curve, validation=others, at=args.at)
    for line in result.notes:
        note(line)
    for doubt in result.warnings:
        note(cell_text(f"warning: {doubt.text} {doubt.cure}"))
    return _Outcome(result.summary(), list(tables.identification_tables(result)), result)


def _other_method(log: Log, args: argparse.Namespace) -> _Outcome:
    if args.model == "arx":
        arx = fit_arx(log, *args.orders or ())
        return _Outcome(arx.summary(), list(tables.arx_tables(arx)), arx.predicted)
    if args.model == "correction":
        fit = fit_correction_model(log)
        return _Outcome(fit.summary(), list(tables.correction_tables(fit)), fit.predicted)
    methods = step_methods(log)
    model = methods.fits[args.model].model
    content = {
        "model": model.model_dump(mode="json"),
        "structure": args.model,
        "fit": asdict(validate(model, log).fit),
        "methods": methods.summary(),
    }
    return _Outcome(content, list(tables.step_tables(methods)), methods)


def _write_files(logs: Sequence[Log], outcome: _Outcome, args: argparse.Namespace) -> None:
    if args.report:
        # Matplotlib is slow to load, so it is imported only for a report.
        from heatloop.reports.identification import identification_report, method_report

        if isinstance(outcome.drawn, Identification):
            write_file(args.report, identification_report(logs, outcome.drawn))
        else:
            write_file(args.report, method_report(logs[0], outcome.tables, outcome.drawn))
    if args.save:
        if args.model == "arx" and not outcome.content["model"]:
            raise InputError("this arx model has no continuous form that a model file could hold")
        save_model(args.save, outcome)
