"""Controller design, and the guard that every controller passes before it reaches a loop."""

from heatloop.design.comparison import Appraisal, appraise, compare
from heatloop.design.forms import PID_FORMS, from_form, to_form
from heatloop.design.laws import cascade_model, schedule_from_models
from heatloop.design.options import TuneOptions
from heatloop.design.tuning import METHODS, Tuning, tune
from heatloop.design.verdict import Verdict, guard

__all__ = [
    "METHODS",
    "PID_FORMS",
    "Appraisal",
    "TuneOptions",
    "Tuning",
    "Verdict",
    "appraise",
    "cascade_model",
    "compare",
    "from_form",
    "guard",
    "schedule_from_models",
    "to_form",
    "tune",
]
