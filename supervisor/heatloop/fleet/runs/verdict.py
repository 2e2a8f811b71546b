"""Judges a run against its recipe's tolerances, and says why."""

from collections.abc import Iterator, Sequence

from heatloop.fleet.runs.record import DataGap, RecordedSoak, RunRecord, RunVerdict
from heatloop_edge.protocol.programs import Program, RunTolerances

_MOST_OF_A_KIND = 5  # Further faults, or shortfalls, are only counted.


def judge(record: RunRecord, skips: Sequence[str]) -> tuple[RunVerdict, tuple[str, ...]]:
    """`skips` tells of each soak that was skipped. The record's own verdict is not read."""
    program = record.program.in_celsius() if record.program else None
    tolerances = (program and program.tolerances) or RunTolerances()
    faults = [f"It was aborted: {record.end_reason}."] if record.outcome == "aborted" else []
    faults += [*skips, *_excursions(record, tolerances)]
    doubts = list(_doubts(record))
    # What falls short may have happened unseen, so with a doubt it does not prove a failure.
    shortfalls = list(_shortfalls(record, tolerances))
    if program and record.outcome == "done" and not skips:
        shortfalls += _missing_soaks(record, program)
    reasons = [*_first(faults), *doubts, *_first(shortfalls)] or [_praise(record)]
    if faults or (shortfalls and not doubts):
        return "fail", tuple(reasons)
    return "incomplete" if doubts else "pass", tuple(reasons)


def span_text(seconds: float) -> str:
    """Write a duration to the second, as a record needs it."""
    minutes, rest = divmod(round(seconds), 60)
    parts = zip((*divmod(minutes, 60), rest), ("h", "min", "s"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 s"


def gap_text(gap: DataGap) -> str:
    what = f"{', '.join(gap.signals)} gave no readings" if gap.signals else "there are no data"
    return f"For {span_text(gap.end - gap.start)}, from {span_text(gap.start)} into the run, {what}."


def _first(reasons: list[str]) -> list[str]:
    more = len(reasons) - _MOST_OF_A_KIND
    return reasons if more < 2 else [*reasons[:_MOST_OF_A_KIND], f"There are {more} more such reasons."]


def _doubts(record: RunRecord) -> Iterator[str]:
    if record.outcome == "unknown":
        yield "Its end was never reported, as after a power cut."
    if record.program is None:
        yield "Its agent did not report its steps, so there is nothing to judge it by."
    if record.gaps:
        longest = max(record.gaps, key=lambda gap: gap.end - gap.start)
        others = f" That is the longest of {len(record.gaps)} gaps." if len(record.gaps) > 1 else ""
        yield gap_text(longest) + others


def _excursions(record: RunRecord, tolerances: RunTolerances) -> Iterator[str]:
    most = tolerances.max_temperature
    peaks = [(zone.most, name) for name, zone in record.zones.items() if zone.most is not None]
    if most is not None and peaks and (peak := max(peaks))[0] > most:
        yield f"{_subject(record, peak[1])} reached {peak[0]:.1f} °C, where {most:.1f} °C is allowed."
    for soak in record.soaks:
        if soak.least is None or soak.most is None:
            continue
        for side, zone_name, by, allowed in (
            ("under", soak.least_zone, soak.target - soak.least, tolerances.max_below),
            ("over", soak.most_zone, soak.most - soak.target, tolerances.max_above),
        ):
            if allowed is not None and by > allowed:
                yield (
                    f"{_subject(record, zone_name)} went {by:.1f} K {side} the target of {_soak_name(soak)}, "
                    f"where {allowed:.1f} K is allowed."
                )


def _shortfalls(record: RunRecord, tolerances: RunTolerances) -> Iterator[str]:
    percent = 100.0 if tolerances.min_in_band_percent is None else tolerances.min_in_band_percent
    for soak in record.soaks:
        needed = soak.planned_seconds * percent / 100
        if soak.in_band_seconds < needed - soak.resolution or (needed and not soak.in_band_seconds):
            yield (
                f"In {_soak_name(soak)} it was within {soak.band:.1f} K of {soak.target:.1f} °C for "
                f"{span_text(soak.in_band_seconds)}, and needs {span_text(needed)}."
            )
    lethality, least = record.lethality, tolerances.min_lethality
    if lethality and least and lethality.value < least:
        kind = "lethality" if lethality.kind == "custom" else lethality.kind
        yield f"Its {kind} is {lethality.value:.4g}, and must be at least {least:g}."


def _missing_soaks(record: RunRecord, program: Program) -> Iterator[str]:
    """A soak that is shorter than a period may pass between two samples."""
    seen, period = {soak.step for soak in record.soaks}, max(zone.period for zone in record.zones.values())
    for number, step in enumerate(program.steps, 1):
        if step.heat and step.soak > 2 * period and number not in seen:
            yield f"The samples do not show the soak of step {number}."


def _praise(record: RunRecord) -> str:
    kept = "kept to every soak and tolerance" if record.soaks else "had no soak to keep to"
    return f"It ran to its end with no gap in the data, and {kept}."


def _subject(record: RunRecord, zone: str | None) -> str:
    return f"Zone {zone}" if len(record.zones) > 1 else "The temperature"


def _soak_name(soak: RecordedSoak) -> str:
    return f"the soak of step {soak.step}"
