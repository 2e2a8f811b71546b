"""The numerical library's results as they are stored and served. Null stands for infinite or undefined."""

import math
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, computed_field

from heatloop.design import guard
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.models import PlantModel

_Figures = TypeVar("_Figures", bound=Report)
ADVICE = "Check that the model is of this heater. If the plant has changed, say so in an override"


class MarginFigures(Report):
    stable: bool
    gain: float | None = Field(description="A factor.")
    phase: float | None = Field(description="Degrees.")
    delay: float | None = Field(description="Seconds.")
    ms: float | None
    mt: float | None


class Check(Report):
    """What the guard found."""

    allowed: bool
    checked: bool = Field(description="False when there was no model to check against.")
    overridden: bool
    problems: tuple[str, ...]
    margins: MarginFigures | None
    questioned: bool = Field(False, description="The model contradicts the loop's own history.")

    @classmethod
    def of(cls, model: PlantModel | None, controller: ControllerSpec, override: str | None = None) -> Self:
        verdict = guard(model, controller, override)
        return cls(
            allowed=verdict.allowed,
            checked=verdict.checked,
            overridden=verdict.overridden,
            problems=tuple(verdict.problems),
            margins=verdict.margins and figures(MarginFigures, verdict.margins),
        )

    def with_question(self, question: str | None, override: str = "") -> Self:
        """Add a doubt about the model. Like short margins, it needs an engineer's reason to pass."""
        if question is None:
            return self
        is_overridden = self.allowed and bool(override)
        changes = {"allowed": is_overridden, "overridden": is_overridden, "questioned": True}
        return self.model_copy(update=changes | {"problems": (*self.problems, question)})

    @computed_field  # type: ignore[prop-decorator]
    @property
    def text(self) -> str:
        problems = "; ".join(self.problems)
        if not self.allowed:
            advice = f". {ADVICE}" if self.questioned else ""
            return f"the guard refuses this tuning: {problems}{advice}"
        if self.overridden:
            return f"{'overridden' if self.questioned else 'margins overridden'}: {problems}"
        return "within the margins" if self.checked else problems


def figures(kind: type[_Figures], source: Any) -> _Figures:
    """Build `kind` from the attributes of the same names."""
    values = {name: getattr(source, name) for name in kind.model_fields}
    return kind(**{name: None if _is_unbounded(value) else value for name, value in values.items()})


def _is_unbounded(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def numbers(values: ArrayLike, most: int | None = None) -> list[float | None]:
    """Return the values for JSON, evenly thinned to `most` if that is given."""
    array = np.asarray(values, dtype=float)
    if most and len(array) > most:
        array = array[np.linspace(0, len(array) - 1, most).round().astype(int)]
    return [value if math.isfinite(value) else None for value in array.tolist()]
