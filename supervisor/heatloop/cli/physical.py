"""heatloop physical: a model from volumes and flow, or from heat capacity and loss."""

import argparse
from pathlib import Path

from heatloop.cli.flags.numbers import finite
from heatloop.cli.output import add_json_flag, print_json
from heatloop.identify import save_model, tanks_model, vessel_model
from heatloop.identify.tables import formula

_FLAGS = {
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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True)
    tanks = kinds.add_parser("tanks", help="stirred tanks in series, heated in the first")
    tanks.add_argument(
        "--volume", type=finite, action="append", required=True, metavar="X", help="m³; one for each tank"
    )
    vessel = kinds.add_parser("vessel", help="one stirred vessel that loses heat")
    for each, flags in zip((tanks, vessel), _FLAGS.values(), strict=True):
        for name, meaning in flags.items():
            each.add_argument(f"--{name}", type=finite, required=name in _REQUIRED, metavar="X", help=meaning)
        each.add_argument("--save", type=Path, metavar="FILE", help="write the model, for --model-file")
        add_json_flag(each)


def run(args: argparse.Namespace) -> int:
    names = (flag.replace("-", "_") for flag in _FLAGS[args.kind])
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
