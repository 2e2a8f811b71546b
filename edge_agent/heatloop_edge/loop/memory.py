"""What a loop keeps across a restart. The field names are those of the state file, so they must stay."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pydantic import JsonValue

from heatloop_edge.errors import InputError
from heatloop_edge.loop.journal import MAX_TEXT
from heatloop_edge.loop.settings import LoopSettings
from heatloop_edge.programs import Position, SavedProgrammer
from heatloop_edge.protocol.base import Name, Report
from heatloop_edge.protocol.controllers import Controller, ReportedController, UnknownLawSpec
from heatloop_edge.protocol.experiments import ExperimentStatus
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import Program, ProgramStatus
from heatloop_edge.protocol.state import Alarms, Follow, Mode, Trip
from heatloop_edge.protocol.stops import STAYS_OFF
from heatloop_edge.protocol.trials import TrialStatus
from heatloop_edge.safety import ProtectionMemory

# The settings that identify each device of a loop, by its key in the config file, such as "sensor".
WiringRecord = dict[str, dict[str, JsonValue]]


class LoopSetup(Report):
    """The settings that both the config file and commands can set."""

    # A law whose plug-in is gone must not make the file unreadable, which would trip every loop.
    controller: ReportedController | None = None
    model: PlantModel | None = None
    follow: Follow | None = None
    programs: dict[Name, Program] = {}

    @classmethod
    def from_settings(cls, file: LoopSettings) -> "LoopSetup":
        return cls(controller=file.controller, model=file.model, follow=file.follow, programs=file.programs)


class MergedSetup(NamedTuple):
    """The setup that a loop comes back with. Unlike a saved one, it never holds a law that cannot run."""

    controller: Controller | None
    model: PlantModel | None
    follow: Follow | None
    programs: dict[str, Program]


class SavedProgram(Report):
    """A running program, and how far it has come."""

    name: Name
    program: Program
    position: Position


class SavedMachine(Report):
    """What a machine keeps beyond what a loop does. A boost is not kept."""

    offsets: dict[Name, float] = {}
    configured_offsets: dict[Name, float] = {}
    is_in_standby: bool = False
    left_out: tuple[Name, ...] = ()  # It was running without these zones.

    def merged_offsets(self, file: Mapping[str, float], zones: Iterable[str]) -> dict[str, float]:
        """Return the saved offsets, except that one that was edited in the config file since then wins."""
        was = self.configured_offsets
        return {
            name: (self.offsets if file.get(name) == was.get(name) else file).get(name, 0.0) for name in zones
        }


class SavedLoop(Report):
    """A loop as it is to come back: a running trial is already reverted, and an experiment aborted."""

    setup: LoopSetup
    # This is the config file at that time, which tells an edit of the file from a pushed change.
    configured: LoopSetup
    mode: Mode = "off"
    setpoint: float | None = None  # °C
    input: float = 0.0  # The manual heater output, or in auto the smoothed one.
    error: float = 0.0  # K; with `input` it fixes the integral
    trip: Trip | None = None
    firing: SavedProgram | None = None
    trial: TrialStatus | None = None
    experiment: ExperimentStatus | None = None
    program: ProgramStatus | None = None
    programmer: SavedProgrammer = SavedProgrammer()
    protection: ProtectionMemory = ProtectionMemory()
    wiring: WiringRecord | None = None  # The first release did not record it.
    machine: SavedMachine | None = None
    notices: Alarms = {}  # These are the alarms that last until an operator acts.

    @property
    def has_pushed_tuning(self) -> bool:
        """Whether the controller or the model came by a command, and not from the config file."""
        setup, file = self.setup, self.configured
        return (setup.controller, setup.model) != (file.controller, file.model)

    def for_another_plant(self) -> "SavedLoop":
        """Return a copy that is off, without all that was learnt of the plant or tuned for it."""
        file = self.configured
        setup = self.setup.model_copy(update={"controller": file.controller, "model": file.model})
        forgotten = {"protection": ProtectionMemory(), "experiment": None, "input": 0.0, "error": 0.0}
        return self.switched_off().model_copy(update={"setup": setup} | forgotten)

    def switched_off(self, trip: Trip | None = None) -> "SavedLoop":
        """Return a copy that stays off after a restart. An earlier trip is kept in place of `trip`."""
        programmer = self.programmer.voided("the loop could not come back as it was")
        return self.model_copy(
            update={"mode": "off", "firing": None, "trip": self.trip or trip, "programmer": programmer}
        )

    def left_out(self) -> "SavedLoop":
        """Return a copy for a loop that the config has dropped. Its outage will not be known later."""
        if self.mode == "off":
            return self.switched_off()
        alarm = {STAYS_OFF: self.stays_off("it was missing from the config file for a while")}
        return self.switched_off().model_copy(update={"notices": self.notices | alarm})

    @property
    def activity(self) -> str:
        """What the loop was doing, to follow "it was"."""
        if self.firing:
            return f"at step {self.firing.position.index + 1} of program {self.firing.name}"
        return "off" if self.mode == "off" else f"in {self.mode}"

    def stays_off(self, why: str) -> str:
        """Word the alarm of a loop that does not come back on."""
        return f"It was {self.activity}, and stays off: {why}."[:MAX_TEXT]

    def missing_law(self, settings: LoopSettings) -> Trip | None:
        """Return the trip for a loop whose saved law cannot be loaded, unless the file names a new one.

        The file's controller then stands in, but nobody chose it, so a person must confirm it by a reset.
        """
        saved = self.setup.controller
        if not isinstance(saved, UnknownLawSpec) or settings.controller != self.configured.controller:
            return None
        stand_in = "the controller of its config file" if settings.controller else "no controller"
        return Trip(
            code="controller",
            reason=f"The plug-in of the stored law {saved.missing_kind!r:.70} is missing, broken, or no "
            f"longer takes its settings, so the loop now has {stand_in}. Check the tuning, then reset.",
        )

    def merged_setup(self, settings: LoopSettings) -> MergedSetup:
        """Return the saved setup, except that whatever was edited in the config file since then wins."""
        saved, was, now = self.setup, self.configured, LoopSetup.from_settings(settings)
        edited = {
            name for name in was.programs | now.programs if was.programs.get(name) != now.programs.get(name)
        }
        programs = {name: each for name, each in saved.programs.items() if name not in edited}
        programs |= {name: each for name, each in now.programs.items() if name in edited}
        controller = settings.controller
        if controller == was.controller and not isinstance(saved.controller, UnknownLawSpec):
            controller = saved.controller
        return MergedSetup(
            controller=controller,
            model=saved.model if now.model == was.model else now.model,
            follow=saved.follow if now.follow == was.follow else now.follow,
            programs=programs,
        )

    def longest_outage(self, settings: LoopSettings) -> float:
        """Return the longest outage, in seconds, that the loop resumes after. It is negative if none is."""
        if self.trip or self.mode == "off":
            return -1.0
        if self.firing:
            rule = self.firing.program.power_fail
            return -1.0 if rule.policy == "off" else rule.within
        return math.inf if settings.resume_always else settings.resume_within or -1.0

    def check_outage(self, settings: LoopSettings, outage: float | None) -> None:
        """Raise InputError if the loop must stay off after an outage of so many seconds (None if unknown)."""
        longest = self.longest_outage(settings)
        if longest < 0:
            raise InputError("its power_fail policy is off" if self.firing else "resume_within is 0")
        if outage is None and longest < math.inf:
            raise InputError("the length of the outage is unknown")
        if (outage or 0.0) > longest:
            raise InputError(f"the outage of {outage:.0f} s was longer than {longest:g} s")
