"""Line protocol. Names need no escaping, and a number without a suffix is a float whatever it looks like."""

import json
import re
from collections.abc import Mapping, Sequence

from heatloop_edge.protocol.telemetry import Event, SampleRow

EXTRA = "x_"  # before the name of an extra, which might otherwise be "time" or "output"

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def tags(site: str, agent: str, loop: str | None) -> str:
    """In the order of their keys, which saves the server from sorting them."""
    return f"agent={agent},loop={loop},site={site}" if loop else f"agent={agent},site={site}"


def sample_lines(site: str, agent: str, samples: Sequence[SampleRow]) -> list[str]:
    lines = []
    for loop, time, elapsed, mode, output, input, setpoint, extras in samples:
        fields = "" if output is None else f",output={output!r}"
        if setpoint is not None:
            fields += f",setpoint={setpoint!r}"
        if extras:
            fields += "".join([f",{EXTRA}{name}={value!r}" for name, value in extras.items()])
        lines.append(
            f'samples,agent={agent},loop={loop},site={site} elapsed={elapsed!r},mode="{mode}",'
            f"input={input!r}{fields} {time}"
        )
    return lines


def event_line(site: str, agent: str, event: Event) -> str:
    """Line protocol has no way to write a line break, so such text is also kept as JSON in `verbatim`."""
    texts = event.model_dump(exclude={"time", "loop"}, exclude_none=True)
    if exact := {key: text for key, text in texts.items() if _CONTROL.search(text)}:
        texts["verbatim"] = json.dumps(exact)
    fields = ",".join(f"{key}={_quoted(text)}" for key, text in texts.items())
    return f"events,{tags(site, agent, event.loop)} {fields} {event.time}"


def number_line(measurement: str, tags: str, values: Mapping[str, float], time: int) -> str:
    return f"{measurement},{tags} {','.join([f'{key}={value!r}' for key, value in values.items()])} {time}"


def _quoted(text: str) -> str:
    return '"' + _CONTROL.sub(" ", text).replace("\\", "\\\\").replace('"', '\\"') + '"'
