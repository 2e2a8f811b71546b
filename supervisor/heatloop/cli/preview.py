"""`heatloop preview`"""

import argparse
from pathlib import Path

from heatloop.analysis.programs import ProgramPreview, preview_program
from heatloop.cli.flags.controller import add_controller_flags, controller_from_flags, required_period
from heatloop.cli.flags.numbers import finite, positive
from heatloop.cli.flags.plant import add_plant_flags, plant_from_flags
from heatloop.cli.flags.program import PROGRAM_FILE_HELP, load_program
from heatloop.cli.output import add_json_flag, note, print_json, write_file
from heatloop.design import tune
from heatloop.design.laws.search import for_the_edge
from heatloop.reports.program import program_report
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import Controller, FeedforwardSpec, PidSpec
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import Program


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("program", type=Path, metavar="FILE", help=PROGRAM_FILE_HELP)
    add("--period", type=positive, metavar="S", help="seconds between the controller's samples")
    add("--from", dest="start", type=finite, metavar="T0", help="°C at the start (default: unheated)")
    add("--max-input", type=positive, metavar="U", help="full power, if the model does not say")
    add("--report", type=Path, metavar="FILE.html")
    add_json_flag(parser)
    add_plant_flags(parser)
    add_controller_flags(parser)


def run(args: argparse.Namespace) -> int:
    program, model = load_program(args.program), plant_from_flags(args)
    if args.max_input or not model.input_range:
        if not args.max_input:
            note("The model does not say what full power is: taking 100. --max-input sets it.")
        model = model.model_copy(update={"input_range": (0.0, args.max_input or 100.0)})
    controller = (
        controller_from_flags(args, args.period) or tune(model, required_period(args.period)).controller
    )
    preview = preview_program(program, model, controller, start=args.start)
    for step, text in preview.warnings:
        note(f"warning: step {step}: {text}")
    errors = _ramp_errors(program, model, controller, args.start, preview)
    lines = [_verdict(preview), *([_gain(errors, preview, program.unit)] if errors else [])]
    if args.json:
        print_json(preview.summary() | {"look_ahead": errors} | preview.response.summary())
    else:
        print("\n".join(lines))
    if args.report:
        write_file(args.report, program_report(args.program.name, preview, lines, model.input_unit))
    return 0


def _ramp_errors(
    program: Program, model: PlantModel, controller: Controller, start: float | None, preview: ProgramPreview
) -> dict[str, float] | None:
    """The largest error on ramps with the coming setpoint and without; None if there is no comparison."""
    if preview.ramp_error is None:
        return None
    ahead: float | None = preview.ramp_error
    blind = ahead
    if not isinstance(controller, PidSpec) or controller.warmup:
        blind = preview_program(program, model, controller, start=start, look_ahead=False).ramp_error
    if blind == ahead:  # this law does not look ahead: show what it would gain
        settings = {"period": controller.period, "controller": controller, "model": for_the_edge(model)}
        try:
            ahead = preview_program(program, model, parse(FeedforwardSpec, settings), start=start).ramp_error
        except InputError:  # as on/off, which takes no feedforward
            return None
    return None if ahead is None or blind is None else {"with": ahead, "without": blind}


def _gain(errors: dict[str, float], preview: ProgramPreview, unit: str) -> str:
    ahead, blind = (f"{errors[key] * (1.8 if unit == 'F' else 1):.2f} °{unit}" for key in ("with", "without"))
    if errors["with"] == preview.ramp_error:
        return (
            f"It follows ramps within {ahead}; without the coming setpoint fed forward it would be {blind}."
        )
    return (
        f"It follows ramps within {blind}; with the coming setpoint fed forward it would be {ahead}. "
        "The default of `heatloop tune` does that."
    )


def _verdict(preview: ProgramPreview) -> str:
    hours, minutes = divmod(round(preview.duration / 60), 60)
    ending = "ends" if preview.is_finished else "is cut short"
    peak = preview.response.output.max()
    return f"The program {ending} after {hours} h {minutes} min, and peaks at {peak:.1f} °C."
