"""Models fitted to a loop's history or to an uploaded log, kept with their data for proposals."""

import json
import time
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Field
from pydantic_core import to_json

from heatloop.fleet.database import Database
from heatloop.fleet.errors import NotFound
from heatloop.fleet.link import Fleet
from heatloop.fleet.retuning.figures import numbers
from heatloop.fleet.retuning.machines import require_heater, zone_logs
from heatloop.fleet.workers import Workers
from heatloop.history import History, Series
from heatloop.identify import MODELS, Identification, identify
from heatloop.identify.zones import identify_zone
from heatloop.logs import Log, read_log_bytes
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.topics import LoopId

KEPT = 500
_POINTS = 2000


def _known_model(name: str) -> str:
    if name not in MODELS:
        raise ValueError(f"choose from {', '.join(MODELS)}")
    return name


ModelKind = Annotated[str, AfterValidator(_known_model), Field(json_schema_extra={"enum": list(MODELS)})]


class FitData(Report):
    """The data of a fit, thinned to at most 2,000 rows."""

    time: list[float | None]
    input: list[float | None]
    output: list[float | None]
    predicted: list[float | None]


class StoredFit(Report):
    id: int = 0
    time: float
    source: str = Field(description="The loop, or the uploaded file's name.")
    since: float | None = None
    until: float | None = None
    model: PlantModel
    good_enough: bool = Field(description="Whether it is sure enough to tune from.")
    warnings: dict[str, str] = Field(description="By code: each doubt, and what would remove it.")
    notes: list[str] = Field(description="What was picked and converted in reading the data.")
    summary: dict[str, Any] = Field(description="As `heatloop identify --json` prints it.")
    data: FitData


class Fits:
    def __init__(self, database: Database, fleet: Fleet, history: History, workers: Workers) -> None:
        self._database = database
        self._fleet = fleet
        self._history = history
        self._workers = workers

    def of_history(
        self,
        loop: LoopId,
        start: int,
        end: int,
        model: str = "auto",
        disturbances: Sequence[str] = (),
        at: float | None = None,
    ) -> StoredFit:
        """Fit the history between two timestamps (ns), without keeping the fit. `at` is the working °C."""
        state = self._fleet.loop(loop).state
        require_heater(state)
        series = self._history.samples(loop, start, end)
        fit = self._workers.run(_fit_series, series, tuple(disturbances), state.input_unit, model, at)
        return _placed(fit, loop, start, end)

    def of_zone(
        self, zone: LoopId, zones: Sequence[LoopId], start: int, end: int, at: float | None
    ) -> StoredFit:
        """Like `of_history`, but fit a thermal model whose neighbours are among these zones."""
        unit = self._fleet.loop(zone).state.input_unit
        series = {each.loop: self._history.samples(each, start, end) for each in zones}
        return _placed(self._workers.run(_fit_zone, zone.loop, series, unit, at), zone, start, end)

    def of_upload(
        self, data: bytes, name: str, model: str, reading: dict[str, Any], at: float | None = None
    ) -> StoredFit:
        """Fit an uploaded log, without keeping the fit. `reading` holds the options of `read_log`."""
        return self._workers.run(_fit_upload, data, name, model, reading, at)

    def keep(self, fit: StoredFit) -> StoredFit:
        """Store a fit and give it an id. Only the newest KEPT stay, so a proposal has its own copy."""
        with self._database.transaction():
            id = self._database.execute("INSERT INTO fits (document) VALUES (?)", fit.model_dump_json())
            self._database.execute("DELETE FROM fits WHERE id <= ?", id - KEPT)
        return fit.model_copy(update={"id": id})

    def get(self, id: int) -> StoredFit:
        for (text,) in self._database.query("SELECT document FROM fits WHERE id = ?", id):
            return StoredFit.model_validate_json(text).model_copy(update={"id": id})
        raise NotFound(f"there is no fit {id}: only the last {KEPT} are kept")


def _placed(fit: StoredFit, loop: LoopId, start: int, end: int) -> StoredFit:
    return fit.model_copy(update={"source": str(loop), "since": start / 1e9, "until": end / 1e9})


def _fit_zone(zone: str, series: Mapping[str, Series], unit: str, at: float | None) -> StoredFit:
    logs = zone_logs(series, unit)
    return fit_of(logs[zone], identify_zone(zone, logs, at))


def _fit_series(
    series: Series, disturbances: tuple[str, ...], unit: str, model: str, at: float | None
) -> StoredFit:
    return fit_log(series.to_log(disturbances, input_unit=unit), model, at)


def _fit_upload(data: bytes, name: str, model: str, reading: dict[str, Any], at: float | None) -> StoredFit:
    return fit_log(read_log_bytes(data, name, **reading), model, at)


def fit_log(log: Log, model: str = "auto", at: float | None = None) -> StoredFit:
    """Fit a model, for the working temperature `at` (°C). This is slow, so run it through `Workers`."""
    return fit_of(log, identify(log, model, at=at))


def fit_of(log: Log, found: Identification) -> StoredFit:
    columns = {"time": log.time, "input": log.input, "output": log.output, "predicted": found.predicted[0]}
    return StoredFit(
        time=time.time(),
        source=log.name,
        model=found.model,
        good_enough=found.good_enough,
        warnings={warning.code: f"{warning.text} {warning.cure}".strip() for warning in found.warnings},
        notes=list(log.notes),
        summary=json.loads(to_json(found.summary(), inf_nan_mode="null")),
        data=FitData(**{name: numbers(values, _POINTS) for name, values in columns.items()}),
    )
