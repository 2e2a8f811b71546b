"""Reading a status, state or reply, which may come from a newer agent."""

from typing import TypeVar

from pydantic import ValidationError

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Report, explain

_Report = TypeVar("_Report", bound=Report)


def read_report(kind: type[_Report], payload: bytes) -> _Report:
    """Parse a report. Unknown keys are skipped even within a controller, as they command nothing."""
    try:
        return kind.model_validate_json(payload, extra="ignore")
    except ValidationError as error:
        raise InputError(explain(error)) from None
