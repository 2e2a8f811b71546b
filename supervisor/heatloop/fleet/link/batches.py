"""Reading a batch. One bad row must not hold back the others, or its agent would resend it for ever."""

from contextlib import suppress
from typing import Annotated, Any, NamedTuple

from pydantic import FailFast, Field, TypeAdapter, ValidationError

from heatloop.history.store import Delivery
from heatloop_edge.protocol.base import Report, ShortText, parse
from heatloop_edge.protocol.telemetry import Event, Sample, SampleRow
from heatloop_edge.protocol.topics import Topic

_MOST_ROWS = 50_000  # This is more than the valid rows that the largest batch can hold.

_Rows = Annotated[list[Any], Field(max_length=_MOST_ROWS)]
_ROW: TypeAdapter[SampleRow] = TypeAdapter(SampleRow, config={"allow_inf_nan": False})


class Batch(NamedTuple):
    id: str
    delivery: Delivery
    invalid: int  # This many rows were left out.


class _CleanTelemetry(Report):
    batch: ShortText
    samples: Annotated[list[SampleRow], FailFast()]


class _AnyTelemetry(Report):
    batch: ShortText
    samples: _Rows


class _AnyEvents(Report):
    batch: ShortText
    events: _Rows


def read_batch(topic: Topic, payload: bytes) -> Batch:
    """Read the valid rows of a batch. Raise InputError if the payload is no batch at all."""
    if topic.channel == "event":
        return _read_events(topic, payload)
    try:
        clean = _CleanTelemetry.model_validate_json(payload)
    except ValidationError:
        return _salvage_samples(topic, payload)
    return Batch(clean.batch, Delivery(topic.site, topic.agent, clean.samples), 0)


def _salvage_samples(topic: Topic, payload: bytes) -> Batch:
    message = parse(_AnyTelemetry, payload)
    samples = []
    for row in message.samples:
        if isinstance(row, list):
            with suppress(ValidationError):
                # A newer agent may add columns.
                samples.append(_ROW.validate_python(row[: len(Sample._fields)]))
    return Batch(
        message.batch, Delivery(topic.site, topic.agent, samples), len(message.samples) - len(samples)
    )


def _read_events(topic: Topic, payload: bytes) -> Batch:
    message = parse(_AnyEvents, payload)
    events = []
    for row in message.events:
        with suppress(ValidationError):
            events.append(Event.model_validate(row))
    delivery = Delivery(topic.site, topic.agent, events=events)
    return Batch(message.batch, delivery, len(message.events) - len(events))
