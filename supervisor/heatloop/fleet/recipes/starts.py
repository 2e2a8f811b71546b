"""Starts a loop's own program or a recipe of the site, now or later, and sends recipes to loops."""

import time

from pydantic import Field, field_validator

from heatloop.fleet.commands import Commands
from heatloop.fleet.errors import NotFound
from heatloop.fleet.features import require_features
from heatloop.fleet.link import Fleet
from heatloop.fleet.recipes.book import Recipe, Recipes, without_version
from heatloop.fleet.recipes.plans import Planner, ProgramPlan
from heatloop.formatting import duration_text
from heatloop.times import COMING_FORMS, parse_coming_time
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Spec
from heatloop_edge.protocol.commands import StartProgram, StoreProgram
from heatloop_edge.protocol.programs import MAX_DELAY, Label, Program, RunOrder
from heatloop_edge.protocol.state import RUNS, LoopState
from heatloop_edge.protocol.topics import LoopId

_JUST_NOW = 60.0  # A time up to so many seconds ago means now, since people give whole minutes.


class StartRequest(Spec):
    lot: Label = ""
    product: Label = ""
    join: bool = Field(False, description="Skip to where the profile passes the present temperature.")
    version: int | None = Field(None, ge=1, description="Run this version of the site's recipe.")
    at: float | None = Field(None, description=f"When to start: {COMING_FORMS}.")
    finish_by: float | None = Field(None, description="When to be done, in place of `at`.")

    @field_validator("at", "finish_by", mode="before")
    @classmethod
    def _read_time(cls, value: object) -> object:
        return parse_coming_time(value, time.time()) if isinstance(value, str) else value


class ProgramStarter:
    def __init__(self, fleet: Fleet, commands: Commands, recipes: Recipes) -> None:
        self._fleet, self._commands, self._recipes = fleet, commands, recipes

    def plan(self, loop: LoopId, name: str, request: StartRequest, user: str) -> ProgramPlan:
        """Work out what `start` would run, and when."""
        _check_times(request)
        program = self._choose(self._fleet.loop(loop).state, name, request.version)
        batch = request.model_dump(include={"lot", "product", "join"})
        order, planner = (
            RunOrder(name=name, program=program, operator=user, **batch),
            Planner(self._fleet, loop),
        )
        if request.finish_by is not None:
            return planner.finishing(order, request.finish_by)
        return planner.starting(order, request.at)

    def start(
        self, loop: LoopId, name: str, request: StartRequest, user: str, reason: str, seen: LoopState
    ) -> LoopState:
        """A recipe travels within the command, so it takes none of the loop's places for programs."""
        _check_times(request)
        program = self._choose(seen, name, request.version)
        at = request.at if request.finish_by is None else self.plan(loop, name, request, user).starts
        delay = 0.0 if at is None else at - time.time()
        action = StartProgram(
            name=name,
            program=program if program.version and RUNS in seen.features else None,
            **request.model_dump(include={"lot", "product", "join"}),
            **({"at": at, "delay": min(delay, MAX_DELAY)} if delay > 0 else {}),
        )
        require_features(seen, action)
        if RUNS not in seen.features and seen.programs.get(name) != without_version(program):
            seen = self._store(loop, name, program, user, reason, seen)
        return self._commands.send(loop, action, user, reason, seen=seen)

    def send(self, loop: LoopId, recipe: Recipe, user: str, reason: str) -> LoopState:
        """Store a copy on the loop, so that it can also be started at the device."""
        return self._store(
            loop, recipe.name, recipe.copy_for_edge, user, reason, self._fleet.loop(loop).state
        )

    def _store(
        self, loop: LoopId, name: str, program: Program, user: str, reason: str, seen: LoopState
    ) -> LoopState:
        action = StoreProgram(
            name=name, program=program if RUNS in seen.features else without_version(program)
        )
        return self._commands.send(loop, action, user, reason, seen=seen)

    def _choose(self, state: LoopState, name: str, version: int | None) -> Program:
        """The loop's own program wins over a recipe of its name. A copy gives way to the latest version."""
        held, versions = state.programs.get(name), self._recipes.versions(name)
        if version is None and held is None and not versions:
            known = ", ".join(state.programs) or "none"
            raise NotFound(f"there is no program or recipe {name!r}; the loop's programs are {known}")
        if version is None and held:
            # An agent of the first release holds a copy without its version.
            is_copy = held.version or (RUNS not in state.features and held in (it.program for it in versions))
            if not (is_copy and versions):
                return held
        return self._recipes.usable(name, version).copy_for_edge


def _check_times(request: StartRequest) -> None:
    if request.at is not None and request.finish_by is not None:
        raise InputError("give a time to start or a time to finish by, not both")
    when, now = request.finish_by if request.at is None else request.at, time.time()
    if when is not None and when > now + MAX_DELAY:
        raise InputError(f"a program can be scheduled at most {MAX_DELAY / 86_400:g} days ahead")
    if when is not None and when < now - _JUST_NOW:
        raise InputError(f"that time passed {duration_text(now - max(when, 0))} ago")
