"""How a loop's controller acts, as its specification declares it."""

from heatloop_edge.protocol.controllers import ControlAction, ControllerSpec


def action_of(controller: ControllerSpec | None) -> ControlAction:
    """Nothing is known of a loop that has no controller, not even the sign."""
    return controller.action() if controller else ControlAction(0)
