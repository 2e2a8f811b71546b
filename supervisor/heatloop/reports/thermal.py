"""The thermal model and the thermal law for people: what they come to at each temperature."""

from heatloop_edge.control.schedule import Schedule
from heatloop_edge.protocol.controllers import PidSpec, ThermalSpec
from heatloop_edge.protocol.models import PlantModel


def pid_at(law: ThermalSpec, temperature: float | None = None) -> PidSpec:
    """Return the PID inside the law at this temperature (°C), by default the working temperature."""
    if isinstance(law.controller, PidSpec):
        return law.controller
    return Schedule(law.controller).gains_for(law.thermal.temperature if temperature is None else temperature)


def holding_text(model: PlantModel) -> str:
    """Describe a thermal model by what an engineer can check against the heater itself."""
    assert model.thermal
    temperature = model.thermal.temperature
    output = f"{model.steady_input(temperature):.3g} {model.input_unit}".strip()
    return (
        f"a thermal model that rests at {model.thermal.ambient:.0f} °C, "
        f"and holds {temperature:g} °C with a heater output of {output}"
    )
