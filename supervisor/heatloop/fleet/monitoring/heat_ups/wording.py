"""A change of a heater, in the words of its user."""

import math
from collections.abc import Callable

from heatloop.fleet.monitoring.heat_ups.behaviour import Behaviour, lag_of, whole_capacity
from heatloop.fleet.monitoring.heat_ups.causes import as_told
from heatloop.fleet.monitoring.heat_ups.fitting import Account, CauseEvidence
from heatloop_edge.protocol.thermal import Thermal

_WORTH_A_WORD = 1.1  # a factor
_NEVER = 20.0  # times the old heating time


def describe(evidence: CauseEvidence, account: Account) -> str:
    """The cause and its size."""
    before, after = evidence.before(account.values), evidence.after(account.values)

    def factor(figure: Callable[[Thermal], float]) -> tuple[float, str]:
        """On this figure, and the same with its 95 % interval."""
        ratio, width = evidence.factor(account, figure)
        return ratio, f"×{ratio:.2f} ({ratio / width:.2f} to {ratio * width:.2f})"

    cause = as_told(account.cause)
    if cause == "element":
        ratio, size = factor(lambda model: model.heating_rate)
        if ratio < 1:
            return (
                f"the element is {1 - ratio:.0%} weaker, with power {size}, as from wear, a low supply "
                "or a sensor that has slipped"
            ).replace("%", " %")
        return f"the element is {100 * (ratio - 1):.0f} % stronger, with power {size}"
    if cause == "load":
        # The element is the same, so the input it takes to warm a part by a kelvin is that part's capacity.
        whole = factor(whole_capacity)
        near = factor(lambda model: (1 + model.element_capacity) / model.heating_rate)
        is_near = abs(math.log(near[0])) > abs(math.log(whole[0])) + math.log(_WORTH_A_WORD)
        (ratio, size), where = (near, " near the sensor") if is_near else (whole, "")
        return f"the load is {'heavier' if ratio > 1 else 'lighter'}, with heat capacity {size}{where}"
    if cause == "losses":
        ratio, size = factor(lambda model: model.heat_loss(model.temperature))
        why = ", as from a seal, the insulation or a fan" if ratio > 1 else ""
        return f"the heater loses {'more' if ratio > 1 else 'less'} heat, with losses {size}{why}"
    if cause == "lags":
        old, new = lag_of(before), lag_of(after)
        why = ", as from scale on the element, a sensor in poor contact or less stirring" if new > old else ""
        return (
            f"the lags have {'grown' if new > old else 'shrunk'}, so that the reading trails the heater by "
            f"{new:.3g} s in place of {old:.3g} s{why}"
        )
    return "several things have changed at once"


def effects(before: Behaviour, after: Behaviour) -> str:
    """What the user will notice."""
    ratios = {
        "heating time": after.heating_time / before.heating_time,
        "holding output": after.holding_input / before.holding_input,
        "steepest rise": after.heating_rate / before.heating_rate,
        "ultimate period": after.ultimate_period / before.ultimate_period,
    }
    if ratios["heating time"] > _NEVER:
        return "full power no longer comes near the working temperature"
    moved = [
        f"{name} ×{ratio:.2f}" for name, ratio in ratios.items() if max(ratio, 1 / ratio) > _WORTH_A_WORD
    ]
    return ", ".join(moved)
