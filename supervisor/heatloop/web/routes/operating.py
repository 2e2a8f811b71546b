"""Commands to a loop. Each answers with the loop's state once the edge has replied."""

from typing import Annotated, Literal

from fastapi import APIRouter, Body
from pydantic import Field

from heatloop.fleet.access.roles import Identity
from heatloop.fleet.recipes.book import without_version
from heatloop.fleet.recipes.plans import Planner, ProgramPlan
from heatloop.fleet.recipes.starts import StartRequest
from heatloop.fleet.retuning.program_preview import ProgramOutlook, compute_outlook
from heatloop.fleet.supervisor import Supervisor
from heatloop.web.context import LOOP, Engineer, Loop, Operator, Parts, Viewer, WithReason
from heatloop_edge.protocol.base import Name, Text, parse
from heatloop_edge.protocol.commands import (
    AcceptPlant,
    Action,
    EndExperiment,
    Operate,
    ResetTrip,
    SetFollow,
    StartExperiment,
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


class StartOrder(Order, StartRequest):
    pass


class SteerOrder(Order):
    move: Literal["pause", "resume", "skip", "stop"]


def _seen(parts: Supervisor, loop: LoopId, order: Order) -> LoopState:
    state = parts.fleet.loop(loop).state
    return state if order.revision is None else state.model_copy(update={"revision": order.revision})


def send(parts: Supervisor, loop: LoopId, action: Action, caller: Identity, order: Order) -> LoopState:
    return parts.commands.send(loop, action, caller.user, order.reason, seen=_seen(parts, loop, order))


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
    return send(parts, loop, StoreProgram(name=name, program=without_version(order.program)), caller, order)


@router.delete("/programs/{name}")
def delete_program(caller: Engineer, parts: Parts, loop: Loop, name: Name, reason: Text = "") -> LoopState:
    return send(parts, loop, StoreProgram(name=name, program=None), caller, Order(reason=reason))


@router.post("/programs/{name}/start")
def start_program(
    caller: Operator,
    parts: Parts,
    loop: Loop,
    name: Name,
    order: Annotated[StartOrder, Body(default_factory=StartOrder)],
) -> LoopState:
    """Start the loop's own program of this name, or else the site's recipe, now or later."""
    return parts.starter.start(loop, name, order, caller.user, order.reason, _seen(parts, loop, order))


@router.post("/programs/{name}/plan")
def plan_program(
    caller: Operator,
    parts: Parts,
    loop: Loop,
    name: Name,
    order: Annotated[StartOrder, Body(default_factory=StartOrder)],
) -> ProgramPlan:
    """Say what the same request to `start` would run, and when it would end. The loop is not changed."""
    return parts.starter.plan(loop, name, order, caller.user)


@router.get("/program-plan")
def get_program_plan(_: Viewer, parts: Parts, loop: Loop) -> ProgramPlan | None:
    """Give the planned profile and the expected end of the running or scheduled program, or else null."""
    return Planner(parts.fleet, loop).present()


@router.post("/program-preview")
def preview_program(_: Operator, parts: Parts, loop: Loop, program: Program) -> ProgramOutlook:
    """Simulate a program from the present temperature, on a machine's slowest zone. Nothing is changed."""
    live = Planner(parts.fleet, loop).slowest()
    return parts.fitting.run(
        compute_outlook, live.state, program, live.sample.output if live.sample else None
    )


@router.post("/program")
def steer_program(caller: Operator, parts: Parts, loop: Loop, order: SteerOrder) -> LoopState:
    """Pause, resume or stop the running program, or skip its step. Stop also cancels a scheduled start."""
    return send(parts, loop, SteerProgram(move=order.move), caller, order)
