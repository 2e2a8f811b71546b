"""What a controller will do on a plant: stability, margins and responses."""

from heatloop.analysis.figures import StepFigures, step_figures
from heatloop.analysis.loops import sampled_polynomials
from heatloop.analysis.poles import closed_loop_poles
from heatloop.analysis.robustness import Variation, robustness_sweep
from heatloop.analysis.simulation import Response, SignalStep, simulate
from heatloop.analysis.stability import Margins, NoLinearForm, margins
from heatloop.analysis.steps import Steps, unit_steps

__all__ = [
    "Margins",
    "NoLinearForm",
    "Response",
    "SignalStep",
    "StepFigures",
    "Steps",
    "Variation",
    "closed_loop_poles",
    "margins",
    "robustness_sweep",
    "sampled_polynomials",
    "simulate",
    "step_figures",
    "unit_steps",
]
