"""The alarms on what the supervisor knows of its agents: who they are, their loops, clocks and data."""

import time
from collections.abc import Iterator, Sequence

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.states import SUPERVISOR, AlarmCondition, Key
from heatloop.fleet.link import Fleet, LiveAgent
from heatloop.fleet.roster import Roster, parts_of
from heatloop.formatting import duration_text
from heatloop.history import History

_DELAY = 5.0  # s that a condition must last, so that one which passes during a restart raises nothing
# Clocks may differ by this many seconds. It is well over the delay of a live sample, and well under the span
# of a trend.
MOST_SKEW = 30.0
_UNREPORTED_DELAY = 60.0  # s; by then an agent has sent its states again
_QUORUM = 3  # If there are so many agents or more, and all have the same fault, it is the supervisor's.
# An agent's spool may grow for this many seconds. It waits at most half as long to resend a batch.
_MOST_UNSTORED = 60.0
_TOLD_FOR = 60.0  # The alarm of a loss that is over at once stays active for this many seconds.
# A supervisor that has just started needs up to so many seconds to see these conditions again. Their alarms
# stay meanwhile, or each restart would clear them and then call someone anew.
_RELEARNT_IN = {"rejected": 10.0, "second-store": 15.0, "clock-skew": 15.0, "unstored": _MOST_UNSTORED + 15}
_MISSING = (
    "The loop is missing from its agent, so nothing controls or watches its heater.",
    "The machine is missing from its agent, so its zones no longer run as one or keep to its power budget.",
)
_NAMED = 3  # An alarm names at most so many agents.
_DAY, _YEAR = 86_400.0, 365.25 * 86_400

Conditions = Iterator[tuple[Key, AlarmCondition]]


class LinkAlarms:
    def __init__(self, fleet: Fleet, roster: Roster, history: History, alarms: Alarms) -> None:
        self._fleet = fleet
        self._history = history
        self._roster = roster
        self._alarms = alarms
        self._started = time.monotonic()
        self._inherited = [each for each in alarms.listed() if each.active and each.code in _RELEARNT_IN]

    def conditions(self) -> Conditions:
        agents = self._fleet.agents()
        yield from self._held_over(agents)
        yield from _of_identity(agents)
        yield from _of_clocks(agents, time.time())
        yield from self._of_storage(agents)
        yield from self._of_restarts(agents)

    def _of_restarts(self, agents: Sequence[LiveAgent]) -> Conditions:
        # A blank clone looks like a restart until the other agent has spoken again.
        contested = {(agent.site, agent.agent) for agent in agents if agent.is_contested}
        losses, lost_states = self._roster.losses(), self._roster.lost_states()
        for id, state in lost_states.items():
            if id[:2] not in contested and not state.with_setup:
                self._alarms.latch((str(id), "state-lost"), AlarmCondition("high", state.text), state.run)
        for id, lost in losses.items():
            key = str(id), "setup-lost"
            if id[:2] in contested and not self._alarms.is_active(key):
                continue
            text = (
                f"The loop came back from a restart without its {', '.join(parts_of(lost))}. "
                f"`heatloop reinstate {id}` restores its tuning and programs; --accept does without."
            )
            if (also := lost_states.get(id)) and also.with_setup:
                yield key, AlarmCondition("high", f"{also.text} {text}")
            else:
                yield key, AlarmCondition("medium", text)

    def _held_over(self, agents: Sequence[LiveAgent]) -> Conditions:
        age = time.monotonic() - self._started
        if held := [alarm for alarm in self._inherited if age < _RELEARNT_IN[alarm.code]]:
            sources = {SUPERVISOR, *(f"{agent.site}/{agent.agent}" for agent in agents)}
            for alarm in (each for each in held if each.source in sources):
                yield (alarm.source, alarm.code), AlarmCondition(alarm.priority, alarm.text)

    def _of_storage(self, agents: Sequence[LiveAgent]) -> Conditions:
        if problem := self._fleet.second_store:
            yield (SUPERVISOR, "second-store"), AlarmCondition("high", problem)
        if (emptied := self._history.emptied_at) and time.monotonic() < emptied + _TOLD_FOR:
            text = (
                "InfluxDB has lost its history: the database was dropped, or the server restarted without "
                "its files. Check that they are on a lasting volume, and restore its backup."
            )
            yield (SUPERVISOR, "store-emptied"), AlarmCondition("high", text)
        if held := self._fleet.rejected.held:
            names = ", ".join(f"{each.site}/{each.agent}" for each in held[:_NAMED])
            text = (
                f"The store has rejected points of {names}{' and others' * (len(held) > _NAMED)} "
                f"({held[0].reason}). They are kept aside, and are stored once it takes them: "
                "see `heatloop agents --rejected`."
            )
            yield (SUPERVISOR, "rejected"), AlarmCondition("high", text)
        complaints = self._fleet.complaints()
        known = {(agent.site, agent.agent) for agent in agents} if complaints else set()
        for key, complaint in complaints.items():
            # Names that no agent has could be endless, and each would be an alarm for good.
            source = "/".join(key) if key in known else SUPERVISOR
            yield (source, "unreadable"), AlarmCondition("medium", f"From {'/'.join(key)}, {complaint}.")
        if self._fleet.health().ready:  # Otherwise an alarm already says why nothing is stored.
            yield from _of_spools([each for each in agents if (each.site, each.agent) not in complaints])


