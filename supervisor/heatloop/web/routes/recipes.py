"""The site's recipes."""

from typing import Annotated

from fastapi import APIRouter, Body, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from heatloop.fleet.recipes.book import Recipe, compare
from heatloop.fleet.retuning.versions import Difference
from heatloop.program_files import read_uploaded_program
from heatloop.web.context import LOOP, Engineer, Limit, Loop, OptionalReason, Parts, Viewer, WithReason
from heatloop.web.listing import ListPage, Match, Offset, matches
from heatloop_edge.protocol.base import Name, Report, ShortText
from heatloop_edge.protocol.programs import Program
from heatloop_edge.protocol.state import LoopState

router = APIRouter(tags=["recipes"])

_Version = Annotated[int | None, Query(ge=1, description="By default, the latest.")]
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


class RecipeOrder(WithReason):
    program: Program
    based_on: int | None = Field(None, ge=0, description="Save it only on this version; 0 for a new name.")


class SendOrder(WithReason):
    version: int | None = Field(None, ge=1, description="By default, the latest.")


class ProgramReading(Report):
    program: Program
    notes: list[str] = Field(description="What was assumed or left out.")


@router.get("/recipes")
def list_recipes(
    _: Viewer,
    parts: Parts,
    match: Match = "",
    retired: Annotated[bool, Query(description="Include the retired ones.")] = False,
    offset: Offset = 0,
    limit: Limit = 100,
) -> ListPage[Recipe]:
    """List the latest version of each recipe."""
    found = [it for it in parts.recipes.all() if matches(it.name, match) and (retired or not it.is_retired)]
    return ListPage(total=len(found), items=found[offset : offset + limit])


@router.get("/recipes/{name}")
def get_recipe(_: Viewer, parts: Parts, name: Name, version: _Version = None) -> Recipe:
    return parts.recipes.get(name, version)


@router.put("/recipes/{name}")
def save_recipe(caller: Engineer, parts: Parts, name: Name, order: RecipeOrder) -> Recipe:
    """Add a version, unless the latest is the same. A retired recipe comes back into use."""
    return parts.recipes.save(name, order.program, caller.user, order.reason, order.based_on)


@router.get("/recipes/{name}/versions")
def list_recipe_versions(_: Viewer, parts: Parts, name: Name) -> list[Recipe]:
    """List its versions, newest first."""
    return parts.recipes.versions(parts.recipes.get(name).name)


@router.get("/recipes/{name}/diff")
def compare_recipe_versions(
    _: Viewer, parts: Parts, name: Name, old: _Version = None, new: _Version = None
) -> list[Difference]:
    """List the settings that differ. By default, `old` is the version before `new`."""
    after = parts.recipes.get(name, new)
    return compare(parts.recipes.get(name, old or max(after.version - 1, 1)).program, after.program)


@router.post("/recipes/{name}/retire")
def retire_recipe(caller: Engineer, parts: Parts, name: Name, order: OptionalReason) -> Recipe:
    """Keep it from being started or sent. Its versions stay."""
    return parts.recipes.retire(name, caller.user, order.reason)


@router.post(f"{LOOP}/recipes/{{name}}")
def send_recipe(
    caller: Engineer,
    parts: Parts,
    loop: Loop,
    name: Name,
    order: Annotated[SendOrder, Body(default_factory=SendOrder)],
) -> LoopState:
    """Store a copy on a loop or a machine, in place of any program of that name."""
    return parts.starter.send(loop, parts.recipes.usable(name, order.version), caller.user, order.reason)


@router.post("/program-files", openapi_extra={"requestBody": {"required": True, "content": _FILE}})
async def read_program_file(_: Engineer, name: ShortText, request: Request) -> ProgramReading:
    """Read the file that is the request's body, by the suffix of its `name`. Nothing is stored."""
    notes: list[str] = []
    program = await run_in_threadpool(read_uploaded_program, await request.body(), name, notes)
    return ProgramReading(program=program, notes=notes)
