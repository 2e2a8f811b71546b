import math

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatloop_edge.dynamics import SampledModel
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Dynamics, Resonance

times = st.floats(0.5, 200)


@given(
    lags=st.lists(times, min_size=2, max_size=3),
    integrators=st.integers(0, 2),
    lead=st.floats(-5, 20).map(lambda lead: round(lead, 2)),
    resonance=st.none() | st.builds(Resonance, time_constant=times, damping=st.floats(0.1, 1)),
    tenths=st.integers(0, 45),
)
def test_the_step_response_is_the_continuous_one_at_the_samples(lags, integrators, lead, resonance, tenths):
    s = control.tf("s")
    plant = 2.5 * (lead * s + 1) / (s**integrators * math.prod(lag * s + 1 for lag in lags))
    if resonance:
        plant /= (resonance.time_constant * s) ** 2 + 2 * resonance.damping * resonance.time_constant * s + 1
    fine = np.r_[np.zeros(tenths), control.step_response(plant, np.arange(401) / 10).outputs]
    model = Dynamics(
        gain=2.5, lags=lags, integrators=integrators, lead=lead, resonance=resonance, delay=tenths / 10
    )
    sampled = SampledModel(model, 1.0)
    assert [sampled.step(1.0) for _ in range(40)] == pytest.approx(fine[10:401:10], rel=1e-6, abs=1e-9)


def test_a_very_fast_lag_does_not_spoil_a_slow_one():
    sampled = SampledModel(Dynamics(gain=1, lags=(1e5, 1e-9)), 1.0)
    assert sampled.step(1.0) == pytest.approx(-math.expm1(-1e-5), rel=1e-7)


@pytest.mark.parametrize("integrators", [0, 1, 2])
def test_a_settled_model_stays(integrators):
    sampled = SampledModel(Dynamics(gain=2, lags=(5, 3), lead=1, delay=2.5, integrators=integrators), 1.0)
    sampled.settle(10)
    assert [sampled.step(0 if integrators else 5) for _ in range(9)] == pytest.approx([10] * 9)


def test_an_endless_delay_is_refused():
    with pytest.raises(InputError, match="longer period"):
        SampledModel(Dynamics(gain=1, lags=(1,), delay=1e9), 1.0)
