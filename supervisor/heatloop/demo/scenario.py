"""What the demo does to its plant, and the loops and the machine that it leaves running."""

import math
from dataclasses import dataclass
from typing import Any, Self

from heatloop_edge.plants import Heater, find_heater, find_machine, reference_model
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import PlantModel

FIRST_PLANT = "hotend"
LOOP = "heater"
LIVE_SPEED = 10.0

_TICKS_A_SECOND = 350
_STEP = 20.0  # The setpoint step is at most this many K.
# A plant that holds water is kept below this temperature in °C, so that it does not boil.
_HOTTEST_WATER = 95.0
_WATER = ("kettle", "heated-tank")
# A physical heater's scale of time is its reaction: the lags and delay between its element and its reading.
_PERIODS_A_REACTION, _REACTIONS_A_WINDOW = 12, 80
# The demo's period is at most this many times the heater's own. A longer one lets it run faster.
_COARSEST = 4
# The poor tuning has this share of the gain that corrects an error within one reaction, and an integral time
# of this many reactions.
_POOR_GAIN, _POOR_TI = 0.1, 4.0
_BARREL = "small-barrel"
# These are rounded from `tune` for each zone's plant. Designing them here would delay the start by seconds.
_BARREL_GAINS = {
    "feed": {"kp": 9.8, "ti": 33.0, "td": 10.0},
    "middle": {"kp": 10.0, "ti": 27.0, "td": 8.4},
    "die": {"kp": 8.8, "ti": 16.0, "td": 4.7},
}


@dataclass(frozen=True)
class Scenario:
    plant: str
    truth: PlantModel
    period: float
    # These are the heater outputs of the step test, or None for the heat-up test.
    levels: tuple[float, float] | None
    setpoints: tuple[float, float]
    max_temperature: float
    poor: PidSpec
    window: float  # A setpoint step is judged over this many seconds.

    @classmethod
    def of(cls, plant: str) -> Self:
        """A physical heater is commissioned by the heat-up test, and any other plant by a step test."""
        heater = find_heater(plant)
        return cls._of_heater(plant, heater) if heater else cls._of_reference_plant(plant)

    @classmethod
    def _of_heater(cls, plant: str, heater: Heater) -> Self:
        """Build the scenario for a physical heater, whose setpoint step ends at its working temperature."""
        truth, job = reference_model(plant), heater.job
        thermal = truth.thermal
        assert thermal
        reaction = thermal.element_lag(job.target) + thermal.sensor_lag + thermal.delay + heater.cycle / 2
        period = min(
            max(_round_down(reaction / _PERIODS_A_REACTION), heater.period), _COARSEST * heater.period
        )
        limit, rise = max(job.limit, heater.ambient + 10), job.target - heater.ambient
        step = math.copysign(math.ceil(min(_STEP, abs(rise) / 8, (limit - job.target) / 2)), rise)
        kp = _POOR_GAIN * (1 + thermal.element_capacity) / (thermal.heating_rate * reaction)
        return cls(
            plant=plant,
            truth=truth,
            period=period,
            levels=None,
            setpoints=(job.target - step, job.target),
            max_temperature=limit,
            poor=_poor_pid(period, kp, _POOR_TI * reaction),
            window=period * round(_REACTIONS_A_WINDOW * reaction / period),
        )

    @classmethod
    def _of_reference_plant(cls, plant: str) -> Self:
        """Step from 50 % to 70 % of full power, or for water of the power that does not boil it."""
        truth = reference_model(plant)
        assert truth.input_range
        full = truth.steady_input(_HOTTEST_WATER) if plant in _WATER else truth.input_range[1]
        low, middle, high, top = (truth.steady_output(share * full) for share in (0.15, 0.5, 0.75, 1.0))
        target = round(min(middle + _STEP, high))
        scale = truth.response_time
        period = _round_down(scale / 70)
        return cls(
            plant=plant,
            truth=truth,
            period=period,
            levels=(0.5 * full, 0.7 * full),
            setpoints=(max(target - _STEP, round(low)), target),
            max_temperature=round(top + 15),
            poor=_poor_pid(period, 0.1 / truth.gain, 0.1 * scale),
            window=period * round(8 * scale / period),
        )

    @property
    def speed(self) -> float:
        """The plant seconds that pass in each real second."""
        return _TICKS_A_SECOND * self.period

    def loop_table(self) -> dict[str, Any]:
        start = self.setpoints[0]
        return {
            "period": self.period,
            "device": {"kind": "simulated", "plant": self.plant, "initial": start},
            "limits": {"max_temperature": self.max_temperature},
            "start": {"mode": "manual", "input": self.truth.steady_input(start), "setpoint": start},
            "controller": self.poor.model_dump(include={"kind", "kp", "ti"}),
        }


