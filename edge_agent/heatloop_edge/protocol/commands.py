"""Commands and their replies. Each command is a compare-and-set on one loop."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heatloop_edge.protocol.base import Name, Report, ShortText, Spec, Text
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.experiments import Experiment
from heatloop_edge.protocol.machines import Level, Offsets
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import MAX_DELAY, Label, Program, is_unset
from heatloop_edge.protocol.state import Follow, LoopState, Mode
from heatloop_edge.protocol.trials import TrialSpec

MAX_COMMAND_BYTES = 256 * 1024
# A command expires after at most this many seconds, so a delayed one cannot act much later.
MAX_COMMAND_LIFE = 300.0
# The id of a command that was given at the device starts with this. The supervisor learns of such a command
# only by its events. If it is refused, the event is of the kind REFUSED and reads "ACTION: REASON".
LOCAL_ID = "local-"
REFUSED = "refused"


class Operate(Spec):
    """Set any of the mode, the setpoint and the manual heater output."""

    kind: Literal["operate"] = "operate"
    mode: Mode | None = None
    setpoint: float | None = None
    input: float | None = None

    @model_validator(mode="after")
    def _sets_something(self) -> Self:
        if self.mode is None and self.setpoint is None and self.input is None:
            raise ValueError("give a mode, a setpoint or a heater output")
        return self


class ResetTrip(Spec):
    """Clear a latched trip. The loop stays off."""

    kind: Literal["reset-trip"] = "reset-trip"


class AcceptPlant(Spec):
    """Take the plant as it now is for normal. A trip for the change is cleared, and leaves the loop off."""

    kind: Literal["accept-plant"] = "accept-plant"


class Tune(Spec):
    """Replace the controller, the model, or both.

    With `trial`, the edge reverts the change unless it is confirmed.
    """

    kind: Literal["tune"] = "tune"
    controller: Controller | None = None
    model: PlantModel | None = None
    forget_model: bool = Field(False, description="Leave the loop with no model.")
    trial: TrialSpec | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.controller is None and self.model is None and not self.forget_model:
            raise ValueError("give a controller or a model")
        if self.model is not None and self.forget_model:
            raise ValueError("give a model or forget_model, not both")
        return self


class EndTrial(Spec):
    kind: Literal["end-trial"] = "end-trial"
    keep: bool = Field(description="True confirms the new tuning; false goes back to the last good one.")


class StartExperiment(Spec):
    kind: Literal["start-experiment"] = "start-experiment"
    experiment: Experiment


class EndExperiment(Spec):
    kind: Literal["end-experiment"] = "end-experiment"
    enough: bool = Field(False, description="True when its data suffice; false aborts it.")


class SetFollow(Spec):
    """Take the setpoint from a signal, or with null from the operator again."""

    kind: Literal["follow"] = "follow"
    follow: Follow | None


class StoreProgram(Spec):
    """Keep a program on the edge under this name, or with null delete it. A running copy is not changed."""

    kind: Literal["store-program"] = "store-program"
    name: Name
    program: Program | None


class StartProgram(Spec):
    """Start a program now, or have the edge start it later. `stop` cancels a scheduled start."""

    kind: Literal["start-program"] = "start-program"
    name: Name
    program: Program | None = Field(
        None, description="Run this, and not the stored one. It is not kept.", exclude_if=is_unset
    )
    lot: Label = Field("", exclude_if=is_unset)
    product: Label = Field("", exclude_if=is_unset)
    join: bool = Field(
        False, description="Skip to where the profile passes the present temperature.", exclude_if=is_unset
    )
    at: Annotated[float, Field(gt=0, lt=2**33)] | None = Field(
        None, description="Seconds since 1970.", exclude_if=is_unset
    )
    delay: Annotated[float, Field(ge=0, le=MAX_DELAY)] | None = Field(
        None, description="Real seconds until `at` by the sender's clock; it counts.", exclude_if=is_unset
    )

    @model_validator(mode="after")
    def _has_both_times(self) -> Self:
        if (self.at is None) != (self.delay is None):
            raise ValueError("at and delay go together")
        return self


class SteerProgram(Spec):
    kind: Literal["steer-program"] = "steer-program"
    move: Literal["pause", "resume", "skip", "stop"]


class SetMachine(Spec):
    """Put a machine in standby or boost or back to normal, or change the offsets of the named zones."""

    kind: Literal["machine"] = "machine"
    level: Level | None = None
    offsets: Offsets = Field({}, description="K above the machine's setpoint.")

    @model_validator(mode="after")
    def _sets_something(self) -> Self:
        if self.level is None and not self.offsets:
            raise ValueError("give a level or offsets")
        return self


Action = Annotated[
    Operate
    | ResetTrip
    | AcceptPlant
    | Tune
    | EndTrial
    | StartExperiment
    | EndExperiment
    | SetFollow
    | StoreProgram
    | StartProgram
    | SteerProgram
    | SetMachine,
    Field(discriminator="kind"),
]


class Command(Spec):
    id: ShortText
    author: ShortText
    loop: Name
    run: ShortText = Field(description="The agent's run id.")
    revision: int = Field(description="The loop's revision that the author saw. Ignored for a plain off.")
    expires: float = Field(description="The agent's uptime after which it is void; at most 300 s ahead.")
    reason: Text = ""
    action: Action

    @property
    def is_plain_off(self) -> bool:
        return self.action == Operate(mode="off")


Refusal = Literal[
    "malformed", "retained", "unknown-loop", "wrong-run", "expired", "conflict", "busy", "refused"
]


class Reply(Report):
    id: ShortText
    result: Literal["applied", "rejected"]
    refusal: Refusal | None = None
    reason: Text = ""
    run: ShortText
    uptime: float
    state: LoopState | None = Field(None, description="The loop after the command.")
