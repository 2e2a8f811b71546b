"""Commands to a loop. Each answers with the loop's state once the edge has replied."""

from typing import Annotated, Literal

from fastapi import APIRouter, Body
from pydantic import Field

from heatloop.fleet.access.roles import Identity
from heatloop.fleet.retuning.program_preview import ProgramOutlook, compute_outlook
from heatloop.fleet.supervisor import Supervisor
from heatloop.web.context import LOOP, Engineer, Loop, Operator, Parts, WithReason
from heatloop_edge.protocol.base import Name, Text, parse
from heatloop_edge.protocol.commands import (
    AcceptPlant,
    Action,
    EndExperiment,
    Operate,
    ResetTrip,
    SetFollow,
    StartExperiment,
    StartProgram,
    SteerProgram,
    StoreProgram,
)
from heatloop_edge.protocol.experiments import Experiment
from heatloop_edge.protocol.programs import Program
from heatloop_edge.protocol.state import Follow, LoopState, Mode
from heatloop_edge.protocol.topics import LoopId

router = APIRouter(prefix=LOOP, tags=["operating"])


class Order(WithReason):
    revision: int | None = Field(None, description="Apply it only while the loop has this revision.")


class OperateOrder(Order):
    mode: Mode | None = None
    setpoint: float | None = None
    input: float | None = Field(None, description="The manual heater output.")


class FollowOrder(Order):
    follow: Follow | None = Field(description="Null gives the setpoint back to the operator.")


class ExperimentOrder(Order):
    experiment: Experiment


class EndExperimentOrder(Order):
    enough: bool = Field(False, description="True ends it as done; false aborts it.")


class ProgramOrder(Order):
    program: Program


class SteerOrder(Order):
    move: Literal["pause", "resume", "skip", "stop"]


def send(parts: Supervisor, loop: LoopId, action: Action, caller: Identity, order: Order) -> LoopState:
    seen = parts.fleet.loop(loop).state
    if order.revision is not None:
        seen = seen.model_copy(update={"revision": order.revision})
    return parts.commands.send(loop, action, caller.user, order.reason, seen=seen)


@router.post("/operate")
def operate(caller: Operator, parts: Parts, loop: Loop, order: OperateOrder) -> LoopState:
    """Set any of the mode, the setpoint and the manual heater output."""
    action = parse(Operate, order.model_dump(include={"mode", "setpoint", "input"}))
    return send(parts, loop, action, caller, order)


@router.post("/follow")
def follow(caller: Operator, parts: Parts, loop: Loop, order: FollowOrder) -> LoopState:
    """Take the setpoint from a signal."""
    return send(parts, loop, SetFollow(follow=order.follow), caller, order)


@router.post("/reset")
def reset_trip(
    caller: Operator, parts: Parts, loop: Loop, order: Annotated[Order, Body(default_factory=Order)]
) -> LoopState:
    """Clear a latched trip. The loop stays off."""
    return send(parts, loop, ResetTrip(), caller, order)


@router.post("/accept")
def accept_plant(
    caller: Engineer, parts: Parts, loop: Loop, order: Annotated[Order, Body(default_factory=Order)]
) -> LoopState:
    """Take the plant as it now is for normal. A trip for the change is cleared, and the loop stays off."""
    return send(parts, loop, AcceptPlant(), caller, order)


@router.post("/experiment")
def start_experiment(caller: Engineer, parts: Parts, loop: Loop, order: ExperimentOrder) -> LoopState:
    """Start an experiment. It goes on after the answer, so follow it in the loop's state."""
    return send(parts, loop, StartExperiment(experiment=order.experiment), caller, order)


@router.post("/experiment/end")
def end_experiment(
    caller: Operator,
    parts: Parts,
    loop: Loop,
    order: Annotated[EndExperimentOrder, Body(default_factory=EndExperimentOrder)],
) -> LoopState:
    return send(parts, loop, EndExperiment(enough=order.enough), caller, order)


@router.put("/programs/{name}")
def store_program(caller: Engineer, parts: Parts, loop: Loop, name: Name, order: ProgramOrder) -> LoopState:
    """Keep a program on the edge. A running copy is not changed."""
    return send(parts, loop, StoreProgram(name=name, program=order.program), caller, order)


@router.delete("/programs/{name}")
def delete_program(caller: Engineer, parts: Parts, loop: Loop, name: Name, reason: Text = "") -> LoopState:
    return send(parts, loop, StoreProgram(name=name, program=None), caller, Order(reason=reason))


@router.post("/programs/{name}/start")
def start_program(
    caller: Operator,
    parts: Parts,
    loop: Loop,
    name: Name,
    order: Annotated[Order, Body(default_factory=Order)],
) -> LoopState:
    return send(parts, loop, StartProgram(name=name), caller, order)


@router.post("/program-preview")
def preview_program(_: Operator, parts: Parts, loop: Loop, program: Program) -> ProgramOutlook:
    """Simulate a program from the present temperature. The loop is not changed."""
    live = parts.fleet.loop(loop)
    return parts.fitting.run(
        compute_outlook, live.state, program, live.sample.output if live.sample else None
    )


@router.post("/program")
def steer_program(caller: Operator, parts: Parts, loop: Loop, order: SteerOrder) -> LoopState:
    """Pause, resume or stop the running program, or skip its step."""
    return send(parts, loop, SteerProgram(move=order.move), caller, order)
