"""Lists that are filtered by name and come in pages."""

from fnmatch import fnmatchcase
from typing import Annotated, Generic, TypeVar

from fastapi import Query
from pydantic import Field

from heatloop_edge.protocol.base import Report

Match = Annotated[str, Query(max_length=200, description="Part of a name, or a pattern with * and ?.")]
Offset = Annotated[int, Query(ge=0)]
_Item = TypeVar("_Item")


class ListPage(Report, Generic[_Item]):
    total: int = Field(description="How many match, on all pages.")
    items: list[_Item]


def matches(name: str, match: str) -> bool:
    name, match = name.lower(), match.lower()
    return fnmatchcase(name, match) if "*" in match or "?" in match else match in name
