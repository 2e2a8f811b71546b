"""How long the supervisor keeps its data."""

from fastapi import APIRouter

from heatloop.fleet.state.retention import RetentionPeriods, RetentionStatus
from heatloop.web.context import Engineer, Parts, Viewer, WithReason

router = APIRouter(tags=["upkeep"])


class RetentionChange(RetentionPeriods, WithReason):
    pass


@router.get("/retention")
def get_retention(_: Viewer, parts: Parts) -> RetentionStatus:
    return parts.upkeep.retention.status()


@router.patch("/retention")
def change_retention(caller: Engineer, parts: Parts, change: RetentionChange) -> RetentionStatus:
    """Set how long SQLite history and old records are kept. A period that is left out stays as it is."""
    periods = change.model_dump(exclude_unset=True, exclude={"reason"})
    return parts.upkeep.retention.change(periods, caller.user, change.reason)
