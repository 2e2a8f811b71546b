"""A kiln-controller profile: points of seconds and temperature, with straight lines between them."""

from itertools import pairwise
from typing import Any, Literal

from pydantic import Field

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import NonNegative, Report, parse


class _Profile(Report):
    data: list[tuple[NonNegative, float]] = Field(min_length=2)
    temp_units: Literal["c", "f", "C", "F"] | None = None


def is_kiln_profile(content: object) -> bool:
    return isinstance(content, dict) and "data" in content and "steps" not in content


def from_kiln_profile(content: object, source: str, notes: list[str]) -> dict[str, Any]:
    """Turn a profile into steps. Its first point makes none, because a program starts where the plant is."""
    profile = parse(_Profile, content, source)
    if profile.temp_units is None:
        # Of the two scales, this one never fires hotter than was meant.
        notes.append('read as °F, as kiln-controller does by default; add "temp_units": "c" for °C')
    steps: list[dict[str, float]] = []
    for (start, before), (end, target) in pairwise(sorted(profile.data, key=lambda point: point[0])):
        if target != before:
            steps.append({"target": target} | ({"ramp": end - start} if end > start else {}))
        elif steps:
            steps[-1]["soak"] = steps[-1].get("soak", 0.0) + end - start
        else:
            steps.append({"target": target, "soak": end - start})
    if not any(step.get("ramp") or step.get("soak") for step in steps):
        raise InputError(f"{source}: every point of the profile has the same time")
    return {"unit": (profile.temp_units or "f").upper(), "steps": steps}
