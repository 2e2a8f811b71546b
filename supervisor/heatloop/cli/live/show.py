"""How the API's answers are written for people."""

import argparse
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from heatloop.cli.output import note, print_json, print_table
from heatloop.formatting import cell_text, gain_unit, named
from heatloop.times import clock_text

Document = Mapping[str, Any]
Columns = Mapping[str, Callable[[Document], object]]

_WIDEST = 70
_WORDS = {"input": "heater_output", "manual_input": "heater_output"}  # Operators know these keys so.


def finish(args: argparse.Namespace, result: Any, show: Callable[[Any], None]) -> int:
    (print_json if args.json else show)(result)
    return 0


def table(columns: Columns) -> Callable[[Iterable[Document]], None]:
    return lambda items: print_table(
        list(columns), ([cell(item) for cell in columns.values()] for item in items)
    )


def fields(*names: str, written: Callable[[Any], object] = lambda value: value) -> Columns:
    def column(name: str) -> Callable[[Document], object]:
        return lambda item: written(item[name])

    return {name: column(name) for name in names}


def clock(*names: str) -> Columns:
    return fields(*names, written=clock_text)


def briefly(*names: str) -> Columns:
    return fields(*names, written=lambda value: brief(value)[:_WIDEST])


def say(text: str) -> None:
    print(cell_text(text), flush=True)


def brief(value: Any) -> str:
    """Write settings on one line, without those that are empty or long."""
    if not isinstance(value, Mapping):
        return _short(value)
    return " ".join(
        f"{_WORDS.get(key, key)}={f'({brief(each)})' if isinstance(each, Mapping) else _short(each)}"
        for key, each in value.items()
        if each not in (None, "", [], {}) and key != "corners"
    )


def _short(value: Any) -> str:
    if not isinstance(value, list):
        return cell_text(value)
    return ",".join(map(brief, value)) if len(value) <= 6 else f"({len(value)} values)"


def controller_text(controller: Document | None, unit: str = "%") -> str:
    """Describe a controller on one line. `unit` is that of the heater output."""
    if controller is None:
        return "-"
    if controller["kind"] == "thermal":
        return _thermal_law_text(controller)
    gains = {key: controller[key] for key in ("kp", "ti", "td") if isinstance(controller.get(key), float)}
    if not gains.get("kp"):
        numbers = [(key, it) for key, it in controller.items() if isinstance(it, float) and key != "period"]
        return f"{controller['kind']} {brief(dict(numbers[:3]))}".strip()
    units = {"kp": gain_unit(unit), "ti": "s", "td": "s"}
    text = " ".join(f"{key}={cell_text(value)} {units[key]}" for key, value in gains.items() if value)
    band = f" (proportional band {cell_text(100 / abs(gains['kp']))} K)" if unit == "%" else ""
    return f"{controller['kind']} {text}{band}"


def _thermal_law_text(law: Document) -> str:
    """Describe a thermal law by the gains that are nearest to its working temperature."""
    inner, working = law["controller"], law["model"]["thermal"]["temperature"]
    unit = law["model"]["input_unit"]
    if "points" not in inner:
        return f"thermal with {controller_text(inner, unit)}"
    point = min(inner["points"], key=lambda point: abs(point["at"] - working))
    return f"thermal with {controller_text(point['controller'], unit)} at {point['at']:.4g} °C"


def model_text(model: Document | None) -> str:
    shape = ("gain", "lags", "delay", "integrators", "lead", "resonance")
    if not model:
        return "-"
    linear = brief({key: model[key] for key in shape if model[key]})
    return f"thermal, at {model['thermal']['temperature']:g} °C {linear}" if model.get("thermal") else linear


def show_state(state: Document) -> None:
    facts = [f"mode {state['mode']}"]
    if state["setpoint"] is not None:
        facts.append(f"setpoint {state['setpoint']:g} °C")
    if state["mode"] == "manual":
        facts.append(f"heater output {state['manual_input']:g} {state['input_unit']}")
    if state["follow"]:
        facts.append(f"following {brief(state['follow'])}")
    if state["trip"]:
        facts.append(f"TRIPPED: {state['trip']['reason']}")
    if state.get("held"):
        facts.append(f"heater held off: {state['held']}")
    say(f"{named(state['loop'], state.get('title'))}: {', '.join(facts)}")


def show_outcome(name: str, status: Document) -> None:
    say(f"{name} {status['state']}" + (f": {status['reason']}" if status["reason"] else ""))


def finish_push(args: argparse.Namespace, pushed: Document, unit: str = "%") -> int:
    check, version = pushed["check"], pushed["version"]
    if check and (check["overridden"] or not check["checked"]):
        note(f"warning: {cell_text(check['text'])}")
    if args.json:
        print_json(pushed)
        return 0
    on_trial = " on trial" if version["trial"] == "running" else ""
    controller = controller_text(version["controller"], unit)
    say(f"{args.loop} has version {version['number']}{on_trial}: {controller}")
    if check and check["margins"]:
        say(f"margins: {brief(check['margins'])}")
    return 0


def show_preview(preview: Document) -> None:
    say(f"model: {model_text(preview['model'])}")
    sides = [{"name": name, **preview[name]} for name in ("old", "new") if preview[name]]
    margins = {"gain margin": "gain", "phase margin": "phase", "Ms": "ms"}
    unit = preview["model"]["input_unit"]
    rows: list[list[object]] = [
        ["controller", *(controller_text(side["controller"], unit) for side in sides)]
    ]
    rows += [
        [name, *((side["check"]["margins"] or {}).get(key) for side in sides)]
        for name, key in margins.items()
    ]
    titles = {key: key.replace("_", " ") for key in sides[0]["step"]} | {"peak_input": "peak heater output"}
    rows += [[title, *(side["step"][key] for side in sides)] for key, title in titles.items()]
    print_table(["", *(side["name"] for side in sides)], rows)
    for line in (*preview["notes"], preview["new"]["check"]["text"]):
        note(cell_text(line))


def finish_page(args: argparse.Namespace, page: Document, columns: Columns) -> int:
    if (last := args.offset + len(page["items"])) < page["total"]:
        note(f"{len(page['items'])} of {page['total']}: --offset {last} gives the next")
    return finish(args, page, lambda _: table(columns)(page["items"]))
