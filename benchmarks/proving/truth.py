"""What is true of a physical heater, worked out from its lumps."""

from functools import cache

import numpy as np

from heatloop_edge.control import build_law
from heatloop_edge.plants import Heater, build_plant, network
from heatloop_edge.protocol.controllers import ControllerSpec, ScheduleSpec


def sign_of(heater: Heater) -> int:
    return 1 if heater.watts > 0 else -1


@cache
def full_power_time(heater: Heater) -> float:
    """Seconds from cold to the near edge of the band."""
    plant, steps, sign = build_plant(heater, heater.period, noise=0), 1, sign_of(heater)
    while sign * (heater.job.target - plant.step(100)) > heater.job.band:
        steps += 1
    return steps * heater.period


def loss_at(heater: Heater, temperature: float) -> float:
    """W/K to the air while it holds this temperature."""
    lumps, output = network.steady(heater, temperature)
    return output * network.power(heater, lumps[0]) / (temperature - heater.ambient)


def cooling_time(heater: Heater) -> float:
    """The whole heat capacity over the loss at the target, in seconds."""
    return sum(heater.lumps) / loss_at(heater, heater.job.target)


def response(heater: Heater, temperature: float, frequencies: np.ndarray) -> np.ndarray:
    """From percent to the reading. The hold of a sample, and a relay, each delay by half their time."""
    lumps, output = network.steady(heater, temperature)
    s = 1j * frequencies
    matrix = s[:, None, None] * np.diag(heater.lumps) - np.array(network.slopes(heater, lumps, output))
    watts = network.power(heater, lumps[0]) / 100
    rise = np.linalg.inv(matrix)[:, heater.sensor.lump, 0] * watts
    delay = heater.sensor.delay + max(heater.cycle, heater.period) / 2
    return rise * np.exp(-s * delay) / (heater.sensor.lag * s + 1)


def true_ms(heater: Heater, controller: ControllerSpec, temperature: float) -> float:
    """The sensitivity peak while it holds this temperature; infinite if the loop is unstable."""
    feedback = getattr(controller, "controller", controller)
    if isinstance(feedback, ScheduleSpec):
        feedback = build_law(feedback).gains_for(temperature)
    (form,) = build_law(feedback).linearise()
    frequencies = np.geomspace(1e-6, np.pi / heater.period, 6000)
    back = np.exp(-1j * frequencies * heater.period)
    gains = np.polyval(form.s[::-1], back) / np.polyval(form.r[::-1], back)
    distance = 1 + gains * response(heater, temperature, frequencies)
    is_stable = abs(np.unwrap(np.angle(distance))[-1]) < np.pi
    return float(1 / np.abs(distance).min()) if is_stable else np.inf
