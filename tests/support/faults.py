"""A real loop on a simulated plant, with the faults of real heaters and the upsets of healthy ones."""

import math
import random
from typing import NamedTuple

from heatloop_edge.devices.device import Reading
from heatloop_edge.loop import Loop, LoopSettings, Ports, apply, boot
from heatloop_edge.plants import build_plant, reference_model
from heatloop_edge.protocol.commands import Operate
from heatloop_edge.protocol.models import PlantModel


class Duty(NamedTuple):
    period: float
    setpoint: float
    limit: float


DUTIES = {
    "lab-heater": Duty(1.0, 70, 110),
    "oven": Duty(2.0, 60, 80),
    "two-tanks": Duty(0.5, 45, 70),
    "air-heater": Duty(0.5, 34, 41),
    "kettle": Duty(2.0, 65, 95),
    "heated-tank": Duty(5.0, 50, 75),
    "tclab": Duty(1.0, 50, 70),
}
# Factors on the model's gain, lags and delay; None is a loop without a model.
MODEL_ERRORS = {"20 % low": (0.8, 0.8, 0.8), "20 % high": (1.2, 1.2, 1.2), "none": None}
FAULTS = ("detached", "slowly detached", "half detached", "dead heater", "frozen", "stuck relay")

_SENSOR = {"noise": 0.03, "quantisation": 0.01, "offset": 22}
# Plants unlike the reference ones: the model, its period and a setpoint.
ODD_PLANTS = {
    name: (PlantModel.model_validate(_SENSOR | model), period, setpoint)
    for name, model, period, setpoint in [
        ("kiln", {"gain": 12, "lags": [9000, 200], "delay": 60, "quantisation": 0.25}, 20, 800),
        ("hot end", {"gain": 4, "lags": [120, 5], "delay": 1, "noise": 0.15}, 0.5, 210),
        ("slow bath", {"gain": 0.3, "lags": [20_000, 300], "delay": 120, "quantisation": 0.0625}, 60, 38),
        ("long pipe", {"gain": 0.6, "lags": [30], "delay": 90}, 2, 55),
        ("equal lags", {"gain": 0.9, "lags": [100, 100, 100]}, 3, 60),
        ("integrating", {"gain": 0.001, "integrators": 1, "lags": [20], "delay": 10, "balance": 15}, 2, 60),
        ("cooler", {"gain": -0.35, "lags": [400, 20], "delay": 10}, 2, 4),
        ("split range", {"gain": 0.5, "lags": [200, 10], "delay": 4, "input_range": [-100, 100]}, 1, 45),
    ]
}


def simc(model, period, speed=1.0):
    """SIMC PI by the half rule, its closed-loop time `speed` times shorter than usual."""
    lags = sorted(model.lags, reverse=True)
    main = math.inf if model.integrators else lags.pop(0)
    delay = model.delay + max(sum(lags) - model.lead, 0) / 2 + period / 2
    slope = model.gain if model.integrators else model.gain / main
    time = delay + max(delay, 0 if model.integrators else main / 20) / speed
    return {"kind": "pid", "kp": 1 / (slope * time), "ti": min(main, 4 * time)}


class Rig:
    """Set `fault`, `gain`, `shift` or the plant's `load` at any time, then `run`."""

    def __init__(
        self,
        plant,
        error=(1.0, 1.0, 1.0),
        *,
        period=None,
        limit=None,
        speed=1.0,
        hot=None,
        seed=0,
        sensor=None,
        sentinels=(),
        **settings,
    ):
        duty = DUTIES[plant] if isinstance(plant, str) else Duty(1.0, 50, 500)
        self.truth = truth = reference_model(plant) if isinstance(plant, str) else plant
        self.period = period or duty.period
        self.plant = build_plant(plant, self.period, seed=seed, **(sensor or {}))
        self.least, self.full = truth.input_range or (0, 100)
        self.time_scale = truth.response_time
        usual = {
            "period": self.period,
            "limits": {
                "max_temperature": limit or duty.limit,
                "min_input": self.least,
                "max_input": self.full,
            },
            "controller": simc(truth, self.period, speed),
            "model": truth.scaled(*error) if error else None,
            "protection": {"boiling_point": 100} if plant == "kettle" else {},
        }
        self.loop = Loop("rig", LoopSettings.model_validate(usual | settings), Ports(sentinels=sentinels))
        boot(self.loop)
        if hot is not None:
            self.plant.settle(hot)
        self.now = 0.0
        self.fault = None
        self.gain = 1.0  # a factor on the heater's power
        self.shift = 0.0  # K added to the true temperature, as by a lid or the surroundings
        self.reading = self.peak = self.plant.temperature
        self._contact, self._creep = 1.0, 0.0

    def operate(self, **settings):
        apply(self.loop, Operate(**settings))
        return self

    def tick(self, reading=None):
        """One period. A tripped loop opens its cut-off, which also stops a stuck relay."""
        loop, plant = self.loop, self.plant
        if self.fault == "drifting":  # frozen, but for a creep of 1 K in ten response times
            self._creep += self.period / (10 * self.time_scale)
            step = plant.model.quantisation or self._creep
            self.reading, self._creep = self.reading - self._creep // step * step, self._creep % step
        elif self.fault != "frozen":
            self.reading = self._sense()
        sample = loop.tick(self.now, reading or Reading(self.reading, signals=plant.signals))
        power = {"dead heater": 0.0, "stuck relay": self.full}.get(self.fault, loop.input * self.gain)
        plant.step(0.0 if loop.trip else power)
        self.peak = max(self.peak, plant.temperature + self.shift)
        self.now += self.period
        return sample

    def run(self, seconds):
        """The trip, if there is one within this time."""
        end = self.now + seconds
        while self.now < end and not self.loop.trip:
            self.tick()
        return self.loop.trip

    def _sense(self):
        """A loose sensor reads a blend of the plant and of the air around it."""
        loose = {
            "detached": (0.0, self.period / 10),
            "slowly detached": (0.0, max(self.time_scale / 3, 30)),
            "half detached": (0.5, max(self.time_scale / 50, self.period / 10)),
        }
        contact, lag = loose.get(self.fault, (1.0, 1.0))
        self._contact += (contact - self._contact) * -math.expm1(-self.period / lag)
        plant, air = self.plant, self.truth.offset
        true = plant.temperature
        plant.temperature = air + self._contact * (true + self.shift - air)
        value = plant.measure()
        plant.temperature = true
        return value


