"""Plant models from logs, with how far to trust them."""

from heatloop.identify.identification import identify
from heatloop.identify.nonlinearity import Directions
from heatloop.identify.result import Doubt, Fit, Identification, NoInformation, Validation
from heatloop.identify.static import StaticCharacteristic, static_characteristic
from heatloop.identify.structures import MODELS, structure_of
from heatloop.identify.validation import validate
from heatloop.model_file import load_model, save_model

__all__ = [
    "MODELS",
    "Directions",
    "Doubt",
    "Fit",
    "Identification",
    "NoInformation",
    "StaticCharacteristic",
    "Validation",
    "identify",
    "load_model",
    "save_model",
    "static_characteristic",
    "structure_of",
    "validate",
]
