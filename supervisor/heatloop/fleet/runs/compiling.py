"""Makes a run's record from the stored samples and events. It reads one loop at a time, and in steps."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from heatloop.fleet.alarms.book import EDGE, Alarms
from heatloop.fleet.runs.marks import OpenRun, RunEnding, all_events, mark_of, words_of
from heatloop.fleet.runs.record import DataGap, RecordedEvent, RecordedLethality, RecordedZone, RunRecord
from heatloop.fleet.runs.soaks import ZoneExtremes, has_finished_soak, measure_soaks
from heatloop.fleet.runs.timeline import RunTimeline, Span, TimedSignal
from heatloop.fleet.runs.trace import ChannelKind, RunTrace, TraceChannel, TraceGrid
from heatloop.fleet.runs.verdict import judge
from heatloop.history.series import Series
from heatloop.history.store import History, StoredEvent
from heatloop.logs.log import Floats
from heatloop_edge.protocol.machines import DRIVEN
from heatloop_edge.protocol.programs import SOAK, STEP, TEMPERATURE
from heatloop_edge.protocol.runs import RunSetup, RunZone

# A record lists this many of each. Its verdict counts them all.
_MOST = {"soaks": 1000, "gaps": 200, "events": 500}
_MOST_ALARM_EVENTS = 1000  # So many of a loop's latest alarm events are looked through.
_LARGEST_EXPONENT = 30.0  # A lethal rate is capped at this power of ten, so that its sum stays a number.
_JOULES_A_KWH = 3.6e6
_CONFIG_FILE = "edge.toml"  # This is the author of a program that starts with its agent.
_HEATER = "input"

_Result = TypeVar("_Result")
Work = Generator[None, None, _Result]


class RecordCompiler:
    """It is for one run. A signal is a pair of a loop's name and one of its columns or extras."""

    def __init__(self, history: History, alarms: Alarms, run: OpenRun, ending: RunEnding) -> None:
        self._history, self._alarms, self._run, self._ending = history, alarms, run, ending
        self._program = run.program.in_celsius() if run.program else None
        self._lead = run.loop.loop
        self._sources = [*run.loops, run.loop._replace(loop="")]  # The last stands for the agent.
        self._gaps: list[tuple[Span, str | None]] = []
        self._channels: dict[str, TraceChannel] = {}
        self._zones: dict[str, RecordedZone] = {}
        self._lethalities: list[RecordedLethality] = []

    def compile(self) -> Work[tuple[RunRecord, RunTrace]]:
        run = self._run
        lead = yield from self._read_lead()
        setup = run.setup or _setup_from(self._lead, lead)
        ended = int(lead.time.max(initial=run.started)) if self._ending.is_cut else self._ending.time
        timeline = RunTimeline(lead, run.started, ended, setup.period, run.operator == _CONFIG_FILE)
        ticks = TimedSignal(timeline, lead, lead.elapsed, setup.period)
        self._gaps += [(gap, None) for gap in ticks.gaps()]

        wanted = self._signals(setup)
        slowest = max([setup.period, *(zone.period for zone in setup.zones.values())])
        grid = TraceGrid(timeline.duration, slowest, sum(map(len, wanted.values())))
        extremes = ZoneExtremes(len(lead))
        for loop, kinds in wanted.items():
            series = lead if loop == self._lead else (yield from self._read(loop, [*kinds, DRIVEN], ended))
            zone = setup.zones.get(loop)
            period = zone.period if zone else setup.period if loop == self._lead else _period_of(series)
            signals = {name: TimedSignal(timeline, series, _column(series, name), period) for name in kinds}
            for name, signal in signals.items():
                channel = grid.channel(kinds[name], signal.seconds, signal.values)
                self._channels[self._signal_name(loop, name)] = channel
                if (loop, name) in self._lethal_signals(setup):
                    self._add_lethality(self._signal_name(loop, name), signal)
            if zone:
                heater = TimedSignal(timeline, series, _delivered(series), period)
                self._add_zone(loop, zone, signals[TEMPERATURE], heater)
                extremes.add(loop, signals[TEMPERATURE].at_lead() - zone.offset)
            yield

        events = self._edge_events(ended)
        program, energies = self._program, [zone.kwh for zone in self._zones.values()]
        record = RunRecord(
            **dict(run.heading()),
            ended=ended / 1e9,
            duration=round(timeline.duration, 3),
            outcome=self._ending.outcome,
            end_reason=self._ending.reason,
            verdict="incomplete",
            reasons=(),
            kwh=None if None in energies else round(sum(filter(None, energies)), 6),
            lethality=min(self._lethalities, key=lambda each: each.value, default=None),
            program=run.program,
            zones=self._zones,
            soaks=tuple(measure_soaks(program, timeline, ticks, extremes, run.is_marked) if program else ()),
            gaps=tuple(_merged(self._gaps)),
            events=self._recorded_events(events, timeline, ended),
        )
        verdict, reasons = judge(record, list(self._skipped_soaks(events, timeline)))
        trace = RunTrace(
            width=grid.width,
            time=grid.time.round(3).tolist(),
            utc=timeline.utc(grid.time).round(3).tolist(),
            channels=self._channels,
        )
        return _bounded(record.model_copy(update={"verdict": verdict, "reasons": reasons})), trace

    # Samples.

    def _read_lead(self) -> Work[Series]:
        """Read up to the sample that closes the program. It is the first to have no step."""
        setup = self._run.setup
        names = [STEP, SOAK, *(self._signals(setup)[self._lead] if setup else ())]
        pages = []
        for page in self._history.pages(self._run.loop, self._run.started, self._ending.time + 1):
            pages.append(_with_extras(page, names))
            if STEP not in page.extras:
                break
            yield
        lead = Series.joined(pages)
        running = np.flatnonzero(np.isfinite(_column(lead, STEP)))
        return lead.head(int(running.max(initial=-1)) + (1 if self._ending.is_cut else 2))

    def _read(self, loop: str, names: Iterable[str], ended: int) -> Work[Series]:
        pages = []
        for page in self._history.pages(self._run.loop._replace(loop=loop), self._run.started, ended + 1):
            pages.append(_with_extras(page, names))
            yield
        return Series.joined(pages)

    def _signals(self, setup: RunSetup) -> dict[str, dict[str, ChannelKind]]:
        """List the signals to keep, by loop."""
        wanted: dict[str, dict[str, ChannelKind]] = defaultdict(dict)
        wanted[self._lead] = {"setpoint": "setpoint", TEMPERATURE: "temperature"}
        thermometers = self._lethal_signals(setup)
        for name, zone in setup.zones.items():
            wanted[name] |= dict.fromkeys(zone.signals, "other")
            wanted[name] |= {TEMPERATURE: "temperature", _HEATER: "heater"}
            thermometers += [_split(signal, name) for signal in zone.thermometers]
        for loop, signal in thermometers:
            wanted[loop][signal] = "temperature"
        return wanted

    def _lethal_signals(self, setup: RunSetup) -> list[tuple[str, str]]:
        """A machine's own temperature is a mean, so each zone is counted, and the least stands."""
        if not (self._program and (lethality := self._program.lethality)):
            return []
        if lethality.sensor == TEMPERATURE:
            return [(zone, TEMPERATURE) for zone in setup.zones]
        return [_split(lethality.sensor, self._lead)]

    def _signal_name(self, loop: str, name: str) -> str:
        return name if loop == self._lead else f"{loop}.{name}"

    def _add_zone(self, name: str, zone: RunZone, temperature: TimedSignal, heater: TimedSignal) -> None:
        self._gaps += [(gap, self._signal_name(name, TEMPERATURE)) for gap in temperature.gaps()]
        # A negative output drives a cooler, whose power is unknown.
        full_power_seconds = heater.integral(np.maximum(heater.values, 0.0)) / zone.full_input
        self._zones[name] = RecordedZone(
            **dict(zone),
            kwh=None if zone.watts is None else round(zone.watts * full_power_seconds / _JOULES_A_KWH, 6),
            most=round(temperature.values.max(), 3) if len(temperature.values) else None,
        )

    def _add_lethality(self, sensor: str, signal: TimedSignal) -> None:
        assert self._program and self._program.lethality
        kind, (reference, z) = self._program.lethality.kind, self._program.lethality.constants
        value = signal.integral(10 ** np.minimum((signal.values - reference) / z, _LARGEST_EXPONENT)) / 60
        self._lethalities.append(
            RecordedLethality(kind=kind, sensor=sensor, reference=reference, z=z, value=value)
        )
        self._gaps += [(gap, sensor) for gap in signal.gaps()]

    # Events.

    def _edge_events(self, ended: int) -> list[StoredEvent]:
        found = [all_events(self._history, each, self._run.started, ended + 1) for each in self._sources]
        return sorted((event for events in found for event in events), key=lambda event: event.time)

    def _recorded_events(
        self, events: Sequence[StoredEvent], timeline: RunTimeline, ended: int
    ) -> tuple[RecordedEvent, ...]:
        recorded = [
            RecordedEvent(
                **event.model_dump(include={"kind", "severity", "text", "author"}),
                time=event.time / 1e9,
                at=round(timeline.at(event.time / 1e9), 3),
                source=event.loop or "agent",
            )
            for event in events
            # A zone that only follows its machine on or off has nothing to add.
            if event.kind != "operate" or event.author or event.loop == self._lead
        ]
        for source in self._sources:
            for raised in self._alarms.history(str(source).rstrip("/"), limit=_MOST_ALARM_EVENTS):
                alarm, is_within = raised.alarm, self._run.started <= raised.time * 1e9 <= ended
                # The edge's own alarms and its trips are among its events already.
                if raised.event == "raised" and is_within and not alarm.code.startswith((EDGE, "trip")):
                    recorded.append(
                        RecordedEvent(
                            time=raised.time,
                            at=round(timeline.at(raised.time), 3),
                            source="supervisor",
                            kind="alarm",
                            severity="alarm" if alarm.priority == "high" else "warning",
                            text=f"{source.loop or source.agent} {alarm.code}: {alarm.text}",
                        )
                    )
        return tuple(sorted(recorded, key=lambda event: event.time))

    def _skipped_soaks(self, events: Sequence[StoredEvent], timeline: RunTimeline) -> Iterator[str]:
        steps = self._program.steps if self._program else ()
        soaking = [number for number, step in enumerate(steps, 1) if step.soak]
        for event in (event for event in events if event.loop == self._lead):
            mark, who = mark_of(event), event.author or "Someone"
            if mark is None:
                if soaking and words_of(event).get("move") == "skip":
                    yield f"A step was skipped by {who}, and its agent does not tell whether a soak was."
            elif mark.what in ("start", "join"):
                passed = [number for number in soaking if number < mark.step]
                yield from (f"It began at step {mark.step}, past the soak of step {each}." for each in passed)
            elif (
                mark.what == "skip"
                and mark.step in soaking
                and not has_finished_soak(timeline, mark.step, event.time)
            ):
                yield f"The soak of step {mark.step} was skipped or cut short by {who}."