def before_fault(plant, error, phase, **settings):
    """A loop a third of the way through its heat-up, or one that has been holding its setpoint."""
    rig, setpoint = Rig(plant, error, **settings), DUTIES[plant].setpoint
    rig.run(10)
    rig.operate(mode="auto", setpoint=setpoint)
    if phase == "holding":
        rig.run(max(6 * rig.time_scale, 400))
    while rig.plant.temperature < (2 * rig.truth.offset + setpoint) / 3 and not rig.loop.trip:
        rig.tick()
    rig.peak = rig.plant.temperature
    return rig


def fault_horizon(rig):
    return max(20 * rig.time_scale, 1800)


def healthy_run(seed, hours):
    """A seeded life of setpoint changes, load steps, lids and pauses. The rig, as it ended."""
    chance = random.Random(seed)
    plant = list(DUTIES)[seed % len(DUTIES)]
    truth, duty = reference_model(plant), DUTIES[plant]
    rig = Rig(
        plant,
        [chance.choice((0.8, 1.2)) for _ in range(3)] if chance.random() < 0.6 else None,
        period=duty.period * chance.choice((1, 2, 4)),
        limit=1000,  # what the heater checks make of an upset is the question, not how hot it gets
        speed=chance.choice((0.2, 1, 1, 2)),
        hot=chance.choice((None, None, duty.setpoint)),
        seed=seed,
        sensor=chance.choice(({}, {}, {"noise": 0.2}, {"noise": 0.02, "quantisation": 0.25})),
    )
    span = duty.setpoint - truth.offset
    rig.operate(mode="auto", setpoint=duty.setpoint)
    while rig.now < hours * 3600 and not rig.run(chance.uniform(0.5, 4) * max(rig.time_scale, 100)):
        upset = chance.random()
        if upset < 0.4:
            rig.operate(mode="auto", setpoint=truth.offset + span * chance.uniform(0.3, 1.5))
        elif upset < 0.75:
            rig.plant.load = rig.full * chance.uniform(-0.2, 0.1)
        elif upset < 0.85:
            rig.plant.load -= 0.4 * rig.full
            rig.run(chance.uniform(10, 60))
            rig.plant.load += 0.4 * rig.full
        elif upset < 0.93:
            rig.operate(mode="off")
        else:
            rig.operate(mode="manual", input=rig.full * chance.uniform(0, 0.6))
    return rig


def random_rig(seed):
    """A plant that no rule was written for, holding its setpoint. Odd seeds have no model."""
    chance = random.Random(seed)
    lag = 10 ** chance.uniform(1.3, 3.7)
    reach = 10 ** chance.uniform(1.3, 2.7)
    truth = PlantModel(
        gain=reach / 100,
        lags=(lag, lag * chance.uniform(0.02, 0.4)),
        delay=lag * chance.uniform(0, 0.2),
        offset=chance.uniform(15, 28),
        noise=chance.choice((0.01, 0.05, 0.2)),
        quantisation=chance.choice((0.01, 0.0625, 0.25)),
    )
    rise = reach * chance.uniform(0.2, 0.6)
    error = [chance.choice((0.8, 1.2)) for _ in range(3)]
    limit = truth.offset + max(1.5 * rise, rise + 10)
    rig = Rig(truth, None if seed % 2 else error, period=lag / 100, limit=limit, seed=seed)
    rig.operate(mode="auto", setpoint=truth.offset + rise).run(max(6 * rig.time_scale, 400))
    rig.peak = rig.plant.temperature
    return rig
