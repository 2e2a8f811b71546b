"""Off for many loops at once."""

from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from fnmatch import fnmatchcase

from pydantic import Field

from heatloop.fleet.commands import Commands
from heatloop.fleet.errors import NotFound
from heatloop.fleet.link import Fleet, LiveLoop, NoReply
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.commands import Operate
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

_MOST_AT_ONCE = 1000  # Each agent has a thread, and so has each command that waits for its reply.
# An agent saves its state after each off, so a long queue of them would expire. It is sent so many at a time.
_BATCH = 8
_SILENT_AFTER = 2.0  # An agent that has answered nothing in so many seconds is sent all the rest at once.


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
    """Send off to these loops and to their zones. Agents are served at once, so none holds up another."""
    known = {live.id: live for live in fleet.loops()}
    chosen = set(loops)
    chosen |= {id for id, live in known.items() if live.machine_id in chosen}
    # Agents that are online go first, and so do their loops that are on.
    by_agent: dict[tuple[str, str], list[LoopId]] = defaultdict(list)
    for id in sorted(chosen, key=lambda id: _urgency(known.get(id))):
        by_agent[id[:2]].append(id)
    sent: dict[LoopId, Future[LoopState]] = {}

    def serve(ids: list[LoopId]) -> None:
        # Machines go before their zones, so that each stops as one.
        machines = [id for id in ids if id in known and known[id].state.machine]
        others = [id for id in ids if id not in machines]
        patience: float | None = _SILENT_AFTER
        for batch in (
            each[at : at + _BATCH] for each in (machines, others) for at in range(0, len(each), _BATCH)
        ):
            futures = [sending.submit(commands.send, id, Operate(mode="off"), user, reason) for id in batch]
            sent.update(zip(batch, futures, strict=True))
            answered = [it for it in wait(futures, patience).done if not isinstance(it.exception(), NoReply)]
            patience = None if answered else 0.0
            wait(futures, patience)

    with ThreadPoolExecutor(_MOST_AT_ONCE, "off") as sending, ThreadPoolExecutor(_MOST_AT_ONCE) as serving:
        list(serving.map(serve, by_agent.values()))
    failures = {id: sent[id].exception() for id in sorted(sent)}
    return OffOutcome(
        off=[str(id) for id, error in failures.items() if error is None],
        unconfirmed=[
            UnconfirmedLoop(
                id=str(id), title=known[id].state.title if id in known else None, reason=str(error)
            )
            for id, error in failures.items()
            if error is not None
        ],
    )


def _urgency(live: LiveLoop | None) -> tuple[bool, bool]:
    return (not live.online, live.state.mode == "off") if live else (True, True)
