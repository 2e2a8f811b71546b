"""The questions that `heatloop-edge init` asks about a loop's devices."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from heatloop_edge.cli.device_text import Table, put, read_device, read_value
from heatloop_edge.devices.discovery import Attached, is_voltage
from heatloop_edge.errors import HeatloopError, InputError

_Answer = TypeVar("_Answer")

NOTHING_ATTACHED = "No sensor or port was found. A sensor on a Pi needs its overlay: see docs/pi.md."
_ON_A_PORT = {"firmware": "Heatloop's firmware", "tclab": "a TCLab", "modbus": "a Modbus RTU module"}
_USUAL_REFERENCE = 4.3  # A MAX31865's board usually has a reference of this many times the sensor's ohms.


def ask(question: str, read: Callable[[str], _Answer], default: str | None = None) -> _Answer:
    """Ask until `read` takes the answer. It refuses one with an InputError."""
    while True:
        try:
            answer = input(f"{question}{f' [{default}]' if default else ''}: ").strip() or default
            if answer:
                return read(answer)
            print("  This has no default.")
        except EOFError:
            raise HeatloopError("a question was not answered, so nothing was written") from None
        except (InputError, UnicodeError) as error:
            print(f"  {error}")


def choose(question: str, choices: Mapping[str, _Answer], default: str | None = None) -> _Answer:
    def read(answer: str) -> _Answer:
        matches = [choice for choice in choices if choice.startswith(answer.lower())]
        if answer.lower() in choices or len(matches) == 1:
            return choices.get(answer.lower(), choices[matches[0]])
        raise InputError(f"Answer with one of {', '.join(choices)}.")

    return ask(f"{question} ({'/'.join(choices)})", read, default)


def number(text: str) -> float:
    value = read_value(text)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e9:
        raise InputError(f"{text[:40]!r} is not a number")
    return value


def ask_sensor(attached: Sequence[Attached], check: Callable[[Table], Table]) -> Table:
    """`check` refuses a table with an InputError, and the questions then start again."""
    choices = [*attached, Attached("a simulated heater", {"kind": "simulated"})]
    numbered = {str(place): choice for place, choice in enumerate(choices, 1)}
    if not attached:
        print(NOTHING_ATTACHED)
    print("Where does the temperature come from?")
    for place, (title, _) in numbered.items():
        print(f"  {place}. {title}")

    def read(answer: str) -> Table:
        if answer.isdigit() and answer not in numbered:
            raise InputError(f"Answer with 1 to {len(choices)}.")
        return check(_complete(dict(numbered[answer].table)) if answer in numbered else read_device(answer))

    return ask("Its number, or KIND:ADDRESS", read, None if attached else "1")


def _complete(table: Table) -> Table:
    """Ask what looking at the machine cannot tell."""
    if "kind" not in table:
        print("  " + "; ".join(f"{kind}: {meaning}" for kind, meaning in _ON_A_PORT.items()))
        table = {"kind": choose("What is on that port?", {kind: kind for kind in _ON_A_PORT})} | table
    if table["kind"] == "modbus":
        _ask_numbers(table, {"unit": ("Its unit number", "1"), "baud": ("Baud", "9600")})
        _ask_numbers(table, {"read.address": ("The temperature's register, counted from 0", None)})
        put(table, "read.table", choose("Its table", {"input": "input", "holding": "holding"}, "input"))
        _ask_numbers(table, {"read.scale": ("°C for each count, such as 0.1", None)})
    elif table["kind"] == "max31865":
        ohms = choose("The sensor", {"pt100": 100, "pt1000": 1000})
        table["ohms"] = ohms
        usual = f"{_USUAL_REFERENCE * ohms:.0f}"
        _ask_numbers(table, {"reference_ohms": ("The board's reference resistor, Ω", usual)})
        _ask_numbers(table, {"wires": ("Wires, as the board's jumpers are set: 2, 3 or 4", None)})
    elif is_voltage(table):
        _ask_numbers(table, {"scale": ("°C for each volt", None), "offset": ("°C at 0 V", None)})
    return table


def _ask_numbers(table: Table, questions: Mapping[str, tuple[str, str | None]]) -> None:
    for key, (question, default) in questions.items():
        put(table, key, ask(question, number, default))


def ask_heater(sensor: Table, check: Callable[[Table | None], Any]) -> Table | None:
    """Return the heater's table, or None for a loop that only measures."""

    def read(answer: str) -> Table | None:
        heater: Table | None
        if answer == "none":
            heater = None
        elif answer == "coil" and sensor["kind"] == "modbus":
            heater = {key: value for key, value in sensor.items() if key != "read"}
            _ask_numbers(heater, {"coil.address": ("The coil, counted from 0", None)})
        elif answer.isdigit():
            heater = {"kind": "gpio", "pin": number(answer)}
            if choose("The heater is on while that pin is", {"high": False, "low": True}):
                heater["active_low"] = True
        else:
            heater = read_device(answer)
        check(heater)
        return heater

    coil = "coil for a relay of that module, " if sensor["kind"] == "modbus" else ""
    return ask(f"What switches the heater? A GPIO pin's BCM number, {coil}KIND:ADDRESS or none", read)
