import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from heatloop.design import PID_FORMS, from_form, to_form
from heatloop_edge.errors import InputError

sizes = st.floats(0.01, 1000)


@given(
    st.sampled_from(list(PID_FORMS)), sizes, st.sampled_from((1, -1)), st.none() | sizes, st.floats(0, 0.24)
)
def test_every_form_converts_back(form, kp, sign, ti, share):
    gains, context = (sign * kp, ti, share * (ti or 10)), {"period": 0.5, "input_span": 5}
    back = from_form(form, to_form(form, *gains, **context), **context)
    assert (back.kp, back.ti or 0, back.td) == approx((gains[0], ti or 0, gains[2]), rel=1e-6, abs=1e-9)


def test_the_forms_of_one_controller():
    assert from_form("series", {"kp": 2, "ti": 100, "td": 25}) == approx((2.5, 125, 20))
    assert to_form("parallel", 2.5, 125, 20) == approx({"kp": 2.5, "ki": 0.02, "kd": 50})
    assert to_form("band", 2.5, 125, 20) == {"band": 40, "ti": 125, "td": 20}


@pytest.mark.parametrize(
    ("form", "values", "cause"),
    [
        ("parallel", {"kp": 1, "ki": -1}, "direction"),
        ("parallel", {"ki": 1}, "no proportional term"),
        ("ideal", {"kp": 1, "ki": 1}, "no ki"),
        ("incremental", {"q0": 1, "q1": -0.9}, "period"),
        ("velocity", {}, "unknown form"),
    ],
)
def test_gains_that_are_no_pid_are_refused(form, values, cause):
    with pytest.raises(InputError, match=cause):
        from_form(form, values)
