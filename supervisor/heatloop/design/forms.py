"""A PID's gains in the forms that other controllers take."""

import math
from collections.abc import Mapping

from heatloop.design.formulas import Gains, from_series
from heatloop_edge.errors import InputError

PID_FORMS = {
    "ideal": ("kp", "ti", "td"),  # kp·(1 + 1/(ti·s) + td·s)
    "parallel": ("kp", "ki", "kd"),  # kp + ki/s + kd·s
    "series": ("kp", "ti", "td"),  # kp·(1 + 1/(ti·s))·(1 + td·s)
    # This is the ideal form, with the error in K that moves the heater output over its whole range.
    "band": ("band", "ti", "td"),
    "incremental": ("q0", "q1", "q2"),  # u(k) = u(k−1) + q0·e(k) + q1·e(k−1) + q2·e(k−2)
}


def to_form(
    form: str,
    kp: float,
    ti: float | None,
    td: float,
    *,
    period: float | None = None,
    input_span: float = 100.0,
) -> dict[str, float | None]:
    """Convert ideal gains to `form`, which leaves out the derivative filter and the setpoint weights.

    `kp` is in heater output per K, `ti`, `td` and `period` are in seconds, and `input_span` is the heater's
    range.
    """
    values: tuple[float | None, ...] = (kp, ti, td)
    rate = 1 / ti if ti else 0.0
    if form == "parallel":
        values = (kp, kp * rate, kp * td)
    elif form == "band":
        values = (input_span / kp, ti, td)
    elif form == "series":
        if 4 * td * rate > 1 + 1e-9:
            raise InputError("these gains have no series form, because ti is less than 4 td")
        share = (1 + math.sqrt(max(1 - 4 * td * rate, 0.0))) / 2
        values = (kp * share, ti and ti * share, td / share)
    elif form == "incremental":
        lead = td / (step := _known(period))
        values = (kp * (1 + step * rate + lead), -kp * (1 + 2 * lead), kp * lead)
    return dict(zip(_names(form), values, strict=True))


def from_form(
    form: str, values: Mapping[str, float | None], *, period: float | None = None, input_span: float = 100.0
) -> Gains:
    """Convert gains in `form` to the ideal kp, ti and td. A term that is left out does not act.

    The units are those of `to_form`.
    """
    names = _names(form)
    if strangers := [name for name, value in values.items() if name not in names and value is not None]:
        raise InputError(f"the {form} form has {', '.join(names)}, and no {strangers[0]}")
    first, second, third = (values.get(name) or 0.0 for name in names)
    if form == "incremental":
        step, total = _known(period), math.fsum((first, second, third))
        total = 0.0 if abs(total) < 1e-12 * abs(first) else total
        first, second, third = -second - 2 * third, total / step, third * step
    if first == 0:
        raise InputError(f"these {form} gains have no proportional term; the form has {', '.join(names)}")
    if form in ("parallel", "incremental"):
        second, third = second and first / second, third / first
    if second < 0 or third < 0:
        raise InputError(
            "the integral and derivative terms must act in the direction of the proportional one"
        )
    if form == "series":
        return from_series(first, second or None, third)
    return Gains(input_span / first if form == "band" else first, second or None, abs(third))


def _names(form: str) -> tuple[str, str, str]:
    if form not in PID_FORMS:
        raise InputError(f"unknown form {form[:64]!r}: choose from {', '.join(PID_FORMS)}")
    return PID_FORMS[form]


def _known(period: float | None) -> float:
    if not period:
        raise InputError("the incremental form needs the period")
    return period
