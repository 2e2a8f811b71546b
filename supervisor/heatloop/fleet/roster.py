"""The supervisor's own list of its agents and loops, and of what each loop was set up with.

A broker loses its retained messages when it restarts, and a dead Pi cannot send them again. So the list is
kept in the database, and only `forget` takes anything off it. It is served from memory, and saved in the
background, so a full disk only delays the saving.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypeVar

from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.fleet.link import Fleet, LiveAgent
from heatloop.fleet.link.reports import read_report
from heatloop.fleet.lost_state import forgotten
from heatloop.fleet.retuning.versions import Versions
from heatloop_edge.errors import InputError
from heatloop_edge.loop.memory import LoopSetup
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.state import AgentStatus, LoopState
from heatloop_edge.protocol.topics import LoopId

log = logging.getLogger(__name__)

SHARE = 0.05  # The roster may take this share of one core.
PERIOD = 0.1  # s between its rounds; a supervisor that is killed forgets the changes of so long

_LOOK_AT_AGENTS = 1.0  # s between looks at every agent while no state comes
_TUNING = ("controller", "model")
_PROGRAM = "program "
_LOOK_BACK = (
    1000  # So many of a loop's versions, or of its stored programs, are searched for a part's origin.
)

# The parts of a setup by name: "controller", "model", "follow", and "program NAME" for each program.
SetupParts = Mapping[str, Any]
_Row = TypeVar("_Row", bound=Report)


class KnownAgent(Report):
    """A row of `known_agents`."""

    format: Literal[1] = 1
    status: AgentStatus  # Its `online` is the supervisor's view.
    clones: frozenset[str] = frozenset()

    @classmethod
    def of(cls, agent: LiveAgent) -> "KnownAgent":
        return cls(status=agent.status.model_copy(update={"online": agent.online}), clones=agent.clones)


class LostState(Report):
    """A restart has changed what a loop does, and nobody asked for that."""

    run: str  # This run came before the restart.
    text: str
    with_setup: bool  # The same restart lost a part of the setup.


class KnownLoop(Report):
    """A row of `known_loops`."""

    format: Literal[1] = 1
    state: LoopState
    setup: LoopSetup  # This is the state's setup, without a tuning that is only on trial.
    lost: LoopSetup | None = None  # The loop had these parts before a restart, and came back without them.
    lost_state: LostState | None = None


class Roster:
    def __init__(
        self, database: Database, fleet: Fleet, versions: Versions, audit: Audit, site: str | None = None
    ) -> None:
        """It tells `fleet`, which has not started yet, of all that is known of `site` or of every site."""
        self._database, self._fleet, self._versions, self._audit = database, fleet, versions, audit
        self._lock = threading.RLock()
        self._waiting: deque[tuple[LoopId, LoopState]] = deque(maxlen=100_000)
        self._agents = dict(self._load("known_agents", KnownAgent, site))
        self._loops = {LoopId.parse(name): row for name, row in self._load("known_loops", KnownLoop, site)}
        self._unsaved: set[LoopId] = set()
        self._before_restart: dict[LoopId, LoopState] = {}  # It holds the states of machines only.
        self._looked_at = 0.0
        for name, agent in self._agents.items():
            its_site, _, its_name = name.partition("/")
            fleet.recall_agent(its_site, its_name, agent.status, agent.clones)
        for id, loop in self._loops.items():
            fleet.recall_loop(id, loop.state)
        fleet.on_state(lambda id, state: self._waiting.append((id, state)))

    def losses(self) -> dict[LoopId, LoopSetup]:
        """Return what each loop has lost and not yet got back. This never blocks."""
        return {id: loop.lost for id, loop in self._loops.copy().items() if loop.lost}

    def lost_states(self) -> dict[LoopId, LostState]:
        """Return the last loss of each loop's saved state. This never blocks."""
        return {id: loop.lost_state for id, loop in self._loops.copy().items() if loop.lost_state}

    def round(self) -> Iterator[None]:
        if self._waiting or time.monotonic() > self._looked_at + _LOOK_AT_AGENTS:
            self._looked_at = time.monotonic()
            self.catch_up()
        yield

    def catch_up(self) -> None:
        """Take in the states that have come, and save what has changed. Raise StorageError if that fails."""
        with self._lock:
            while self._waiting:
                self._observe(*self._waiting[0])
                self._waiting.popleft()
            present = {f"{each.site}/{each.agent}": each for each in self._fleet.agents()}
            agents = {
                name: KnownAgent.of(each)
                for name, each in present.items()
                if _has_changed(each, self._agents.get(name))
            }
            if not (agents or self._unsaved):
                return
            with self._database.transaction():
                for name, agent in agents.items():
                    self._write("known_agents", name, agent)
                for id in self._unsaved:
                    self._write("known_loops", str(id), self._loops[id])
            self._agents |= agents
            self._unsaved.clear()

    def give_up(self, id: LoopId) -> None:
        """Stop remembering what a loop has lost."""
        with self._lock:
            if loop := self._loops.get(id):
                loop = loop.model_copy(update={"lost": None})
                self._write("known_loops", str(id), loop)
                self._loops[id] = loop

    def forget(self, site: str, agent: str, loop: str | None = None) -> None:
        """Take an offline agent off the list, or one loop that is gone."""
        with self._lock:
            self.catch_up()
            gone = [id for id in self._loops if id[:2] == (site, agent) and loop in (None, id.loop)]
            with self._database.transaction():
                for id in gone:
                    self._database.execute("DELETE FROM known_loops WHERE loop = ?", str(id))
                if loop is None:
                    self._database.execute("DELETE FROM known_agents WHERE agent = ?", f"{site}/{agent}")
                # If the fleet refuses, the rows stay.
                self._fleet.forget(site, agent, loop)
            for id in gone:
                del self._loops[id]
            if loop is None:
                self._agents.pop(f"{site}/{agent}", None)

    def _observe(self, id: LoopId, state: LoopState) -> None:
        known = self._loops.get(id)
        if known and (known.state.run, known.state.revision) == (state.run, state.revision):
            return
        before, now = parts_of(known.setup if known else None), parts_of(state)
        if state.trial and state.trial.state == "running":
            # A restart ends a trial, so what counts is still the tuning from before it.
            now = {name: part for name, part in now.items() if name not in _TUNING}
            now |= {name: part for name, part in before.items() if name in _TUNING}
        lost = parts_of(known.lost if known else None)
        lost_state = known.lost_state if known else None
        if known and known.state.run != state.run:
            if known.state.machine:
                self._before_restart[id] = known.state
            newly_lost = self._lost_by_restart(id, before, now)
            is_first_loss = bool(newly_lost) and not lost
            lost = newly_lost | lost
            if lost_state and lost_state.run == state.run:
                lost_state = None  # The earlier run is back, so the other was a clone.
            elif (text := forgotten(known.state, state)) and not self._was_led(id, known.state):
                lost_state = LostState(run=known.state.run, text=text, with_setup=is_first_loss)
        lost = {name: part for name, part in lost.items() if now.get(name) != part}
        if lost_state and lost_state.with_setup and not lost:
            lost_state = None
        self._loops[id] = KnownLoop(
            state=state, setup=_setup_of(now), lost=_setup_of(lost) if lost else None, lost_state=lost_state
        )
        self._unsaved.add(id)

    def _was_led(self, id: LoopId, before: LoopState) -> bool:
        """Say whether a zone followed its machine before a restart, whose alarm then speaks for it."""
        machine = id._replace(loop=before.zone_of or "")
        # The machine's new state may come before its zone's, or after it.
        states = (self._before_restart.get(machine), (known := self._loops.get(machine)) and known.state)
        return before.mode != "off" and any(it and it.run == before.run and it.mode != "off" for it in states)

    def _lost_by_restart(self, id: LoopId, before: SetupParts, now: SetupParts) -> dict[str, Any]:
        """Return the parts that a restart has changed, unless that is a mere edit of the agent's file.

        It is an edit if nothing is gone, and all that has changed had come from the file.
        """
        changed = {name: part for name, part in before.items() if now.get(name) != part}
        is_loss = any(name not in now or self._was_sent(id, name, part) for name, part in changed.items())
        return changed if is_loss else {}

    def _was_sent(self, id: LoopId, name: str, part: Any) -> bool:
        """Say whether the supervisor has ever sent this part to the loop."""
        if name in _TUNING:
            return any(
                version.source not in ("edge", "revert") and getattr(version, name) == part
                for version in self._versions.page(id, limit=_LOOK_BACK)
            )
        action = "follow" if name == "follow" else "store-program"
        sent = part.model_dump(mode="json")
        return any(
            _shown_part(entry.after, name) == sent != _shown_part(entry.before, name)
            for entry in self._audit.entries(target=str(id), action=action, limit=_LOOK_BACK)
            if entry.outcome == "applied"
        )

    def _load(self, table: str, kind: type[_Row], site: str | None) -> Iterator[tuple[str, _Row]]:
        for name, document in self._database.query(f"SELECT * FROM {table}"):
            try:
                if site in (None, name.partition("/")[0]):
                    yield name, read_report(kind, document)
            except InputError as error:
                log.error("what was known of %s cannot be read: %s", name, error)

    def _write(self, table: str, name: str, row: Report) -> None:
        self._database.execute(f"REPLACE INTO {table} VALUES (?, ?)", name, row.model_dump_json())


def parts_of(holder: LoopState | LoopSetup | None) -> dict[str, Any]:
    if holder is None:
        return {}
    parts = {name: part for name in (*_TUNING, "follow") if (part := getattr(holder, name)) is not None}
    return parts | {_PROGRAM + name: program for name, program in holder.programs.items()}


def _setup_of(parts: SetupParts) -> LoopSetup:
    programs = {
        name.removeprefix(_PROGRAM): part for name, part in parts.items() if name.startswith(_PROGRAM)
    }
    return LoopSetup(programs=programs, **{name: parts.get(name) for name in (*_TUNING, "follow")})


def _shown_part(shown: Mapping[str, Any], name: str) -> Any:
    """Pick a part from the fields of a state that an entry of the audit shows."""
    return shown.get(name) if name == "follow" else shown.get("programs", {}).get(name.removeprefix(_PROGRAM))


def _has_changed(agent: LiveAgent, known: KnownAgent | None) -> bool:
    """Say whether more than the agent's figures has changed. They change with every status."""
    if known is None:
        return True
    now = (agent.online, agent.status.run, agent.status.loops, agent.clones)
    return now != (known.status.online, known.status.run, known.status.loops, known.clones)
