"""Machines, and off for many loops at once."""

from typing import Annotated, Self

from fastapi import APIRouter
from pydantic import Field, model_validator

from heatloop.fleet.switching_off import OffOutcome, loops_named, switch_off
from heatloop.web.context import LOOP, Loop, Operator, Parts, WithReason
from heatloop.web.routes.operating import Order, send
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import SetMachine
from heatloop_edge.protocol.machines import Level, Offsets
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

router = APIRouter(tags=["machines"])


class OffOrder(WithReason):
    match: Annotated[str, Field(max_length=200)] = Field(
        "", description="The whole name of a site, agent, machine or loop, or a pattern. * is everything."
    )
    loops: list[str] = Field([], description="Or else these, each as site/agent/loop.")

    @model_validator(mode="after")
    def _names_loops_once(self) -> Self:
        if bool(self.match) == bool(self.loops):
            raise ValueError("give either match or loops")
        return self


class MachineOrder(Order):
    level: Level | None = None
    offsets: Offsets = Field({}, description="K above the machine's setpoint. Other zones keep theirs.")


@router.post("/off")
def switch_loops_off(caller: Operator, parts: Parts, order: OffOrder) -> OffOutcome:
    """Switch loops off, and a machine with its zones. Look at `unconfirmed`: the status is 200 either way."""
    loops = loops_named(parts.fleet, order.match) if order.match else map(LoopId.parse, order.loops)
    return switch_off(parts.fleet, parts.commands, loops, caller.user, order.reason)


@router.post(f"{LOOP}/machine")
def set_machine(caller: Operator, parts: Parts, loop: Loop, order: MachineOrder) -> LoopState:
    """Put a machine in standby or boost or back to normal, or change its zones' offsets."""
    if parts.fleet.loop(loop).state.machine is None:
        raise InputError(f"{loop} is a loop, and not a machine")
    action = parse(SetMachine, order.model_dump(include={"level", "offsets"}))
    return send(parts, loop, action, caller, order)
