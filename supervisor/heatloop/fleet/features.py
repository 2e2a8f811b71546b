"""What a command needs of an agent. An older agent refuses every key that it does not know."""

from pydantic import BaseModel

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.commands import AcceptPlant, StartProgram, StoreProgram
from heatloop_edge.protocol.experiments import HeatUpSpec
from heatloop_edge.protocol.programs import Program
from heatloop_edge.protocol.state import COUPLING, HEAT_BOUND, RUNS, THERMAL, LoopState
from heatloop_edge.protocol.thermal import Neighbour, Thermal


def require_features(state: LoopState, spec: BaseModel) -> None:
    """Raise InputError if the loop's agent is too old for anything within `spec`."""
    if isinstance(spec, AcceptPlant) and HEAT_BOUND not in state.features:
        raise InputError(
            f"the agent of {state.loop} is too old to accept a changed plant: upgrade it, "
            "or reset the trip and run autotune"
        )
    if RUNS not in state.features and (keys := _keys_for_runs(spec)):
        raise InputError(f"the agent of {state.loop} is too old for {', '.join(keys)}: upgrade it")
    if COUPLING not in state.features and _holds(spec, Neighbour):
        raise InputError(f"the agent of {state.loop} is too old for a model with neighbours: upgrade it")
    if THERMAL in state.features:
        return
    if _holds(spec, HeatUpSpec):
        raise InputError(
            f"the agent of {state.loop} is too old for the heat-up test: upgrade it, "
            "or autotune without a target, which runs a step test"
        )
    if _holds(spec, Thermal):
        raise InputError(
            f"the agent of {state.loop} is too old for a controller with a thermal model: upgrade it, "
            "or let `heatloop design` make a PID from the model"
        )


def _keys_for_runs(spec: BaseModel) -> list[str]:
    """Name what is set of the keys that came with the records of runs."""
    holder = spec.program if isinstance(spec, StoreProgram) else spec
    if not isinstance(holder, StartProgram | Program):
        return []
    sent, fields = holder.model_dump(), type(holder).model_fields
    return [f"`{key}`" for key in sent if fields[key].exclude_if and key != "delay"]


def _holds(value: object, kind: type) -> bool:
    if isinstance(value, kind):
        return True
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, dict):
        value = tuple(value.values())
    return isinstance(value, tuple) and any(_holds(each, kind) for each in value)
