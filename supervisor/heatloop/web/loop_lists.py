"""Which loops a list shows, and in what order."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import Depends, Query

from heatloop.fleet.link import LiveLoop
from heatloop.fleet.monitoring.metrics import Metrics
from heatloop.fleet.monitoring.score import NO_FAULT
from heatloop.fleet.supervisor import Supervisor
from heatloop.web.listing import Match, matches
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.topics import LoopId

LoopSort = Literal["name", "title", "mode", "temperature", "setpoint", "output", "score"]


@dataclass
class LoopChoice:
    match: Match = ""
    zone_of: Annotated[str | None, Query(description="Only the zones of this site/agent/machine.")] = None
    zones: Annotated[bool, Query(description="False leaves zones out, unless `zone_of` is given.")] = True
    sort: Annotated[LoopSort | None, Query(description="`output` is the heater output.")] = None
    descending: bool = False

    def loops(self, parts: Supervisor) -> list[LiveLoop]:
        """List the chosen loops by name, or one machine's zones in its own order."""
        loops = parts.fleet.loops()
        found = {live.id for live in loops if self._matches(live)}
        if self.zone_of:
            machine = parts.fleet.loop(LoopId.parse(self.zone_of))
            if machine.state.machine is None:
                raise InputError(f"{machine.id} is a loop, and not a machine")
            names = machine.state.machine.zones
            loops = [live for live in loops if live.id[:2] == machine.id[:2] and live.id.loop in names]
            loops.sort(key=lambda live: names.index(live.id.loop))
        elif not self.zones:
            # A machine stands for its zones. A zone whose machine is not known stands for itself.
            known = {live.id for live in loops}
            found |= {live.machine_id for live in loops if live.machine_id and live.id in found}
            loops = [live for live in loops if live.machine_id not in known]
        return [live for live in loops if live.id in found]

    def ordered(self, parts: Supervisor, loops: list[LiveLoop]) -> list[LiveLoop]:
        """Sort loops as was asked. Those that lack the value come last, and ties keep their order."""
        if self.sort is None:
            return loops[::-1] if self.descending else loops
        values: dict[LoopSort, Callable[[LiveLoop], Any]] = {
            "name": lambda live: live.id,
            "title": lambda live: (live.state.title or str(live.id)).casefold(),
            "mode": lambda live: live.state.mode,
            "temperature": lambda live: live.sample and live.sample.output,
            "setpoint": _setpoint,
            "output": lambda live: live.sample and live.sample.input,
            "score": lambda live: (metrics := metrics_of(parts, live)) and metrics.score,
        }
        valued = [(values[self.sort](live), live) for live in loops]
        present = [pair for pair in valued if pair[0] is not None]
        present.sort(key=lambda pair: pair[0], reverse=self.descending)
        return [live for _, live in present] + [live for value, live in valued if value is None]

    def _matches(self, live: LiveLoop) -> bool:
        return any(matches(name, self.match) for name in (str(live.id), live.state.title) if name)


def metrics_of(parts: Supervisor, live: LiveLoop) -> Metrics | None:
    """A machine has no metrics of its own, and is given those of its worst zone."""
    if live.state.machine is None:
        return parts.sweep.metrics(live.id)
    assessed = {
        name: it
        for name in live.state.machine.zones
        if (it := parts.sweep.metrics(live.id._replace(loop=name)))
    }
    if not assessed:
        return None
    name, worst = max(assessed.items(), key=lambda pair: pair[1].score)
    return (
        worst
        if worst.reason in NO_FAULT
        else worst.model_copy(update={"reason": f"zone {name}: {worst.reason}"})
    )


def _setpoint(live: LiveLoop) -> float | None:
    return live.sample.setpoint if live.sample and live.sample.setpoint is not None else live.state.setpoint


ChosenLoops = Annotated[LoopChoice, Depends()]
