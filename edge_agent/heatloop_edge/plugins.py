"""Finds the class for each `kind` of device or control law, whether it is built in or a plug-in."""

import inspect
import logging
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property, partial
from importlib.metadata import EntryPoint, entry_points
from typing import Any, get_args

from pydantic import BaseModel, GetCoreSchemaHandler, GetJsonSchemaHandler, ValidationError
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from heatloop_edge.errors import HeatloopError, InputError, describe

_log = logging.getLogger(__name__)

UNREGISTERED_KIND = "unregistered_kind"

_logged_failures: set[object] = set()


class Registry:
    """The entry points of one group. Each is named after a kind, and points to a subclass of `base`.

    `built_in` holds Heatloop's own entry points, because a source tree has no installed metadata. A kind is
    imported only when it is asked for, so an unused plug-in costs no memory and cannot stop an agent.

    In `Annotated[T, registry]`, it makes pydantic validate a table with the class of the table's `kind`.
    """

    def __init__(self, group: str, base: type[BaseModel], built_in: Mapping[str, str]) -> None:
        self.group, self.built_in = group, built_in
        self._base = base
        self._being_described: set[str] = set()

    @cached_property
    def _entries(self) -> dict[str, list[EntryPoint]]:
        entries = {kind: [EntryPoint(kind, target, self.group)] for kind, target in self.built_in.items()}
        for entry in sorted(entry_points(group=self.group), key=_describe):
            if entry.name not in self.built_in:
                entries.setdefault(entry.name, []).append(entry)
            elif not (entry.dist and entry.dist.name == "heatloop"):
                # Raising here would also stop `heatloop-edge off`, even if no loop uses the plug-in.
                _log.error("%s is ignored: %r is a built-in kind", _describe(entry), entry.name)
        return entries

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(self._entries)

    def load(self, kind: str) -> type[BaseModel]:
        """Import the class of one of `kinds`. An InputError names a broken or clashing plug-in."""
        entry, *rivals = self._entries[kind]
        if rivals:
            names = " and ".join(map(_describe, [entry, *rivals]))
            raise InputError(f"{names} claim the same kind: uninstall all but one")
        try:
            found: type[BaseModel] = entry.load()
            problem = self._problem(found, kind)
        except (Exception, SystemExit) as error:  # An import runs the plug-in's code, which may do anything.
            problem = describe(error)
        if problem:
            raise InputError(f"{_describe(entry)} cannot be used: {problem}")
        return found

    def plug_in(self, kind: str) -> str | None:
        """Name the plug-in and the package that provide `kind`. None if it is built in or unknown."""
        is_plug_in = kind not in self.built_in and kind in self._entries
        return _describe(self._entries[kind][0]) if is_plug_in else None

    @contextmanager
    def blaming(self, kind: str) -> Iterator[None]:
        """Turn whatever the code of a plug-in raises unexpectedly into an InputError that names it."""
        try:
            yield
        except (HeatloopError, ValidationError):
            raise
        except (Exception, SystemExit) as error:
            if plug_in := self.plug_in(kind):
                raise InputError(f"{plug_in} cannot be used: {describe(error)}") from error
            raise

    def _problem(self, found: Any, kind: str) -> str | None:
        if not (inspect.isclass(found) and issubclass(found, self._base)):
            return f"it is not a subclass of {self._base.__name__}"
        if inspect.isabstract(found):
            return f"it does not define {' or '.join(sorted(found.__abstractmethods__))}"
        found.model_rebuild()
        if "kind" not in found.model_fields or get_args(found.model_fields["kind"].annotation) != (kind,):
            return f'it needs the field `kind: Literal["{kind}"]`'
        return None

    def _validate(self, kind: str, data: Any) -> BaseModel:
        with self.blaming(kind):
            return self.load(kind).model_validate(data)

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        choices: dict[str, CoreSchema] = {
            kind: core_schema.no_info_plain_validator_function(partial(self._validate, kind))
            for kind in self.kinds
        }
        # The members of an annotated union are imported already, so pydantic validates them directly.
        for member in get_args(source):
            choices[member.model_fields["kind"].default] = handler.generate_schema(member)
        return core_schema.tagged_union_schema(
            dict(choices.items()),
            "kind",
            from_attributes=True,
            # The error has a type of its own, so that `explain` knows that a plug-in may be missing.
            custom_error_type=UNREGISTERED_KIND,
            custom_error_message="kind must be one of {expected_tags}",
            custom_error_context={"expected_tags": ", ".join(choices)},
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        """A JSON schema describes every kind, so this imports them all and leaves out the broken ones."""
        choices = dict(schema["choices"])
        deferred = {kind for kind, choice in choices.items() if choice["type"] == "function-plain"}
        for kind in sorted(deferred):
            if kind in self._being_described:
                # A plug-in that may contain its own kind would otherwise be described without end.
                tag = core_schema.typed_dict_field(core_schema.literal_schema([kind]))
                choices[kind] = core_schema.typed_dict_schema({"kind": tag}, extra_behavior="allow")
                continue
            try:
                choices[kind] = self.load(kind).__pydantic_core_schema__
            except InputError as error:
                del choices[kind]
                self._report_once(str(error))
        outer, self._being_described = self._being_described, self._being_described | deferred
        try:
            return handler({**schema, "choices": choices})
        finally:
            self._being_described = outer

    @staticmethod
    @cache
    def _report_once(problem: str) -> None:
        _log.error("%s", problem)


def log_traceback(where: str, error: BaseException) -> None:
    """Log the traceback of an unexpected error, once for each line of code that raises it.

    A thread of its own writes it, so that a blocked log never delays switching a heater off.
    """
    lines = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    failure = (where, type(error), *lines[-1:])
    if not isinstance(error, HeatloopError) and failure not in _logged_failures:
        _logged_failures.add(failure)
        write = partial(_log.error, "%s: %s", where, describe(error), exc_info=error)
        threading.Thread(target=write, name="traceback", daemon=True).start()


def _describe(entry: EntryPoint) -> str:
    package = f" of the package {entry.dist.name}" if entry.dist else ""
    return f"the plug-in `{entry.name} = {entry.value}`{package}"
