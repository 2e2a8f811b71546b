"""A heated biogas reactor, after the modified Hill model. Rates are per day, and concentrations in g/L.

Acidogens turn the feed's biodegradable solids into fatty acids, and methanogens turn those into methane.
"""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from heatloop_edge.devices import Device, Reading, SimulatedSettings
from heatloop_examples.simulation import OdeDevice

DAY = 86400.0
VOLUME = 250.0  # The reactor holds this many litres.
DILUTION = 0.18  # The feed replaces this share of the volume in a day.
FEED_SOLIDS = 0.25 * 30.2  # A quarter of the feed's volatile solids is biodegradable.
FEED_ACIDS = 0.69 * FEED_SOLIDS
# Bacteria die at 0.02 a day, and they stay in the reactor 2.9 times as long as the liquid does.
BIOMASS_LOSS = 0.02 + DILUTION / 2.9
# Each kind of bacteria grows at half its greatest rate at this concentration of its food.
SOLIDS_HALF_RATE, ACIDS_HALF_RATE = 15.5, 3.0
# The yields are the grams, or for methane the litres, that go with the growth of one gram of bacteria.
SOLIDS_USED, ACIDS_MADE, ACIDS_USED, METHANE_MADE = 3.89, 1.76, 31.7, 26.3

WATER_HEAT = 4200.0  # A litre of the contents takes this many J/K.
HEATER_WATTS = 200.0
WALL_LOSS = 2.3  # The wall passes this many W/K.
FEED_TEMPERATURE, AMBIENT = 15.0, 20.0


class BiogasSettings(SimulatedSettings):
    kind: Literal["biogas"] = "biogas"
    initial: float = Field(35.0, ge=25, le=60, description="It starts at rest at this temperature, °C.")

    def build(self, shared: dict[str, object], period: float) -> Device:
        return BiogasReactor(self.initial)


class BiogasReactor(OdeDevice):
    signals = ("methane", "solids", "acids", "acidogens", "methanogens")

    def __init__(self, temperature: float) -> None:
        super().__init__([temperature, *_steady_state(temperature)], longest_step=600.0)

    def derivative(self, state: Sequence[float], input: float) -> Sequence[float]:
        temperature, solids, acids, acidogens, methanogens = state
        acidogen_growth = _growth_rate(temperature, solids, SOLIDS_HALF_RATE) * acidogens
        methanogen_growth = _growth_rate(temperature, acids, ACIDS_HALF_RATE) * methanogens
        watts = HEATER_WATTS * input / 100 + WALL_LOSS * (AMBIENT - temperature)
        daily = (
            (FEED_TEMPERATURE - temperature) * DILUTION + watts * DAY / (WATER_HEAT * VOLUME),
            (FEED_SOLIDS - solids) * DILUTION - SOLIDS_USED * acidogen_growth,
            (FEED_ACIDS - acids) * DILUTION + ACIDS_MADE * acidogen_growth - ACIDS_USED * methanogen_growth,
            acidogen_growth - BIOMASS_LOSS * acidogens,
            methanogen_growth - BIOMASS_LOSS * methanogens,
        )
        return [change / DAY for change in daily]

    def measure(self) -> Reading:
        temperature, _, acids, _, methanogens = self.state
        methane = METHANE_MADE * VOLUME * _growth_rate(temperature, acids, ACIDS_HALF_RATE) * methanogens
        return Reading(temperature, signals=dict(zip(self.signals, [methane, *self.state[1:]], strict=True)))


def _greatest_growth_rate(temperature: float) -> float:
    """The line was fitted between 20 and 60 °C, so it is held level beyond them."""
    return 0.013 * min(max(temperature, 20.0), 60.0) - 0.129


def _growth_rate(temperature: float, food: float, half_rate: float) -> float:
    return _greatest_growth_rate(temperature) * food / (half_rate + food)


def _steady_state(temperature: float) -> tuple[float, float, float, float]:
    """At rest, both kinds of bacteria have just enough food to grow as fast as they are lost."""
    saturation = BIOMASS_LOSS / (_greatest_growth_rate(temperature) - BIOMASS_LOSS)
    # In a cool reactor the acidogens would need more solids than the feed has, so they wash out.
    solids, acids = min(SOLIDS_HALF_RATE * saturation, FEED_SOLIDS), ACIDS_HALF_RATE * saturation
    acidogen_growth = (FEED_SOLIDS - solids) * DILUTION / SOLIDS_USED
    methanogen_growth = ((FEED_ACIDS - acids) * DILUTION + ACIDS_MADE * acidogen_growth) / ACIDS_USED
    return solids, acids, acidogen_growth / BIOMASS_LOSS, methanogen_growth / BIOMASS_LOSS
