"""Recipes, and the programs of a loop or a machine."""

from fastapi import APIRouter

router = APIRouter(tags=["recipes"])