def _split(signal: str, own: str) -> tuple[str, str]:
    loop, _, name = signal.rpartition(".")
    return loop or own, name


def _column(series: Series, name: str) -> Floats:
    columns = {TEMPERATURE: series.output, _HEATER: series.input, "setpoint": series.setpoint}
    return columns[name] if name in columns else series.extra(name)


def _delivered(series: Series) -> Floats:
    """A staggered relay may give less than the heater output, and says so in the following sample."""
    driven = np.r_[series.extra(DRIVEN), np.nan][1:]
    return np.where(np.isfinite(driven), driven, series.input)


def _with_extras(series: Series, names: Iterable[str]) -> Series:
    return replace(series, extras={name: series.extras[name] for name in names if name in series.extras})


def _period_of(series: Series) -> float:
    return float(np.clip(np.median(np.diff(series.seconds())), 0.001, 86_400)) if len(series) > 1 else 1.0


def _setup_from(loop: str, series: Series) -> RunSetup:
    """This serves a loop of an older agent that the supervisor has never seen."""
    period = _period_of(series)
    return RunSetup(period=period, zones={loop: RunZone(period=period)})


def _merged(gaps: Iterable[tuple[Span, str | None]]) -> Iterator[DataGap]:
    """Join the gaps that overlap. None stands for every signal."""
    merged: list[tuple[float, float, set[str | None]]] = []
    for (start, end), signal in sorted(gaps, key=lambda gap: gap[0]):
        signals = {signal}
        if merged and start <= merged[-1][1]:
            start, until, others = merged.pop()
            end, signals = max(end, until), signals | others
        merged.append((start, end, signals))
    for start, end, signals in merged:
        names = () if None in signals else tuple(sorted(filter(None, signals)))
        yield DataGap(start=round(start, 3), end=round(end, 3), signals=names)


def _bounded(record: RunRecord) -> RunRecord:
    """Keep the first soaks and gaps, and of the events first the alarms and what people did."""
    ranked = sorted(record.events, key=lambda event: (event.severity != "alarm", event.author is None))
    kept = {
        "soaks": record.soaks[: _MOST["soaks"]],
        "gaps": record.gaps[: _MOST["gaps"]],
        "events": tuple(sorted(ranked[: _MOST["events"]], key=lambda event: event.time)),
    }
    left_out = {key: count for key in kept if (count := len(getattr(record, key)) - len(kept[key]))}
    return record.model_copy(update={**kept, "left_out": left_out})
