"""What the commands print for typed plants, against python-control and the documented formula."""

import control
import numpy as np
import pytest
from numpy.polynomial.polynomial import polyadd, polymul, polyval
from scipy.signal import lfilter

S = control.tf("s")
# Flags, the plant without its delay, the period and the delay in periods.
PLANTS = {
    "cooler": ("--gain -2 --lag 30 --delay 4", -2 / (30 * S + 1), 1, 4),
    "delay-dominant": ("--gain 1 --lag 1 --delay 50", 1 / (S + 1), 2, 25),
    "no delay, huge gain": ("--gain 1e6 --lag 40 --lag 4", 1e6 / (40 * S + 1) / (4 * S + 1), 1, 0),
    "tiny gain": ("--gain 1e-6 --lag 40 --delay 5", 1e-6 / (40 * S + 1), 1, 5),
    "integrating": ("--gain 0.01 --integrating --lag 10 --delay 3", 0.01 / S / (10 * S + 1), 1, 3),
    "long period": ("--gain 1 --lag 100", 1 / (100 * S + 1), 600, 0),
    "inverse": ("--gain 1 --lag 40 --lag 10 --lead -20", (1 - 20 * S) / (40 * S + 1) / (10 * S + 1), 1, 0),
    "resonant": ("--gain 1 --resonance 10 0.1 --delay 2", 1 / (100 * S**2 + 2 * S + 1), 1, 2),
}


def polynomials(pid):
    """R, S and T of the formula in the manual, in powers of 1/z."""
    s = np.array([1, -1]) / pid["period"]
    integral, smoother = pid["ti"] * s, polyadd(pid["tf"] * s, [1])
    r, derivative = polymul(integral, smoother), polymul(pid["td"] * s, integral)

    def numerator(b, c):
        return pid["kp"] * polyadd(polyadd(b * r, smoother), c * derivative)

    return r, numerator(1, 1), numerator(pid["b"], pid["c"])


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.slow
def test_discretize_tune_and_simulate_agree_with_an_independent_loop(cli, name):
    words, plant, period, delay = PLANTS[name]
    flags = (*words.split(), "--period", period, "--json")
    sampled = control.c2d(plant, period)
    a, b = sampled.den[0][0], sampled.num[0][0]
    b = np.append(np.zeros(len(a) - len(b) + delay), b)
    printed = cli("discretize", *flags).json
    assert (printed["a"], printed["b"]) == (pytest.approx(a), pytest.approx(b, rel=1e-6))

    tuned = cli("tune", *flags).json
    r, s, t = polynomials(pid := tuned["controller"])
    closed = polyadd(polymul(a, r), polymul(b, s))
    back = np.exp(-1j * np.geomspace(1e-4, np.pi, 20_000))
    ms = np.abs(polyval(back, polymul(a, r)) / polyval(back, closed)).max()
    assert np.abs(np.roots(closed)).max() < 1
    assert tuned["margins"]["ms"] == pytest.approx(ms, rel=1e-3)
    assert ms <= 1.6

    output = cli("simulate", *flags, "--from", 0, "--to", 1).json["output"]
    share = period / (pid["setpoint_filter"] + period)
    expected = lfilter(polymul(b, t), closed, lfilter([share], [1, share - 1], np.ones(len(output))))
    assert output == pytest.approx(expected, abs=1e-5)
    assert tuned["step"]["overshoot"] == pytest.approx(max(100 * (expected.max() - 1), 0), abs=0.1)
    assert expected.max() <= 1.02
