"""A machine and its zones see the same trouble, and only one of them raises its alarm. It does no I/O."""

from collections.abc import Callable, Mapping

from heatloop.fleet.alarms.book import EDGE
from heatloop.fleet.alarms.conditions import is_echo
from heatloop.fleet.alarms.states import AlarmCondition, Key
from heatloop.fleet.alarms.temperatures import DEVIATION, OVERHEATING
from heatloop.fleet.link import LiveLoop
from heatloop_edge.protocol import stops
from heatloop_edge.protocol.machines import ZONE_OUT
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

_SKEW = 3.0  # The state of a zone arrives within so many seconds of its machine's.

Conditions = dict[str, AlarmCondition]  # They are keyed by code.


def as_led(zone: LiveLoop, machine: LoopState | None) -> LiveLoop:
    """Give a zone its running machine's program and test, since they say what its heater is meant to do."""
    if machine is None or machine.mode == "off":
        return zone
    shared = {name: getattr(machine, name) for name in ("program", "programs", "experiment")}
    return zone._replace(state=zone.state.model_copy(update=shared))


def drop_echoes(
    id: LoopId,
    states: Mapping[LoopId, LoopState],
    found: Mapping[LoopId, Conditions],
    is_active: Callable[[Key], bool],
) -> None:
    """Take from the conditions of this machine and its zones those that another of them tells."""
    status, own = states[id].machine, found[id]
    zones = [zone for name in (status.zones if status else ()) if (zone := id._replace(loop=name)) in found]
    own.pop(OVERHEATING, None)  # The hot zone says so.
    for code in ("trip", EDGE + stops.EXPERIMENT_ABORTED):
        if code in own and is_echo(own[code].text):
            del own[code]
    if left_out := own.pop(EDGE + ZONE_OUT, None):
        # A zone that was switched off has no alarm of its own, and one that tripped has.
        is_untold = any(states[zone].mode == "off" and not states[zone].trip for zone in zones)
        own |= {EDGE + ZONE_OUT: left_out._replace(on_delay=_SKEW)} if is_untold else {}

    # One zone that strays speaks for itself. For several, as at an open door, the machine speaks.
    strays = [zone for zone in zones if DEVIATION in found[zone]]
    if len(strays) < 2 and not is_active((str(id), DEVIATION)):
        own.pop(DEVIATION, None)
    for zone in strays if DEVIATION in own else ():
        if not is_active((str(zone), DEVIATION)):
            del found[zone][DEVIATION]

    # Zones that share a door switch or a device report it in the same words.
    told: set[tuple[str, str]] = set()
    for zone in zones:
        said = {(code, each.text) for code, each in found[zone].items() if code.startswith(EDGE)}
        for code, _ in said & told:
            if not is_active((str(zone), code)):
                del found[zone][code]
        told |= said
