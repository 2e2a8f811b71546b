"""The published tuning rules as plain formulas. Each gives (kp, ti, td) in ideal form.

Times are in seconds, and kp is in heater output per K. A plant's `gain` is in K per unit of heater output,
and its `slope` is that gain divided by its main lag. An ultimate or good gain has the unit of kp.
"""

import math
from typing import NamedTuple

from heatloop.design.options import Terms


class Gains(NamedTuple):
    kp: float
    ti: float | None = None
    td: float = 0.0


def from_series(kp: float, ti: float | None, td: float) -> Gains:
    """Convert gains from the series form to the ideal form."""
    factor = 1 + td / ti if ti else 1.0
    return Gains(kp * factor, ti and ti * factor, td / factor)


def relay_gain(input_amplitude: float, output_amplitude: float) -> float:
    """Return the ultimate gain that a relay test suggests.

    The amplitudes, of the heater output and of the temperature in K, are each half of peak to peak.
    """
    return 4 * input_amplitude / (math.pi * output_amplitude)


def ziegler_nichols(gain: float, period: float, terms: Terms) -> Gains:
    """Tune from the ultimate gain and period or, for PI, from those of a loop that swings."""
    if terms == "pid":
        return Gains(0.6 * gain, period / 2, period / 8)
    return Gains(0.45 * gain, period / 1.2) if terms == "pi" else Gains(0.5 * gain)


def relaxed_ziegler_nichols(gain: float, period: float) -> Gains:
    """Tune a PI from the ultimate gain and period, with more damping than Ziegler and Nichols give."""
    return Gains(0.25 * gain, 1.25 * period)


def good_gain(gain: float, undershoot_time: float, terms: Terms) -> Gains:
    """Tune from the P gain that barely undershoots, and the time from overshoot to undershoot."""
    ti = 1.5 * undershoot_time
    return Gains(0.8 * gain, ti, ti / 4 if terms == "pid" else 0.0)


def ziegler_nichols_open_loop(slope: float, delay: float, terms: Terms) -> Gains:
    """Tune from the steepest slope of a unit step response and its apparent dead time."""
    reach = slope * delay
    if terms == "pid":
        return Gains(1.2 / reach, 2 * delay, delay / 2)
    return Gains(0.9 / reach, 3.3 * delay) if terms == "pi" else Gains(1 / reach)


def simc(slope: float, lag: float, second_lag: float, horizon: float, factor: float) -> Gains:
    """Tune by Skogestad's rule. `horizon` is Tc + L, and an integrator has an infinite lag."""
    return from_series(1 / (slope * horizon), min(lag, factor * horizon), second_lag)


def simc_double_integrator(gain: float, horizon: float) -> Gains:
    """Tune a double integrator by Skogestad's rule. `horizon` is Tc + L."""
    return Gains(1 / (2 * gain * horizon**2), 8 * horizon, 2 * horizon)


def amigo(slope: float, lag: float, delay: float, terms: Terms) -> Gains:
    """Tune by Åström and Hägglund's rules, written in delay over lag to cover an integrator too."""
    ratio, reach = delay / lag, slope * delay
    if terms == "pid":
        ti = delay * (0.4 * ratio + 0.8) / (ratio + 0.1)
        return Gains((0.2 * ratio + 0.45) / reach, ti, 0.5 * delay / (0.3 * ratio + 1))
    kp = (0.15 * ratio + 0.35 - ratio / (1 + ratio) ** 2) / reach
    return Gains(kp, delay * (0.35 + 13 / (1 + 12 * ratio + 7 * ratio**2)))


def lambda_rule(slope: float, lag: float, delay: float, response: float) -> Gains:
    """Tune a PI for the closed-loop time constant `response`."""
    if math.isinf(lag):
        ti = 2 * response + delay
        return Gains(ti / (slope * (response + delay) ** 2), ti)
    return Gains(1 / (slope * (response + delay)), lag)


def desired_model(
    gain: float, lags: tuple[float, float], delay: float, period: float, response: float
) -> Gains:
    """Tune a PID whose zeros cancel both lags.

    With dead time, kp is at most the highest without overshoot.
    """
    c1, c2 = (math.exp(-period / lag) if lag else 0.0 for lag in lags)
    mixed = c1 * (1 - c2) + c2 * (1 - c1)
    if mixed == 0:  # The plant settles within one period, so this gives all but pure integral action.
        mixed = 1e-9
    ti = period * mixed / ((1 - c1) * (1 - c2))
    speed = -math.expm1(-period / response) / period if response else math.inf
    if delay:
        speed = min(speed, 1 / (1.282 * period + 2.718 * delay))
    return Gains(speed * ti / gain, ti, period * c1 * c2 / mixed)
