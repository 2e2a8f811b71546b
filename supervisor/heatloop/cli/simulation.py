"""`heatloop simulate` and `preview`: the edge's own law on a simulated plant, for a step or a program."""

import argparse
import json
import math
from collections.abc import Callable
from pathlib import Path

from heatloop.analysis import SignalStep, simulate, step_figures
from heatloop.analysis.programs import ProgramPreview, preview_program
from heatloop.cli.flags.controller import (
    add_controller_flags,
    add_option_flags,
    controller_from_flags,
    options_from_flags,
    required_period,
)
from heatloop.cli.flags.files import PROGRAM_FILE_HELP, load_program
from heatloop.cli.flags.plant import add_plant_flags, plant_from_flags
from heatloop.cli.flags.values import bounded, finite, flag_name, positive
from heatloop.cli.output import add_json_flag, note, print_json, print_table, write_file
from heatloop.cli.tuning import note_on
from heatloop.design import Tuning, guard, tune
from heatloop.design.laws.search import for_the_edge
from heatloop.reports.tuning_tables import run_rows
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import Controller, FeedforwardSpec, PidSpec, ThermalSpec
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import Program
from heatloop_edge.temperatures import difference, rate, temperature

_WORKING_TEMPERATURE = "--working-temperature"  # In `simulate`, --at is taken for the time of the step.
_not_negative, _kelvins = bounded(finite, allows_zero=True), bounded(difference, allows_zero=True)


def add_simulate_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--period", type=positive, metavar="S", help="the sample period, s")
    parser.add_argument("--report", type=Path, metavar="FILE", help="write an HTML report with a plot")
    add_json_flag(parser)
    add = parser.add_argument_group("the run").add_argument
    add("--from", dest="start", type=temperature, required=True, metavar="T0", help="the loop rests here, °C")
    add("--to", dest="target", type=temperature, metavar="T1", help="the new setpoint (default: no change)")
    add(
        "--at",
        type=_not_negative,
        default=0.0,
        metavar="S",
        help="when it changes; laws may look ahead to it",
    )
    add("--ramp", type=bounded(rate), metavar="RATE", help="ramp the setpoint: K/s, or as 3K/min or 300F/h")
    add("--duration", type=positive, metavar="S", help="default: until the loop rests")
    add("--load", type=finite, default=0.0, metavar="U", help="an unmeasured load step, as heater output")
    add("--load-at", type=_not_negative, default=0.0, metavar="S", help="when the load comes")
    add(
        "--disturb",
        type=_signal_step,
        action="append",
        default=[],
        metavar="NAME=VALUE[@S]",
        help="step a measured signal of the plant, such as flow=0.3@600; may be repeated",
    )
    add = parser.add_argument_group("the simulated plant").add_argument
    add("--input-range", type=finite, nargs=2, metavar=("LOW", "HIGH"), help="default: the model's, if any")
    add(
        "--input-rate",
        type=positive,
        default=math.inf,
        metavar="RATE",
        help="the heater output's fastest change, a second",
    )
    add(
        "--noise",
        type=_kelvins,
        nargs="?",
        default=0.0,
        metavar="K",
        help="sensor noise; alone, the plant's own",
    )
    add("--quantisation", type=_kelvins, metavar="K", help="the sensor's smallest step")
    add("--seed", type=int, default=0, help="for the noise")
    for name, what in (("gain", "gain"), ("lags", "time constants"), ("delay", "dead time")):
        add(f"--{name}-factor", type=positive, default=1.0, metavar="F", help=f"its {what} over the model's")
    add_plant_flags(parser)
    add_controller_flags(parser)
    add_option_flags(parser, at=_WORKING_TEMPERATURE)


def run_simulate(args: argparse.Namespace) -> int:
    model = plant_from_flags(args)
    if args.input_range:
        if args.input_range[0] >= args.input_range[1]:
            raise InputError("--input-range must be the least heater output, then the most")
        model = model.model_copy(update={"input_range": tuple(args.input_range)})
    target = args.start if args.target is None else args.target
    tuning = _tuning(model, args)
    if isinstance(tuning.controller, ThermalSpec):
        model = model.at(tuning.controller.thermal.temperature)
    response = simulate(
        args.plant or model,
        tuning.controller,
        start=args.start,
        target=_ramp(args.start, target, args.at, args.ramp) if args.ramp else target,
        step_time=args.at + (abs(target - args.start) / args.ramp if args.ramp else 0.0),
        duration=args.duration,
        load=args.load,
        load_time=args.load_at,
        signals=args.disturb,
        input_range=model.input_range,
        input_rate=args.input_rate,
        noise=args.noise,
        quantisation=args.quantisation if args.noise is None else args.quantisation or 0.0,
        seed=args.seed,
        gain=args.gain_factor,
        lags=args.lags_factor,
        delay=args.delay_factor,
    )
    figures = step_figures(response)
    if args.report:
        from heatloop.reports.tuning import simulation_report

        write_file(args.report, simulation_report(model, tuning, response, figures))
    note_on(tuning)
    if getattr(tuning.controller, "warmup", None) and not model.input_range:
        note("note: this plant's heater has no limits, so there is no warm-up: give --input-range for one")
    if figures.settling is None:
        note(f"note: it has not settled when the run ends, after {response.time[-1]:g} s (see --duration)")
    for output in dict.fromkeys((args.start, target)):
        _warn_if_out_of_reach(model.scaled(gain=args.gain_factor), output)
    if args.json:
        # Every number is finite already, and print_json would take seconds to check a long run.
        rest = {"figures": figures.summary(), "controller": tuning.controller.model_dump(mode="json")}
        print(json.dumps(response.summary() | rest, allow_nan=False), flush=True)
    else:
        print_table(["duration", f"{response.time[-1]:g}", "s"], run_rows(model, figures))
    return 0


