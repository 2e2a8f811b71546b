"""A loop's response to a small setpoint step and a small load step, away from every limit."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from heatloop.analysis.figures import StepFigures, step_figures
from heatloop.analysis.simulation import Response, simulate
from heatloop.analysis.stability import margins
from heatloop_edge.protocol.controllers import ControllerSpec, FeedforwardSpec, MpcSpec, PidSpec
from heatloop_edge.protocol.models import PlantModel

# The steps move the temperature by this many K, which is little enough for a curve to be straight.
_SMALL = 0.01
_SAMPLES_A_RADIAN = 300  # A resampled PID gets this many samples for each radian at the crossover frequency.
_FLAT = 2e-4  # A run ends flat if its last third moves by less than this share of its largest error.
_OFFSET = 2e-3  # A flat end with more than this share of the largest error is a lasting offset.


@dataclass(frozen=True)
class Steps:
    """Changes from rest, scaled to a setpoint step of 1 K and to a load step of one unit of heater output."""

    setpoint: Response
    load: Response
    setpoint_figures: StepFigures
    load_figures: StepFigures


def steps_summary(steps: Steps | None) -> dict[str, Any]:
    if steps is None:
        return {key: dict.fromkeys(each.name for each in fields(StepFigures)) for key in ("step", "load")}
    return {"step": steps.setpoint_figures.summary(), "load": steps.load_figures.summary()}


def unit_steps(model: PlantModel, controller: ControllerSpec, *, continuous: bool = False) -> Steps:
    """Simulate both steps of a stable loop.

    A continuous or very finely sampled PID is stepped at a longer period that gives the same response.
    """
    # Feedforward has no part, since neither step is a ramp or a measured disturbance.
    while isinstance(controller, FeedforwardSpec):
        controller = controller.controller
    if isinstance(controller, PidSpec):  # Neither step is large enough for a warm-up.
        controller = controller.model_copy(update={"warmup": None})
    if isinstance(controller, PidSpec) and controller.average == 1:
        crossover = margins(model, controller, continuous=continuous).crossover
        scale = model.response_time if math.isnan(crossover) else 1 / crossover
        period = max(scale / _SAMPLES_A_RADIAN, model.delay / 50_000)
        if continuous or period > 2 * controller.period:
            return _resampled_steps(model, controller, 0.0 if continuous else controller.period, period)
    return _steps(model, controller)


def _steps(model: PlantModel, controller: ControllerSpec) -> Steps:
    low, high = model.input_range or (0.0, 0.0)
    rest = model.offset if model.integrators else model.steady_output((low + high) / 2)
    rest = model.thermal.temperature if model.thermal else rest
    if isinstance(controller, MpcSpec):
        controller = controller.model_copy(update={"soft_min": None, "soft_max": None})
    push = _SMALL / (abs(model.gain) * max(model.response_time, controller.period) ** model.integrators)

    def scaled(target: float, load: float) -> tuple[Response, StepFigures]:
        run = simulate(
            model, controller, start=rest, target=rest + target, load=load, input_range=(-math.inf, math.inf)
        )
        size = target or load
        run = replace(
            run,
            **{key: (getattr(run, key) - rest) / size for key in ("setpoint", "output", "measured")},
            input=(run.input - run.input_before) / size,
            input_before=0.0,
        )
        errors = np.abs(run.setpoint - run.output)
        ends_flat = np.ptp(errors[2 * len(errors) // 3 :]) <= _FLAT * errors.max()
        # Without integral action the offset stays, so the IAE grows without end.
        if ends_flat and errors[-1] > _OFFSET * errors.max():
            return run, replace(step_figures(run, final=float(run.output[-1])), iae=math.inf)
        figures = step_figures(run)
        # A run that was cut short holds only a part of the integral.
        return run, replace(figures, iae=math.nan) if figures.settling is None else figures

    (setpoint, setpoint_figures), (load, load_figures) = scaled(_SMALL, 0.0), scaled(0.0, push)
    return Steps(setpoint, load, setpoint_figures, load_figures)


def _resampled_steps(model: PlantModel, pid: PidSpec, own_period: float, period: float) -> Steps:
    # The hold and each backward difference lag by half a period. What the longer period adds to that is taken
    # off the dead time and the derivative filter first.
    lag = (period - own_period) / 2
    steps = _steps(
        model.without_thermal().model_copy(update={"delay": max(model.delay - lag, 0.0)}),
        pid.model_copy(update={"period": period, "tf": max(pid.tf - lag, 0.0)}),
    )
    if pid.setpoint_filter or not pid.td * pid.c:
        return steps
    # The kick of the derivative is over too soon for the longer period to catch its top.
    kick = pid.kp * (pid.b + pid.c * pid.td / (pid.tf + own_period) if pid.tf + own_period else math.inf)
    peak = max(kick, steps.setpoint_figures.peak_input, key=abs)
    return replace(steps, setpoint_figures=replace(steps.setpoint_figures, peak_input=peak))