def _poor_pid(period: float, kp: float, ti: float) -> PidSpec:
    """Return a slow, swinging PID in round numbers, with too little gain and too much integral action."""
    return PidSpec(period=period, kp=float(f"{kp:.2g}"), ti=float(f"{ti:.2g}"))


def _round_down(value: float) -> float:
    """Round down to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return max(digit * power for digit in (1, 2, 5) if digit * power <= value)


def live_tables(scenario: Scenario) -> dict[str, Any]:
    """Return the loops and the machine that stay up, as the tables of edge.toml."""
    heater = scenario.loop_table()
    heater["device"]["initial"] = scenario.setpoints[1]
    zones, barrel = _barrel()
    return {"loops": {LOOP: heater, **_single_loops(), **zones}, "machines": {"barrel": barrel}}


def _barrel() -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a machine's zones and its own table. It heats up under a budget, which leaves a run's record."""
    plant = find_machine(_BARREL)
    assert plant
    zones = {
        zone.name: {
            "title": f"{zone.name.capitalize()} zone",
            "watts": zone.watts,
            "period": zone.period,
            "device": {"kind": "simulated", "plant": _BARREL, "zone": number},
            "limits": {"max_temperature": zone.job.limit},
            "controller": {"kind": "pid", "b": 0.6, **_BARREL_GAINS[zone.name]},
        }
        for number, zone in enumerate(plant.zones, 1)
    }
    steps = [{"name": "heat soak", "target": plant.target, "soak": 300}]
    return zones, {
        "title": "Extruder barrel",
        "zones": list(zones),
        "max_watts": plant.max_watts,
        "spread": plant.spread,
        "standby": plant.target - 60,
        "boost": 10,
        "start": {"program": "warm-up"},
        "programs": {"warm-up": {"unit": "C", "steps": steps, "end": "hold"}},
    }


def _single_loops() -> dict[str, Any]:
    """Return three loops: one is healthy under changing loads, one swings, and one runs a program."""
    air_loads = [{"at": 60, "signals": {"ambient": 22}, "over": 20}, {"at": 360, "signals": {"ambient": 25}}]
    cure = [
        {"name": "dry", "target": 50, "rate_per_hour": 120, "soak": 600},
        {"name": "cure", "target": 70, "rate_per_hour": 60, "soak": 900},
        {"name": "cool", "target": 45, "rate_per_hour": 90, "repeat": {"from_step": 1, "times": 10_000}},
    ]
    return {
        "dryer": {
            "title": "Hopper dryer",
            "period": 0.5,
            "device": {"kind": "simulated", "plant": "air-heater", "changes": air_loads, "repeat": 600},
            "model": "air-heater",
            "limits": {"max_temperature": 41},
            "start": {"mode": "auto", "setpoint": 35},
            "controller": {"kind": "pid", "kp": 0.9, "ti": 14.0},
        },
        "wash-tank": {
            "title": "Wash tank",
            "period": 2.0,
            "device": {"kind": "simulated", "plant": "heated-tank", "initial": 50},
            "limits": {"max_temperature": 95},
            "start": {"mode": "auto", "setpoint": 55},
            "controller": {"kind": "pid", "kp": 15_000.0, "ti": 80.0},
        },
        "curing-oven": {
            "title": "Curing oven",
            "period": 2.0,
            "device": {"kind": "simulated", "plant": "oven"},
            "model": "oven",
            "limits": {"max_temperature": 100},
            "start": {"program": "cure"},
            "controller": {"kind": "pid", "kp": 15.0, "ti": 200.0},
            "programs": {"cure": {"unit": "C", "steps": cure, "holdback": 5}},
        },
    }
