"""The standard curves of thermocouples and platinum sensors. firmware/core/convert.c has the same."""

import math
from collections.abc import Callable

# The ITS-90 reference function of type K, in mV from °C, lowest power first.
_TYPE_K_BELOW_ZERO = (
    *(0.0, 3.94501280e-2, 2.36223736e-5, -3.28589068e-7, -4.99048288e-9, -6.75090592e-11),
    *(-5.74103274e-13, -3.10888729e-15, -1.04516094e-17, -1.98892669e-20, -1.63226975e-23),
)
_TYPE_K_ABOVE_ZERO = (
    *(-1.76004137e-2, 3.89212050e-2, 1.85587700e-5, -9.94575929e-8, 3.18409457e-10),
    *(-5.60728449e-13, 5.60750591e-16, -3.20207200e-19, 9.71511472e-23, -1.21047213e-26),
)
_TYPE_K_RANGE = (-200.0, 1372.0)  # °C
_MAX31855K_SLOPE = 0.041276  # mV/K; the chip takes the thermocouple for this straight line
_PLATINUM = (3.9083e-3, -5.775e-7, -4.183e-12)  # The Callendar-Van Dusen coefficients of IEC 60751.
_PLATINUM_RANGE = (-200.0, 850.0)  # °C
_RESOLUTION = 1e-4  # K; far finer than any of the chips


def max31855_celsius(shown: float, cold_junction: float) -> float | None:
    """The true temperature of a type K thermocouple, or None if it is beyond the curve.

    The chip's own value is 30 K low at 1300 °C.
    """
    millivolts = (shown - cold_junction) * _MAX31855K_SLOPE + _type_k_millivolts(cold_junction)
    return _invert(_type_k_millivolts, millivolts, *_TYPE_K_RANGE)


def platinum_celsius(ratio: float) -> float | None:
    """The temperature at which the resistance is `ratio` times that at 0 °C, or None if beyond the curve."""
    return _invert(_platinum_ratio, ratio, *_PLATINUM_RANGE)


def _type_k_millivolts(celsius: float) -> float:
    terms = _TYPE_K_BELOW_ZERO if celsius < 0 else _TYPE_K_ABOVE_ZERO
    bump = 0.0 if celsius < 0 else 0.1185976 * math.exp(-1.183432e-4 * (celsius - 126.9686) ** 2)
    return bump + sum(term * celsius**power for power, term in enumerate(terms))


def _platinum_ratio(celsius: float) -> float:
    a, b, c = _PLATINUM
    return 1 + a * celsius + b * celsius**2 + (c * (celsius - 100) * celsius**3 if celsius < 0 else 0.0)


def _invert(rising: Callable[[float], float], value: float, low: float, high: float) -> float | None:
    if not rising(low) <= value <= rising(high):
        return None
    while high - low > _RESOLUTION:
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < value else (low, middle)
    return round((low + high) / 2, 3)
