"""A notice is one thing to tell. Those that wait for one destination go out together, as one message."""

from collections.abc import Collection
from typing import Literal, get_args

from heatloop.fleet.alarms.states import Alarm
from heatloop.fleet.notifications.apprise_urls import Wording
from heatloop.fleet.policies import Priority
from heatloop.fleet.runs.record import RunNews, SealedRun
from heatloop.formatting import cell_text, duration_text
from heatloop.times import clock_text
from heatloop_edge.protocol.base import Report

MOST_LISTED = 30  # A message spells out this many notices, and counts the rest.
_LONGEST_TEXT = 600  # In characters, so that one wordy alarm cannot push the others out of a short message.

# The most urgent kind comes first. A reminder is a repeat or an escalation.
Kind = Literal["alarm", "reminder", "program", "cleared"]


class Notice(Report):
    kind: Kind
    subject: str  # It names the alarm, or the end of one program.
    priority: Priority
    title: str  # It goes into an e-mail's header, so it holds only names and codes, and no free text.
    text: str

    @property
    def key(self) -> tuple[Kind, str]:
        return self.kind, self.subject

    @property
    def rank(self) -> tuple[int, int]:
        return get_args(Priority).index(self.priority), get_args(Kind).index(self.kind)


def subject_of(alarm: Alarm) -> str:
    return f"{alarm.source} {alarm.code}"


def of_alarm(alarm: Alarm, kind: Literal["alarm", "reminder"], now: float) -> Notice:
    title = f"[{alarm.priority}] {alarm.source}: {alarm.code}"
    if kind == "reminder":
        title += f", unacknowledged for {duration_text(max(now - alarm.waiting_since, 0))}"
    # An alarm with an occurrence tells of an event, whose consequences may well last.
    over = "" if alarm.active or alarm.occurrence else ", and over since"
    text = f"{_plain(alarm.text)}\nAlarm {alarm.id}, raised at {clock_text(alarm.raised)}{over}."
    if where := ", ".join(filter(None, (alarm.title, alarm.machine and f"a zone of {alarm.machine}"))):
        text = f"{_plain(where)}\n{text}"
    return Notice(kind=kind, subject=subject_of(alarm), priority=alarm.priority, title=title, text=text)


def of_cleared(subject: str, now: float) -> Notice:
    source, _, code = subject.partition(" ")
    title, text = f"[over] {source}: {code}", f"The alarm was over at {clock_text(now)}."
    return Notice(kind="cleared", subject=subject, priority="low", title=title, text=text)


def of_run(news: RunNews) -> Notice:
    run = news.run
    title = f"{run.loop}: program {run.recipe} {'ended' if news.outcome == 'unknown' else news.outcome}"
    batch = [f"{name}: {_plain(text)}" for name, text in (("Lot", run.lot), ("Product", run.product)) if text]
    if isinstance(run, SealedRun):
        title += f", verdict {run.verdict}"
        lines = [
            _plain(" ".join(run.reasons)),
            f"It ended at {clock_text(run.ended)}, after {duration_text(run.duration or 0.0)}.",
            f"Its record is run {run.id}: open Runs in the console, or use `heatloop runs show {run.id}`.",
        ]
    else:
        lines = [
            f"It is over: {_plain(news.reason)}.",
            "Its record waits for data: see `heatloop runs list`.",
        ]
    subject = f"{run.loop} {run.started}"
    return Notice(kind="program", subject=subject, priority="low", title=title, text="\n".join(batch + lines))


def digest(notices: Collection[Notice], left_out: int) -> Wording:
    """Write one message, most urgent first. `left_out` more notices found no room to wait in."""
    listed = sorted(notices, key=lambda notice: notice.rank)[:MOST_LISTED]
    first, count = listed[0], len(notices) + left_out
    paragraphs = [f"{notice.title}\n{notice.text}" for notice in listed]
    if count > len(listed):
        paragraphs.append(f"And {count - len(listed)} more: see the console, or `heatloop alarms list`.")
    tones = {"high": "failure", "medium": "warning", "low": "info"}
    return Wording(
        first.title + (f" (and {count - 1} more)" if count > 1 else ""),
        "\n\n".join(paragraphs),
        "success" if first.kind == "cleared" else tones[first.priority],
    )


def _plain(text: str) -> str:
    return cell_text(text[:_LONGEST_TEXT]) + "…" * (len(text) > _LONGEST_TEXT)
