"""Off for many loops at once."""

from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from fnmatch import fnmatchcase

from pydantic import Field

from heatloop.fleet.commands import Commands
from heatloop.fleet.errors import NotFound
from heatloop.fleet.link import Fleet
from heatloop_edge.errors import HeatloopError
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.commands import Operate
from heatloop_edge.protocol.topics import LoopId

_MOST_AT_ONCE = 1000  # Each command waits for its reply on a thread of its own.
# A zone's command waits so many seconds for its machine's, so that the machine stops as one.
_MACHINE_LEAD = 1.0


class UnconfirmedLoop(Report):
    id: str
    title: str | None
    reason: str


class OffOutcome(Report):
    off: list[str] = Field(description="These have confirmed that they are off.")
    unconfirmed: list[UnconfirmedLoop] = Field(description="These may still be heating.")


def loops_named(fleet: Fleet, pattern: str) -> list[LoopId]:
    """Find the loops that a pattern names in whole words, so that `zone1` leaves `zone10` on."""
    listed = (LoopId(it.site, it.agent, loop) for it in fleet.agents() for loop in it.unreported_loops)
    words = pattern.lower().strip("/")
    found = [
        id
        for id in (*(live.id for live in fleet.loops()), *listed)
        if fnmatchcase(f"/{id}/".lower(), f"*/{words}/*")
    ]
    if not found:
        raise NotFound(f"no loop matches {pattern!r}: give a whole name, or a pattern with * and ?")
    return found


def switch_off(
    fleet: Fleet, commands: Commands, loops: Iterable[LoopId], user: str, reason: str
) -> OffOutcome:
    """Send off to these loops and to their zones, all at once, so that a silent one holds up no other."""
    known = {live.id: live for live in fleet.loops()}
    machine_of = {id: live.machine_id for id, live in known.items() if live.machine_id}
    chosen = set(loops)
    chosen |= {zone for zone, machine in machine_of.items() if machine in chosen}
    sent: dict[LoopId, Future[str | None]] = {}

    def send(id: LoopId) -> str | None:
        """Return why the loop has not confirmed, or None."""
        if id in machine_of and machine_of[id] in sent:
            wait([sent[machine_of[id]]], _MACHINE_LEAD)
        try:
            commands.send(id, Operate(mode="off"), user, reason)
        except HeatloopError as error:
            return str(error)
        return None

    with ThreadPoolExecutor(_MOST_AT_ONCE, "off") as threads:
        for id in sorted(chosen, key=lambda id: (not (id in known and known[id].online), id in machine_of)):
            sent[id] = threads.submit(send, id)
    failures = {id: sent[id].result() for id in sorted(sent)}
    return OffOutcome(
        off=[str(id) for id, why in failures.items() if why is None],
        unconfirmed=[
            UnconfirmedLoop(id=str(id), title=known[id].state.title if id in known else None, reason=why)
            for id, why in failures.items()
            if why is not None
        ],
    )