def _tuning(model: PlantModel, args: argparse.Namespace) -> Tuning:
    controller, options = controller_from_flags(args, args.period), options_from_flags(args)
    if controller is None:
        return tune(model, required_period(args.period), options)
    if options.model_fields_set:
        name = min(options.model_fields_set)
        flag = _WORKING_TEMPERATURE if name == "at" else flag_name(name)
        raise InputError(f"{flag} asks for a design, but the controller is given already")
    return Tuning(controller, controller.kind, guard(model, controller))


def _ramp(start: float, target: float, at: float, rate: float) -> Callable[[float], float]:
    size = abs(target - start)
    return lambda time: start + math.copysign(min(max(time - at, 0.0) * rate, size), target - start)


def _warn_if_out_of_reach(model: PlantModel, temperature: float) -> None:
    needed = model.steady_input(temperature)
    if model.input_range and not model.input_range[0] <= round(needed, 9) <= model.input_range[1]:
        note(
            f"warning: holding {temperature:g} °C needs a heater output of {needed:.4g}, "
            "which is outside its range"
        )


def _signal_step(text: str) -> SignalStep:
    name, equals, rest = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE or NAME=VALUE@SECONDS")
    value, _, time = rest.partition("@")
    return SignalStep(name, finite(value), _not_negative(time or "0"))


def add_preview_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("program", type=Path, metavar="FILE", help=PROGRAM_FILE_HELP)
    add("--period", type=positive, metavar="S", help="seconds between the controller's samples")
    add("--from", dest="start", type=temperature, metavar="T0", help="°C at the start (default: unheated)")
    add("--max-input", type=positive, metavar="U", help="full power, if the model does not say")
    add("--report", type=Path, metavar="FILE.html")
    add_json_flag(parser)
    add_plant_flags(parser)
    add_controller_flags(parser)


def run_preview(args: argparse.Namespace) -> int:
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
    lines = [
        _program_outcome(preview),
        *([_look_ahead_benefit(errors, preview, program.unit)] if errors else []),
    ]
    if args.json:
        print_json(preview.summary() | {"look_ahead": errors} | preview.response.summary())
    else:
        print("\n".join(lines))
    if args.report:
        from heatloop.reports.program import program_report  # Matplotlib is slow to load.

        write_file(args.report, program_report(args.program.name, preview, lines, model.input_unit))
    return 0


def _ramp_errors(
    program: Program, model: PlantModel, controller: Controller, start: float | None, preview: ProgramPreview
) -> dict[str, float] | None:
    """Return the largest error on ramps (K) with and without look-ahead, if they can be compared."""
    if preview.ramp_error is None:
        return None
    ahead: float | None = preview.ramp_error
    blind = ahead
    if not isinstance(controller, PidSpec) or controller.warmup:
        blind = preview_program(program, model, controller, start=start, look_ahead=False).ramp_error
    if blind == ahead:  # This law does not look ahead, so the preview shows what it would gain by that.
        settings = {"period": controller.period, "controller": controller, "model": for_the_edge(model)}
        try:
            ahead = preview_program(program, model, parse(FeedforwardSpec, settings), start=start).ramp_error
        except InputError:  # Some laws, such as on/off, take no feedforward.
            return None
    return None if ahead is None or blind is None else {"with": ahead, "without": blind}


def _look_ahead_benefit(errors: dict[str, float], preview: ProgramPreview, unit: str) -> str:
    ahead, blind = (f"{errors[key] * (1.8 if unit == 'F' else 1):.2f} °{unit}" for key in ("with", "without"))
    if errors["with"] == preview.ramp_error:
        return (
            f"It follows ramps within {ahead}; without the coming setpoint fed forward it would be {blind}."
        )
    return (
        f"It follows ramps within {blind}; with the coming setpoint fed forward it would be {ahead}. "
        "The default of `heatloop tune` does that."
    )


def _program_outcome(preview: ProgramPreview) -> str:
    hours, minutes = divmod(round(preview.duration / 60), 60)
    ending = "ends" if preview.is_finished else "is cut short"
    peak = preview.response.output.max()
    return f"The program {ending} after {hours} h {minutes} min, and peaks at {peak:.1f} °C."
