"""A device's table on one line, as a flag or an answer gives it: KIND[:ADDRESS][,KEY=VALUE]..."""

import re
import tomllib
from typing import Any

from heatloop_edge.errors import InputError

Table = dict[str, Any]

# ADDRESS is short for this key. Any other kind is on a serial port.
_ADDRESS_KEYS = {"simulated": "plant", "ds18b20": "id", "iio": "name", "gpio": "pin"}
_LONGEST = 2000


def read_device(text: str) -> Table:
    if len(text) > _LONGEST:
        raise InputError(f"a device is described in at most {_LONGEST} characters")
    head, *settings = re.split(r",(?=\s*[a-z_.]+\s*=)", text.strip())
    kind, _, address = head.partition(":")
    table: Table = {"kind": kind}
    if address and kind == "max31865":
        bus, _, chip_select = address.partition(".")
        table |= {"bus": read_value(bus), "chip_select": read_value(chip_select)}
    elif address:
        table[_ADDRESS_KEYS.get(kind, "port")] = read_value(address) if kind == "gpio" else address
    for setting in settings:
        key, _, value = setting.partition("=")
        put(table, key.strip(), read_value(value))
    return table


def write_device(table: Table) -> str:
    """The inverse of `read_device`, for a table with no tables inside. A bare port gets the word KIND."""
    rest = dict(table)
    kind = rest.pop("kind", "KIND")
    if kind == "max31865":
        address = f"{rest.pop('bus')}.{rest.pop('chip_select')}"
    else:
        address = rest.pop(_ADDRESS_KEYS.get(kind, "port"))
    return ",".join([f"{kind}:{address}", *(f"{key}={value}" for key, value in rest.items())])


def read_value(text: str) -> Any:
    """Read a value as TOML does, but take a bare word for a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def put(table: Table, key: str, value: Any) -> None:
    """Set a key, which may lead into inner tables, as `read.address` does."""
    *outer, last = key.split(".")
    for name in outer:
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            raise InputError(f"{name} is given both as a value and as a table")
    table[last] = value
