"""Line protocol. Names need no escaping, and a number without a suffix is a float whatever it looks like."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence

from pydantic_core import to_json

from heatloop_edge.protocol.telemetry import Event, SampleRow

EXTRA = "x_"  # This prefixes the name of an extra, which might otherwise be "time" or "output".

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def tags(site: str, agent: str, loop: str | None) -> str:
    """Write the tags in the order of their keys, which saves the server from sorting them."""
    return f"agent={agent},loop={loop},site={site}" if loop else f"agent={agent},site={site}"


def sample_lines(site: str, agent: str, samples: Sequence[SampleRow]) -> list[str]:
    """Write a line for each sample.

    This is the hot path of ingest, so numbers become text a column at a time.
    """
    if not samples:
        return []
    loops, times, elapsed, modes, outputs, inputs, setpoints, extras = zip(*samples, strict=True)
    columns = map(_texts, (times, elapsed, outputs, inputs, setpoints))
    return [
        f'samples,agent={agent},loop={loop},site={site} elapsed={seconds},mode="{mode}",input={input}'
        f"{'' if output == 'null' else ',output=' + output}"
        f"{'' if setpoint == 'null' else ',setpoint=' + setpoint}"
        f"{_extra_fields(extra) if extra else ''} {time}"
        for loop, mode, extra, time, seconds, output, input, setpoint in zip(
            loops, modes, extras, *columns, strict=True
        )
    ]


def event_line(site: str, agent: str, event: Event) -> str:
    """Line protocol has no way to write a line break, so such text is also kept as JSON in `verbatim`."""
    texts = event.model_dump(exclude={"time", "loop"}, exclude_none=True)
    if exact := {key: text for key, text in texts.items() if _CONTROL.search(text)}:
        texts["verbatim"] = json.dumps(exact)
    fields = ",".join(f"{key}={quoted(text)}" for key, text in texts.items())
    return f"events,{tags(site, agent, event.loop)} {fields} {event.time}"


def run_line(tags: str, figures: Mapping[str, str | float | None], time: int) -> str:
    given = {key: value for key, value in figures.items() if value is not None}
    fields = (
        f"{key}={quoted(value) if isinstance(value, str) else float(value)}" for key, value in given.items()
    )
    return f"runs,{tags} {','.join(fields)} {time}"


def number_line(measurement: str, tags: str, values: Mapping[str, float], time: int) -> str:
    """Write one point of numbers, at `time` in ns since 1970."""
    return f"{measurement},{tags} {field_list(values.keys(), list(values.values()))} {time}"


def field_list(keys: Iterable[str], numbers: Sequence[float]) -> str:
    """Write the fields, without those that are not finite."""
    texts = zip(keys, _texts(numbers), strict=False)
    return ",".join([f"{key}={text}" for key, text in texts if text != "null"])


def quoted(text: str) -> str:
    return '"' + _CONTROL.sub(" ", text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def _texts(numbers: Sequence[float | None]) -> list[str]:
    """Write numbers as exactly as repr, and several times as fast.

    What is missing or not finite is "null".
    """
    return to_json(numbers, inf_nan_mode="null").decode()[1:-1].split(",")


def _extra_fields(extras: Mapping[str, float]) -> str:
    return ("," + to_json(extras).decode()[1:-1]).replace(',"', f",{EXTRA}").replace('":', "=")