def _of_spools(agents: Sequence[LiveAgent]) -> Conditions:
    online = [agent for agent in agents if agent.online]
    stuck = [f"{each.site}/{each.agent}" for each in online if each.unstored_for > _MOST_UNSTORED]
    text = (
        "Samples are not being stored, and pile up in the spool. "
        "Check that a supervisor or an ingest worker stores them, and that the broker's ACL lets them pass."
    )
    for source in [SUPERVISOR] if len(stuck) == len(online) >= _QUORUM else stuck:
        yield (source, "unstored"), AlarmCondition("medium", text, 2 * _DELAY)


def _of_identity(agents: Sequence[LiveAgent]) -> Conditions:
    for agent in agents:
        name = f"{agent.site}/{agent.agent}"
        if agent.clones:
            text = (
                "Two or more agents use this name, as after a card was cloned. Their histories mix, and only "
                "off is sent to them. Stop the clone, and give it a name of its own."
            )
            yield (name, "clone"), AlarmCondition("high", text)
        if agent.unreported_loops:
            text = (
                f"The agent has {agent.unreported_loops[0]}, but its state does not arrive, so it cannot be "
                "watched or switched off from here. Check the broker's ACL, or restart the agent."
            )
            yield (name, "unreported"), AlarmCondition("high", text, _UNREPORTED_DELAY)
        for loop in agent.missing_loops:
            text = (
                f"{_MISSING[loop in agent.machines]} "
                f"Put it back in edge.toml, or run `heatloop forget {name}/{loop}`."
            )
            yield (f"{name}/{loop}", "missing"), AlarmCondition("high", text, _DELAY)


def _of_clocks(agents: Sequence[LiveAgent], now: float) -> Conditions:
    skews = {f"{each.site}/{each.agent}": each.time - now for each in agents if each.time is not None}
    wrong = {name: skew for name, skew in skews.items() if abs(skew) > MOST_SKEW}
    if len(wrong) == len(skews) >= _QUORUM and max(wrong.values()) - min(wrong.values()) < MOST_SKEW:
        text = (
            f"The supervisor's clock is {_skew_text(-max(wrong.values()))} those of all its agents: set it."
        )
        yield (SUPERVISOR, "clock-skew"), AlarmCondition("medium", text, _DELAY)
        return
    for name, skew in wrong.items():
        text = (
            f"The agent's clock is {_skew_text(skew)} the supervisor's, so its samples are stored under "
            "the wrong time and are missing from trends. Check both clocks."
        )
        yield (name, "clock-skew"), AlarmCondition("medium", text, _DELAY)


def _skew_text(skew: float) -> str:
    size = abs(skew)
    if size > 2 * _YEAR:
        amount = f"{size / _YEAR:.0f} years"
    else:
        amount = f"{size / _DAY:.0f} days" if size > 2 * _DAY else duration_text(size)
    return f"{amount} {'ahead of' if skew > 0 else 'behind'}"
