"""The base of every specification and message, and how a wrong one is explained."""

import sys
from difflib import get_close_matches
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    StringConstraints,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from heatloop_edge.errors import InputError
from heatloop_edge.plugins import UNREGISTERED_KIND

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"

# Names stand in topics, tags, URLs and file names, so they hold nothing that any of those would interpret.
Name = Annotated[str, StringConstraints(pattern=f"^{NAME_PATTERN}$")]
# This names a signal of the loop's own device ("flow"), or one of another loop of the agent ("feed.output").
SignalName = Annotated[str, StringConstraints(pattern=rf"^{NAME_PATTERN}(\.{NAME_PATTERN})?$")]
ShortText = Annotated[str, StringConstraints(min_length=1, max_length=128)]
Text = Annotated[str, StringConstraints(max_length=2000)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Period = Annotated[float, Field(ge=0.001, le=86400)]

_MOST_UNKNOWN = 20  # An error names this many unknown keys, so that it stays a line that can be read.
_TOO_LARGE = "is too large a number"


class Spec(BaseModel):
    """An instruction. Unknown keys are errors: a heater must not act on half of what was meant."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    # It wraps, so that it comes before the validators of a subclass, which may compute with the numbers.
    @model_validator(mode="wrap")
    @classmethod
    def _numbers_are_usable(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        for key, value in data.items() if isinstance(data, dict) else ():
            field = cls.model_fields.get(key) if isinstance(value, int) else None
            if field and _is_huge(value):
                raise ValueError(f"{key} {_TOO_LARGE}")
            # pydantic would read `input = true` as 1.
            takes_truth = field is None or bool in (field.annotation, *get_args(field.annotation))
            if isinstance(value, bool) and not takes_truth:
                raise ValueError(f"{key} cannot be true or false")
        return validate(data)


class Report(BaseModel):
    """An observation. Unknown keys are skipped, so that a newer agent can talk to an older supervisor."""

    model_config = ConfigDict(extra="ignore", frozen=True, allow_inf_nan=False, defer_build=True)


_Model = TypeVar("_Model", bound=BaseModel)


def parse(kind: type[_Model], data: Any, source: str = "") -> _Model:
    """Validate JSON text or plain data, or raise an InputError that names the setting."""
    try:
        if isinstance(data, bytes | str):
            return kind.model_validate_json(data)
        return kind.model_validate(data)
    except ValidationError as error:
        cause = explain(error, data)
        raise InputError(f"{source}: {cause}" if source else cause) from None


def explain(error: ValidationError, data: Any = None) -> str:
    """Name the unknown keys, or else describe the first problem, in one line.

    With `data`, the paths leave out the names of union members.
    """
    problems = error.errors(include_url=False)
    # A misspelt key is also a missing one, and the misspelling is the cause.
    if unknown := [each["loc"] for each in problems if each["type"] == "extra_forbidden"]:
        named = [f"{_setting_path(each, data)}: unknown setting" for each in unknown[:_MOST_UNKNOWN]]
        more = [f"and {len(unknown) - len(named)} more"] if len(unknown) > len(named) else []
        return "; ".join(named + more)
    problem = problems[0]
    cause = problem["msg"].removeprefix("Value error, ")
    if _is_huge(problem["input"]):
        cause = f"it {_TOO_LARGE}"
    elif problem["type"] == "missing":
        cause = "required, but missing"
    elif problem["type"] in ("union_tag_invalid", "union_tag_not_found", UNREGISTERED_KIND):
        cause = _explain_kind(problem)
    elif isinstance(problem["input"], str | int | float) and _may_be_quoted(problem):
        cause += f" (got {repr(problem['input'])[:60]})"
    path = _setting_path(problem["loc"], data)
    return f"{path}: {cause}" if path else cause


def _is_huge(value: object) -> bool:
    """JSON and TOML allow an integer of any length, which no float can hold."""
    return isinstance(value, int) and abs(value) > sys.float_info.max


def _explain_kind(problem: ErrorDetails) -> str:
    """Explain a table whose `kind` is missing or unknown."""
    table, kinds = problem["input"], problem.get("ctx", {}).get("expected_tags", "").replace("'", "")
    listing = f" The kinds are {kinds}." if kinds else ""
    if not isinstance(table, dict) or "kind" not in table:
        return f"it must be a table with a `kind`.{listing}"
    kind = str(table["kind"])[:64]
    nearest = "".join(
        f" Did you mean {each!r}?" for each in get_close_matches(kind.lower(), kinds.split(", "), 1)
    )
    question = (
        " If it comes from a plug-in, is that installed?" if problem["type"] == UNREGISTERED_KIND else ""
    )
    return f"unknown kind {kind!r}.{nearest}{listing}{question}"


def _may_be_quoted(problem: ErrorDetails) -> bool:
    is_secret = any(part in ("url", "password", "token") for part in problem["loc"][-1:])
    return not is_secret and problem["type"] != "json_invalid"


def _setting_path(location: tuple[int | str, ...], data: Any) -> str:
    parts = []
    for part in location:
        if isinstance(data, dict):
            if part not in data and part == data.get("kind"):
                continue
            data = data.get(part)
        elif isinstance(data, list) and isinstance(part, int) and part < len(data):
            data = data[part]
        parts.append(str(part)[:64])
    return ".".join(parts)
