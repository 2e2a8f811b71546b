"""Finds the starts and ends of runs in events. The first release's events carry no marks, only words."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

from pydantic import Field

from heatloop.fleet.runs.record import RunHeading, RunOutcome
from heatloop.history.store import MAX_EVENTS, History, StoredEvent
from heatloop.history.trend import END_OF_TIME
from heatloop_edge.errors import InputError
from heatloop_edge.protocol import stops
from heatloop_edge.protocol.base import NAME_PATTERN, Report, parse
from heatloop_edge.protocol.programs import Program, RunMark
from heatloop_edge.protocol.runs import RunSetup
from heatloop_edge.protocol.telemetry import Event
from heatloop_edge.protocol.topics import LoopId

PROGRAM = "program"  # The events of programs are of this kind.

# The words may be followed by the user's reason, in brackets.
_WORDS = re.compile(
    rf"(?P<name>{NAME_PATTERN})(?: (?P<verb>started|stored|deleted|done:|aborted:)|: (?P<move>\w+))"
    r"(?: (?P<rest>.*))?",
    re.DOTALL,
)
# An end is looked for within these many ns, in turn, so that a short run does not read all later ones.
_SEARCHES = (3600 * 10**9, 86_400 * 10**9, 31 * 86_400 * 10**9, END_OF_TIME)
_RESTARTED = "the agent restarted"  # The edge gives this reason for a run that did not resume.


class OpenRun(Report):
    """A run that has no record yet."""

    format: Literal[1] = 1
    loop: LoopId
    started: int = Field(description="ns since 1970.")
    recipe: str
    lot: str = ""
    product: str = ""
    operator: str = ""
    is_marked: bool = Field(description="Its agent marks its events and its soaks.")
    program: Program | None = None
    setup: RunSetup | None = None
    program_seen: int | None = Field(
        None, description="When the program was taken from the loop's state, ns."
    )
    is_told: bool = Field(False, description="Its end needs no further notification.")

    @property
    def name(self) -> str:
        return f"{self.loop}@{self.started}"

    @property
    def loops(self) -> list[LoopId]:
        """The loop or machine, and its zones."""
        names = dict.fromkeys([self.loop.loop, *(self.setup.zones if self.setup else ())])
        return [self.loop._replace(loop=name) for name in names]

    def heading(self) -> RunHeading:
        return RunHeading(
            **self.model_dump(include={"recipe", "lot", "product", "operator"}),
            loop=str(self.loop),
            title=self.setup.title if self.setup else None,
            version=self.program.version if self.program else None,
            started=self.started / 1e9,
        )


class RunEnding(NamedTuple):
    time: int  # ns since 1970
    outcome: RunOutcome = "unknown"
    reason: str = "its end was never reported"

    @property
    def is_cut(self) -> bool:
        """Whether the run ended with its last sample, which may be long before `time`."""
        return self.outcome == "unknown" or self.reason.startswith(_RESTARTED)


def mark_of(event: Event) -> RunMark | None:
    """A mark that cannot be read, as a newer agent's may be, leaves the event's words to go by."""
    with suppress(InputError):
        return parse(RunMark, event.facts) if event.facts else None
    return None


def words_of(event: Event) -> dict[str, str]:
    """Split the text of a program's event into its `name`, `verb` or `move`, and `rest`."""
    match = _WORDS.fullmatch(event.text) if event.kind == PROGRAM else None
    return {key: text for key, text in match.groupdict().items() if text} if match else {}


def opened_by(loop: LoopId, event: Event) -> OpenRun | None:
    mark, words = mark_of(event), words_of(event)
    if mark and mark.order:
        labels = mark.order.model_dump(include={"lot", "product", "operator", "program"})
        return OpenRun(
            **labels,
            loop=loop,
            started=mark.started,
            recipe=mark.order.name,
            setup=mark.setup,
            is_marked=True,
        )
    if words.get("verb") == "started":
        return OpenRun(
            loop=loop, started=event.time, recipe=words["name"], operator=event.author or "", is_marked=False
        )
    return None


def find_ending(history: History, run: OpenRun) -> RunEnding | None:
    for span in _SEARCHES:
        end = run.started + span
        events = [*all_events(history, run.loop, run.started + 1, end, PROGRAM)]
        events += all_events(history, run.loop, run.started, end, stops.EVENT_KINDS[stops.STAYS_OFF])
        for event in sorted(events, key=lambda event: event.time):
            if ending := _ending(run, event):
                return ending
    return None


def _ending(run: OpenRun, event: Event) -> RunEnding | None:
    mark, words = mark_of(event), words_of(event)
    if mark and mark.started != run.started:
        return RunEnding(mark.started) if mark.started > run.started else None
    if mark:
        return RunEnding(event.time, mark.outcome, mark.reason) if mark.outcome else None
    if words.get("verb") == "started":
        return RunEnding(event.time)
    if words.get("verb") in ("done:", "aborted:"):
        return RunEnding(event.time, "done" if words["verb"] == "done:" else "aborted", words.get("rest", ""))
    # Of a run that does not resume, an older agent tells only by this alarm.
    if event.kind != PROGRAM and event.severity == "alarm" and not run.is_marked:
        why = event.text.partition(": ")[2].removeprefix(f"{_RESTARTED}, and ").rstrip(".")
        return RunEnding(event.time, "aborted", f"{_RESTARTED}, and {why}")
    return None


def was_rewritten(history: History, run: OpenRun) -> bool:
    """Say whether the loop's program of this name has been stored anew or deleted before it was seen."""
    changes = map(words_of, all_events(history, run.loop, run.started, run.program_seen or 0, PROGRAM))
    return any(each.get("verb") in ("stored", "deleted") and each["name"] == run.recipe for each in changes)


def all_events(history: History, loop: LoopId, start: int, end: int, kind: str = "") -> Iterator[StoredEvent]:
    """Yield a loop's events, newest first. The loop "" stands for its agent."""
    while start < end:
        page = history.events(start, end, loop, MAX_EVENTS, kind)
        yield from (event for event in page if (event.loop or "") == loop.loop)
        end = page[-1].time if len(page) == MAX_EVENTS else start
