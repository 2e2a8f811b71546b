"""The flags that name a plant: a reference plant, a model file, or its figures."""

import argparse
from pathlib import Path

from heatloop.cli.flags.files import load_model_and_warn
from heatloop.cli.flags.values import finite, flag_name, positive
from heatloop_edge.errors import InputError
from heatloop_edge.plants.catalogue import PLANT_CHOICES, reference_model
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.temperatures import temperature

_FIGURES = ("lag", "delay", "integrating", "lead", "resonance", "offset")


def add_plant_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "plant", "Give --plant, --model-file, or --gain with the figures below."
    )
    add = group.add_argument
    add("--plant", metavar="NAME", help=f"a reference plant: {PLANT_CHOICES}")
    add("--model-file", type=Path, metavar="FILE", help="what identify wrote with --save or --json")
    add("--gain", type=finite, metavar="K", help="K for each unit of heater output; K/s with --integrating")
    add("--lag", type=positive, action="append", metavar="T", help="a time constant, s; repeat for more")
    add("--delay", type=finite, metavar="L", help="dead time, s")
    add(
        "--integrating",
        action="count",
        help="the temperature ramps instead of settling; twice for a double integrator",
    )
    add(
        "--lead",
        type=finite,
        metavar="T",
        help="time constant of a zero, s; negative for an inverse response",
    )
    add("--resonance", type=positive, nargs=2, metavar=("T", "ZETA"), help="1/(T²s² + 2 ZETA T s + 1)")
    add("--offset", type=temperature, metavar="C", help="the temperature with the heater off, °C (default 0)")


def plant_from_flags(args: argparse.Namespace) -> PlantModel:
    sources = [flag_name(name) for name in ("plant", "model_file", "gain") if getattr(args, name) is not None]
    figures = [flag_name(name) for name in _FIGURES if getattr(args, name) is not None]
    if not sources:
        raise InputError("name the plant: --plant NAME, --model-file FILE, or --gain K --lag T [--delay L]")
    if len(sources) > 1 or (figures and args.gain is None):
        first, second = (sources + figures)[:2]
        raise InputError(f"{first} and {second} each describe the plant: give only one")
    if args.plant is not None:
        return reference_model(args.plant)
    if args.model_file is not None:
        return load_model_and_warn(args.model_file)
    if not (args.lag or args.integrating or args.resonance):
        raise InputError("--gain needs --lag, --resonance or --integrating")
    swing = args.resonance and {"time_constant": args.resonance[0], "damping": args.resonance[1]}
    model = {
        "gain": args.gain,
        "lags": sorted(args.lag or (), reverse=True),
        "delay": args.delay or 0.0,
        "integrators": args.integrating or 0,
        "lead": args.lead or 0.0,
        "resonance": swing,
        "offset": args.offset or 0.0,
    }
    return parse(PlantModel, model)
