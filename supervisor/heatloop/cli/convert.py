"""`heatloop convert`: a PID's gains in every form."""

import argparse
from pathlib import Path

from heatloop.cli.flags.controller import load_controller
from heatloop.cli.flags.values import positive, reader_for
from heatloop.cli.output import add_json_flag, note, print_json, print_table
from heatloop.design.forms import PID_FORMS, from_form, to_form
from heatloop.reports.thermal import pid_at
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import PidSpec, ThermalSpec
from heatloop_edge.temperatures import temperature

_GAINS = {
    "kp": "proportional gain: heater output for each K",
    "ti": "integral time, s",
    "td": "derivative time, s",
    "ki": "integral gain, 1/s",
    "kd": "derivative gain, s",
    "band": "proportional band, K",
    "q0": "weight of the present error",
    "q1": "weight of the last error",
    "q2": "weight of the error before that",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--from", dest="source", choices=PID_FORMS, help="default: the first form that has the gains given")
    add("--to", dest="target", choices=PID_FORMS, help="default: every form")
    add("--period", type=positive, metavar="S", help="the sample period, for the incremental form")
    add(
        "--input-span",
        type=positive,
        default=100.0,
        metavar="U",
        help="the heater output's range, for the band (default 100)",
    )
    add(
        "--controller-file",
        type=Path,
        metavar="FILE",
        help="a PID or a thermal law that tune --json wrote, in place of gains",
    )
    add(
        "--at",
        type=temperature,
        metavar="T",
        help="of a thermal law: the gains at this °C (default: its own)",
    )
    add = parser.add_argument_group("gains", "Give those of one form.").add_argument
    for name, meaning in _GAINS.items():
        add(f"--{name}", type=reader_for(meaning), metavar="X", help=meaning)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    given = {name: value for name in _GAINS if (value := getattr(args, name)) is not None}
    if args.controller_file:
        if given or args.source:
            raise InputError("--controller-file holds the gains and their form: give neither beside it")
        pid = _load_pid(args.controller_file, args.period, args.at)
        given = {name: value for name in PID_FORMS["ideal"] if (value := getattr(pid, name))}
        args.source, args.period = "ideal", pid.period
        for each in _left_out(pid):
            note(f"note: no form holds {each}")
    elif args.at is not None:
        raise InputError("--at needs a --controller-file with a thermal law")
    fitting = [form for form, names in PID_FORMS.items() if given.keys() <= set(names)]
    if not given or not (args.source or fitting):
        choices = "; ".join(f"{form}: --{' --'.join(names)}" for form, names in PID_FORMS.items())
        raise InputError(f"give the gains of one form ({choices}), or --controller-file")
    gains = from_form(args.source or fitting[0], given, period=args.period, input_span=args.input_span)
    forms: dict[str, dict[str, float | None] | None] = {}
    for form in [args.target] if args.target else PID_FORMS:
        try:
            forms[form] = to_form(form, *gains, period=args.period, input_span=args.input_span)
        except InputError as error:
            if args.target:
                raise
            forms[form] = None
            note(f"note: {error}")
    if args.json:
        print_json(forms)
    else:
        # Seven digits are shown, since q0, q1 and q2 nearly cancel.
        rows = [
            [
                form,
                *(
                    f"{name} {'none' if value is None else format(value + 0.0, '.7g')}"
                    for name, value in values.items()
                ),
            ]
            for form, values in forms.items()
            if values
        ]
        print_table(["form", "gains", "", ""], rows)
    return 0


def _load_pid(path: Path, period: float | None, at: float | None) -> PidSpec:
    controller = load_controller(path, period)
    if isinstance(controller, ThermalSpec):
        at = controller.thermal.temperature if at is None else at
        note(f"note: these are the gains of the thermal law's PID at {at:g} °C")
        if not isinstance(controller.controller, PidSpec):
            note("note: no form holds its gains at other temperatures: --at T gives them")
        note(
            "note: no form holds its model, which plans the warm-up, the steady heater output and ramps. "
            "Alone, these gains overshoot after a setpoint step: `heatloop tune --plain` gives gains for that"
        )
        return pid_at(controller, at)
    if at is not None:
        raise InputError(f"--at needs a thermal law, and {path} holds a controller of kind {controller.kind}")
    if not isinstance(controller, PidSpec):
        raise InputError(f"{path} holds a controller of kind {controller.kind}: only a PID has these forms")
    return controller


def _left_out(pid: PidSpec) -> list[str]:
    """Say what the gains alone do not carry into another controller, and what to do about it."""
    parts = [
        (pid.td and pid.tf, f"the derivative filter tf = {pid.tf:.4g} s: without one, more noise passes"),
        (
            pid.b != 1 or (pid.td and pid.c != 1),
            f"the setpoint weights b = {pid.b:g} and c = {pid.c:g}: other weights change the overshoot",
        ),
        (
            pid.setpoint_filter,
            f"the setpoint filter of {pid.setpoint_filter:.4g} s: if the other controller has none, "
            "`heatloop tune --overshoot X` gives gains that need none",
        ),
        (pid.filter, f"the measurement filter of {pid.filter:.4g} s: without it, more noise passes"),
        (pid.average > 1, f"the moving average of {pid.average} samples: without it, more noise passes"),
        (pid.warmup, "the warm-up and the feedforward of ramps, which need the edge's model"),
    ]
    return [text for is_used, text in parts if is_used]
