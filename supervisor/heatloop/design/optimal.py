"""`optimal`: the PID with the least load IAE at a stated robustness, and its answer to the setpoint."""

import math

import numpy as np

from heatloop.analysis import margins
from heatloop.analysis.loops import Array
from heatloop.analysis.operating import gain_factors
from heatloop.analysis.stability import worst
from heatloop.design.options import TuneOptions
from heatloop.design.pid_search import PidSearch
from heatloop.design.requirements import Requirements, demands_of
from heatloop.design.setpoint import setpoint_filter, setpoint_weights
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import PlantModel

# The search aims at this share of each bound, to allow for what falls between its frequencies.
_INSIDE = 0.9997
_UNSEEN_OVERSHOOT = 0.02  # An overshoot of this many percent counts as none.
_AT_BOUND = 0.97  # A design that uses this share of the allowed noise gain is bounded by noise.
_NEGLIGIBLE_TD = 1e-4  # A derivative time below this share of the period is the optimiser's way of saying 0.


@np.errstate(all="ignore")
def optimal_pid(model: PlantModel, period: float, options: TuneOptions) -> tuple[PidSpec, list[str]]:
    """Return the optimal PID for `period` seconds, and notes on what bounded it."""
    if options.terms == "p":
        raise InputError("optimal needs integral action: terms must be pi or pid")
    demands = demands_of(model, period, options)
    sign = math.copysign(1.0, demands.plants[0].gain)
    demands = demands._replace(plants=[plant.scaled(gain=sign) for plant in demands.plants])
    wanted = options.defaults.overshoot if options.overshoot is None else options.overshoot
    aim = max(0.95 * wanted, _UNSEEN_OVERSHOOT)

    search = PidSearch(demands, period, derivative=options.terms != "pi")
    gains, noise_gain = _verified(search, demands, period)
    weights, overshoot = setpoint_weights(search, gains, period, aim)
    notes = []
    if overshoot > aim and options.overshoot is not None:
        demands = demands._replace(overshoot=max(0.9 * aim - _UNSEEN_OVERSHOOT, _UNSEEN_OVERSHOOT / 2))
        gains, noise_gain = _verified(search, demands, period)
        weights, overshoot = setpoint_weights(search, gains, period, aim)
        notes.append(f"the gains give up some load rejection to keep the overshoot within {wanted:g} %")
    if overshoot > max(wanted, 0.1):
        alone, plants = overshoot, demands.plants[: len(gain_factors(model))]
        if not options.plain:
            weights["setpoint_filter"], overshoot = setpoint_filter(
                search, plants, gains, weights["b"], period, aim
            )
        notes.append(_overshoot_note(alone, overshoot, options))
    pid = _spec(gains, period).model_copy(update={"kp": sign * float(gains[0]), **weights})
    return pid, bound_notes(model, demands, noise_gain) + notes


def _overshoot_note(alone: float, filtered: float, options: TuneOptions) -> str:
    cure = "" if options.overshoot is not None else ": state an overshoot to trade load rejection for less"
    if options.plain:
        return f"a small setpoint step overshoots by {alone:.0f} % at the best setpoint weights{cure}"
    return (
        f"the setpoint filter keeps a small step's overshoot to {filtered:.1f} %; "
        f"in a controller without one these gains overshoot by {alone:.0f} %{cure}"
    )


def bound_notes(model: PlantModel, demands: Requirements, noise_gain: float) -> list[str]:
    """Say what bounded a design that has this noise gain, in heater output per K."""
    notes = []
    if noise_gain > _AT_BOUND * demands.noise_gain:
        notes.append(f"noise bounds the gains: {demands.noise_reason}")
    if model.corners:
        notes.append(f"Ms is at most {demands.ms:g} over the fit's whole confidence region")
    if len(gain_factors(model)) > 1:
        notes.append("the plant's gain changes with the heater output: the margins hold at both extremes")
    return notes


def _spec(gains: Array, period: float) -> PidSpec:
    kp, ki, td, share = gains.tolist()
    td = td if td > _NEGLIGIBLE_TD * period else 0.0
    return PidSpec(period=period, kp=kp, ti=kp / ki, td=td, tf=share * td)


def _verified(search: PidSearch, demands: Requirements, period: float) -> tuple[Array, float]:
    """Return the best gains whose exact margins meet the requirements, and their noise gain."""
    search.demands = _tightened(demands, 1.0, 1.0, 1.0)
    gains = search.best()
    for _ in range(6):
        if gains is None:
            break
        loops = search.loops(gains)
        tightest = np.argsort(search.grid.clearance(loops).min(axis=-1))[:3].tolist()
        if demands.phase_margin:
            tightest.append(int(search.grid.phase_margin(loops).argmin()))
        each = [margins(demands.plants[index], _spec(gains, period)) for index in sorted({0, *tightest})]
        found = worst(each)
        excess = (
            found.ms / demands.ms,
            each[0].noise_gain / demands.noise_gain,
            demands.phase_margin / found.phase,
        )
        if not found.stable:
            break
        if max(excess) <= 1:
            return gains, each[0].noise_gain
        search.demands = _tightened(search.demands, *(max(one, 1.0) for one in excess))
        gains = search.refine(gains)
    raise InputError(_why_none(demands))


def _tightened(demands: Requirements, ms: float, noise_gain: float, phase_margin: float) -> Requirements:
    return demands._replace(
        ms=demands.ms * _INSIDE / ms,
        noise_gain=demands.noise_gain * _INSIDE / noise_gain,
        phase_margin=demands.phase_margin * phase_margin / _INSIDE,
    )


def _why_none(demands: Requirements) -> str:
    wishes = [f"Ms at most {demands.ms:g}"]
    if demands.phase_margin:
        wishes.append(f"a phase margin of {demands.phase_margin:g}°")
    if math.isfinite(demands.noise_gain):
        wishes.append(f"a noise gain of at most {demands.noise_gain:.3g}")
    if math.isfinite(demands.overshoot):
        wishes.append("so little overshoot")
    return f"no controller with these terms gives this plant {' and '.join(wishes)}: ask for less"
