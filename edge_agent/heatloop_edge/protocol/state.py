"""What an agent and its loops are doing now. Both messages are retained."""

from typing import Annotated, Any, Literal

from pydantic import Field

from heatloop_edge.protocol.base import Name, Period, Report, ShortText, SignalName, Spec, Text
from heatloop_edge.protocol.controllers import ReportedController
from heatloop_edge.protocol.experiments import ExperimentStatus
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.machines import MachineStatus
from heatloop_edge.protocol.models import PlantModel, Unit
from heatloop_edge.protocol.programs import Programs, ProgramStatus, ScheduledStart
from heatloop_edge.protocol.trials import TrialStatus

Mode = Literal["off", "manual", "auto"]
Alarms = Annotated[dict[Name, Text], Field(max_length=64)]

MAX_LOOPS = 256
# An agent with this feature runs the heat-up test, and takes a thermal model and a thermal controller.
THERMAL = "thermal"
# An agent with this feature bounds the heat, and takes the command that accepts a changed plant.
HEAT_BOUND = "heat-bound"
# An agent with this feature starts a program at a given time or part way, and reports what its record needs.
RUNS = "runs"
# An agent with this feature takes a thermal model with neighbours.
COUPLING = "coupling"


class Trip(Report):
    """Why a loop has latched off."""

    code: Name
    reason: Text


class Follow(Spec):
    """setpoint = ratio · signal + bias: the inner loop of a cascade, or a ratio loop."""

    signal: SignalName
    ratio: float = 1.0
    bias: float = 0.0


def _is_switching(state: dict[str, Any]) -> bool:
    controller = state.get("controller")
    return controller is not None and controller.action().is_switching


class LoopState(Report):
    loop: Name
    title: ShortText | None = None
    watts: float | None = Field(None, description="What its heater draws at full output.")
    machine: MachineStatus | None = Field(None, description="It is set if this is a machine, and no loop.")
    zone_of: Name | None = Field(None, description="The machine that this loop is a zone of.")
    run: ShortText
    revision: int = Field(description="Rises with every change; a command names the one that it saw.")
    uptime: float = Field(description="The agent's clock when this was written; orders states of one run.")
    period: Period
    mode: Mode
    setpoint: float | None = None
    manual_input: float = 0.0
    input_unit: Unit = "%"
    limits: Limits
    controller: ReportedController | None = None
    is_switching: bool = Field(
        default_factory=_is_switching,
        description="Its law switches fully on and off. A supervisor without its plug-in cannot tell.",
    )
    model: PlantModel | None = None
    follow: Follow | None = None
    trip: Trip | None = None
    held: Text | None = Field(None, description="Why an interlock holds the heater off, whatever the mode.")
    experiment: ExperimentStatus | None = None
    trial: TrialStatus | None = None
    program: ProgramStatus | None = None
    scheduled: ScheduledStart | None = Field(None, description="A program that it will start by itself.")
    programs: Programs = Field({}, description="The programs that it holds, by name.")
    signals: tuple[Name, ...] = Field((), description="Its device's other signals.")
    outputs: tuple[Name, ...] = Field((), description="Its device's other outputs.")
    features: Annotated[tuple[Name, ...], Field(max_length=64)] = Field(
        (), description="What its agent can do beyond the first release, such as `thermal`."
    )
    alarms: Alarms = Field({}, description="Present conditions short of a trip: code to explanation.")


class SpoolStatus(Report):
    bytes: int = Field(0, description="Waiting to be stored.")
    capacity: int = 0
    dropped: int = Field(0, description="Samples and events given up since the agent started.")
    cleared: int | None = Field(
        None, description="All that was collected by this timestamp, ns, is stored or given up."
    )


class AgentStatus(Report):
    """Sent every few seconds. The last will is the same message with `online` false."""

    online: bool
    run: ShortText = Field(description="New each time the agent starts.")
    uptime: float = Field(0.0, description="Real seconds on the agent's monotonic clock since it started.")
    version: Text = ""
    speed: float = Field(1.0, description="Plant seconds for each real second; above 1 only in simulation.")
    loops: Annotated[tuple[Name, ...], Field(max_length=MAX_LOOPS)] = ()
    overruns: Annotated[dict[Name, int], Field(max_length=MAX_LOOPS)] = Field(
        {}, description="Ticks missed by each loop in this run."
    )
    spool: SpoolStatus = SpoolStatus()
    alarms: Alarms = {}
