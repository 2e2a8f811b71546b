"""Machines, and off for many loops at once."""

from fastapi import APIRouter

router = APIRouter(tags=["machines"])
