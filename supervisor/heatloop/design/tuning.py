"""The entry point to every design method."""

from dataclasses import dataclass
from typing import Any

from heatloop.analysis import Margins
from heatloop.analysis.loops import check_scale
from heatloop.design.laws import LAW_METHODS, LawOptions, with_warmup
from heatloop.design.optimal import optimal_pid
from heatloop.design.options import TuneOptions
from heatloop.design.placement import pole_placement
from heatloop.design.rules import RULES
from heatloop.design.thermal import design_thermal, gains_over_the_range, optimal_pid_at, with_one_main_lag
from heatloop.design.verdict import Verdict, guard
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Period, Spec, parse
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.models import PlantModel

METHODS = ("optimal", *RULES, "pole-placement", *LAW_METHODS)


@dataclass(frozen=True)
class Tuning:
    controller: Controller
    method: str
    verdict: Verdict  # This is the guard's verdict on the model that was given.
    notes: tuple[str, ...] = ()

    @property
    def margins(self) -> Margins | None:
        """The margins, which are None without a model and for a law with no linear form."""
        return self.verdict.margins

    def summary(self) -> dict[str, Any]:
        verdict = self.verdict.summary()
        return {
            "method": self.method,
            "controller": self.controller.model_dump(mode="json"),
            "margins": verdict.pop("margins"),
            "guard": verdict,
            "notes": list(self.notes),
        }


class _Sampling(Spec):
    period: Period


def tune(model: PlantModel | None, period: float, options: TuneOptions | None = None) -> Tuning:
    """Design a controller that runs every `period` seconds. Rules on figures read off need no model."""
    options = options or TuneOptions()
    parse(_Sampling, {"period": period})
    if options.method not in METHODS:
        raise InputError(f"unknown method {options.method!r}: choose from {', '.join(METHODS)}")
    if model:
        model = model if options.at is None else _at(model, options.at)
        check_scale(model, period)
    controller, notes = _design(model, period, options)
    if unused := _unused(options):
        notes.append(f"{options.method} does not use {', '.join(unused)}")
    return Tuning(controller, options.method, guard(model, controller), tuple(notes))


def _at(model: PlantModel, temperature: float) -> PlantModel:
    if model.thermal is None:
        raise InputError("`at` needs a thermal model: any other is the same at every temperature")
    return model.at(temperature)


def _unused(options: TuneOptions) -> list[str]:
    bounds = ("ms", "preset", "input_noise", "noise_gain")
    used: tuple[str, ...] = (*bounds, "phase_margin", "overshoot", "terms", "warmup", "plain")
    if options.method in RULES:
        used = ("terms", *RULES[options.method].options)
    elif options.method == "pole-placement":
        used = (
            "pole",
            "response",
            "observer_pole",
            *(bounds if options.pole is options.response is None else ()),
        )
    elif options.method in LAW_METHODS:
        used += tuple(LawOptions.model_fields)
    return [name for name in options.model_dump(exclude_defaults=True) if name not in ("method", "at", *used)]


def _design(model: PlantModel | None, period: float, options: TuneOptions) -> tuple[Controller, list[str]]:
    if model and model.thermal:
        if options.method == "optimal" and options.warmup and not options.plain:
            return design_thermal(model, period, options)
        if options.method == "optimal":
            return optimal_pid_at(model, model.thermal.temperature, period, options)
        if options.method == "schedule" and not (
            options.operating_points or options.signal or options.stepwise
        ):
            return gains_over_the_range(model, period, options)
        model = model.without_thermal() if options.method in RULES else with_one_main_lag(model)
    if options.method in RULES:
        return RULES[options.method].design(model, period, options), []
    if model is None:
        raise InputError(
            f"{options.method} needs a model of the plant; only the rules work from figures read off"
        )
    if options.method == "pole-placement":
        return pole_placement(model, period, options)
    if options.method == "optimal":
        pid, notes = optimal_pid(model, period, options)
        return with_warmup(pid, model) if options.warmup and not options.plain else pid, notes
    design = LAW_METHODS[options.method]
    return design(model, period, options, lambda plant: optimal_pid(plant, period, options)[0]), []
