"""What a controller of any kind says about its plant. Read from the specification: a law is slow to build."""

from typing import NamedTuple

from heatloop_edge.protocol.controllers import (
    ControllerSpec,
    FeedforwardSpec,
    OnOffSpec,
    PidSpec,
    RstSpec,
    SmithSpec,
    ThermalSpec,
)
from heatloop_edge.protocol.models import PlantModel


class Action(NamedTuple):
    sign: int = 0  # 1 if it raises the input when too cold, 0 if unknown
    integral_time: float | None = None
    is_proportional: bool = False  # it has no integral action, so it may never saturate
    is_switching: bool = False  # it swings by design
    signals: tuple[str, ...] = ()  # those that it feeds forward
    model: PlantModel | None = None  # the one that it is built on


def action_of(controller: ControllerSpec | None) -> Action:
    match controller:
        case None:
            return Action()
        case PidSpec(kp=kp, ti=ti):
            return Action(1 if kp > 0 else -1, ti, ti is None)
        case OnOffSpec(cools=cools):
            return Action(-1 if cools else 1, is_switching=True)
        case RstSpec():
            return _as_pi(controller)
        case SmithSpec(controller=inner, model=model) | ThermalSpec(controller=inner, model=model):
            return action_of(inner)._replace(model=model)
        case FeedforwardSpec(controller=inner, paths=paths):
            action = action_of(inner)
            return action._replace(signals=(*action.signals, *(path.signal for path in paths)))
    if parts := controller.parts():
        return max(map(action_of, parts), key=lambda each: each.integral_time or 0.0)
    return Action(model=getattr(controller, "model", None))


def _as_pi(controller: RstSpec) -> Action:
    """The slow zeros of S stand where a PI has its integral time."""
    r, s = controller.r, controller.s
    static = sum(s)
    if not static:
        return Action()
    # The sign of R's leading term, not of R(1), since a controller may itself be unstable.
    sign = 1 if static * r[0] > 0 else -1
    if abs(sum(r)) > 1e-6 * sum(map(abs, r)):
        return Action(sign, is_proportional=True)
    samples = abs(sum(i * each for i, each in enumerate(s)) / static)
    # R holds one term for each sample of dead time that the law makes up for.
    return Action(sign, controller.period * (samples + len(r)))
