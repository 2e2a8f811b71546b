"""The public interface as lines of text, read from whichever Heatloop is on the path.

To record a release: `PYTHONPATH=ITS/edge_agent:ITS/supervisor python -P tests/support/interface.py`.
"""

import argparse
import importlib
import inspect
import pkgutil
from collections.abc import Iterator
from typing import get_args
from unittest.mock import MagicMock

from pydantic import BaseModel

import heatloop
import heatloop_edge
from heatloop.cli.main import SUBCOMMANDS as SUPERVISOR
from heatloop.web.app import build_app
from heatloop_edge.agent.config import AgentConfig
from heatloop_edge.cli.main import SUBCOMMANDS as EDGE


def names() -> Iterator[str]:
    """Each name in a package's `__all__`, with its public attributes and its arguments."""
    for root in (heatloop, heatloop_edge):
        below = [
            each.name for each in pkgutil.walk_packages(root.__path__, f"{root.__name__}.") if each.ispkg
        ]
        for package in map(importlib.import_module, [root.__name__, *below]):
            for name in getattr(package, "__all__", ()):
                yield from _described(f"name {package.__name__}.{name}", getattr(package, name))


def _described(path: str, thing: object) -> Iterator[str]:
    yield path
    if inspect.isfunction(thing):
        yield from _arguments(path, thing)
    elif inspect.isclass(thing) and thing.__module__.startswith("heatloop"):
        if issubclass(thing, BaseModel):
            yield from (f"{path}.{field}" for field in thing.model_fields)
        elif not issubclass(thing, Exception):
            yield from _arguments(path, thing)
        for ancestor in thing.__mro__:
            if ancestor.__module__.startswith("heatloop"):
                for name in vars(ancestor):
                    if not name.startswith(("_", "model_")):
                        member = getattr(thing, name, None)
                        yield f"{path}.{name}"
                        yield from _arguments(f"{path}.{name}", member) if inspect.isfunction(member) else ()


def _arguments(path: str, function) -> Iterator[str]:
    """An argument that may be passed by position keeps its position, and an optional one stays optional."""
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self":
            yield f"{path}({each.name})"
            if each.kind is each.POSITIONAL_OR_KEYWORD:
                yield f"{path}({each.name}) at {position}"
            if each.default is not each.empty:
                yield f"{path}({each.name}) optional"


def commands() -> Iterator[str]:
    for program, subcommands in (("heatloop", SUPERVISOR), ("heatloop-edge", EDGE)):
        for name, subcommand in subcommands.items():
            parser = argparse.ArgumentParser(add_help=False)
            subcommand.set_up(name, parser)
            yield from _flags(f"command {program} {name}", parser)


def _flags(path: str, parser: argparse.ArgumentParser) -> Iterator[str]:
    yield path
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, below in action.choices.items():
                yield from _flags(f"{path} {name}", below)
        elif not isinstance(action, argparse._HelpAction):
            for flag in action.option_strings or [f"<{action.dest}>"]:
                yield f"{path} {flag}"
                if action.nargs != 0:
                    yield from (f"{path} {flag} ={choice}" for choice in action.choices or ["*"])


def routes() -> Iterator[str]:
    for path, methods in build_app(MagicMock()).openapi()["paths"].items():
        for method, operation in methods.items():
            yield f"route {method.upper()} {path}"
            for parameter in operation.get("parameters", ()):
                if parameter["in"] == "query":
                    yield f"route {method.upper()} {path}?{parameter['name']}"


def config_keys(
    annotation: object = AgentConfig, path: str = "config ", seen: set | None = None
) -> Iterator[str]:
    """A table that has a `kind` is listed once under that kind, wherever it may stand."""
    seen = set() if seen is None else seen
    if hasattr(annotation, "built_in"):  # A registry of plug-ins stands for the classes that it loads.
        for each in annotation.built_in:
            yield from config_keys(annotation.load(each), path, seen)
        return
    if not (inspect.isclass(annotation) and issubclass(annotation, BaseModel)):
        for each in get_args(annotation):
            yield from config_keys(each, path, seen)
        return
    if kind := annotation.model_fields.get("kind"):
        if annotation in seen:
            return
        seen.add(annotation)
        paths = [f"config [{each}]." for each in get_args(kind.annotation)]
    else:
        paths = ["config [model]." if annotation.__name__ == "PlantModel" else path]
    for name, field in annotation.model_fields.items():
        for each in paths:
            yield f"{each}{field.alias or name}"
            yield from config_keys(field.annotation, f"{each}{field.alias or name}.", seen)


def interface() -> set[str]:
    return {*names(), *commands(), *routes(), *config_keys()}


if __name__ == "__main__":
    print("\n".join(sorted(interface())))
