"""Plant models from logs, with how far to trust them."""

from heatloop.identify.diagnosis.nonlinearity import Directions
from heatloop.identify.diagnosis.static import StaticCharacteristic, static_characteristic
from heatloop.identify.identification import identify
from heatloop.identify.linear.structures import MODELS, structure_of
from heatloop.identify.methods.arx import Arx, fit_arx
from heatloop.identify.methods.correction import (
    CorrectionFit,
    CorrectionModel,
    fit_correction_model,
    load_correction_model,
)
from heatloop.identify.methods.physical import tanks_model, vessel_model
from heatloop.identify.methods.sampling import difference_equation, suggest_period
from heatloop.identify.methods.step_response import StepMethods, maximum_reduced_error, step_methods
from heatloop.identify.result import Doubt, Fit, Identification, NoInformation, Validation
from heatloop.identify.validation import validate
from heatloop.model_file import load_model, save_model

__all__ = [
    "MODELS",
    "Arx",
    "CorrectionFit",
    "CorrectionModel",
    "Directions",
    "Doubt",
    "Fit",
    "Identification",
    "NoInformation",
    "StaticCharacteristic",
    "StepMethods",
    "Validation",
    "difference_equation",
    "fit_arx",
    "fit_correction_model",
    "identify",
    "load_correction_model",
    "load_model",
    "maximum_reduced_error",
    "save_model",
    "static_characteristic",
    "step_methods",
    "structure_of",
    "suggest_period",
    "tanks_model",
    "validate",
    "vessel_model",
]
