"""What a loop has been asked to do, and every change from one such state to another."""

import itertools
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from heatloop_edge.experiments import ExperimentRun
from heatloop_edge.loop.board import Board
from heatloop_edge.loop.journal import Journal, Origin
from heatloop_edge.loop.neighbours import Neighbours
from heatloop_edge.loop.regulator import Balance, Regulator
from heatloop_edge.loop.settings import LoopSettings, Ports
from heatloop_edge.loop.tuning import Trial, Tuning
from heatloop_edge.programs import ProgramRun
from heatloop_edge.protocol.experiments import ExperimentStatus
from heatloop_edge.protocol.programs import Program, ProgramStatus
from heatloop_edge.protocol.state import THERMAL, LoopState, Mode, Trip
from heatloop_edge.protocol.telemetry import Severity
from heatloop_edge.protocol.trials import TrialStatus
from heatloop_edge.safety import Protection


class Operation(NamedTuple):
    """What the operator has asked for."""

    mode: Mode = "off"
    setpoint: float | None = None
    input: float = 0.0


class Modes:
    """A loop between its ticks."""

    def __init__(
        self,
        name: str,
        settings: LoopSettings,
        ports: Ports | None = None,
        board: Board | None = None,
        label: Callable[[], int] | None = None,
    ) -> None:
        """`label` gives strictly rising time labels."""
        self.name, self.settings, self.ports = name, settings, ports or Ports()
        self.limits = settings.limits
        self.journal = Journal(name, label or itertools.count(1).__next__)
        self.neighbours = Neighbours(name, self.ports, board or Board(), settings.period)
        checks = settings.protection
        if not self.ports.has_actuator:
            checks = checks.model_copy(update={"heater_checks": False})
        self.protection = Protection(checks, self.limits, settings.period, self.ports.sentinels)
        self.regulator = Regulator(self.limits, settings.period)
        self.operation = Operation()
        self.tuning = Tuning()
        self.programs: dict[str, Program] = {}
        self.trip: Trip | None = None
        self.trial: Trial | None = None
        self.experiment: ExperimentRun | None = None
        self.program: ProgramRun | None = None
        self.last_trial: TrialStatus | None = None
        self.last_experiment: ExperimentStatus | None = None
        self.last_program: ProgramStatus | None = None
        self.before_experiment = Operation()
        self.balance_before_experiment: Balance | None = None
        self.now = 0.0
        self.measurement: float | None = None  # of the last tick; None if its reading was bad
        self.input = 0.0  # what the device is to be given
        self.outputs: Mapping[str, float] = {}
        self._acting: Mode = "off"  # the mode as the heater sees it: off in standby and in an unheated step

    @property
    def mode(self) -> Mode:
        return self.operation.mode

    def latch(self, trip: Trip) -> None:
        """Switch off until someone resets. The first cause is the one that is kept."""
        if self.trip is None:
            self.trip = trip
            self.journal.change("trip", f"{trip.code}: {trip.reason}", "alarm")
            self.switch_off(f"the loop tripped: {trip.code}")
            self.end_trial("reverted", f"the loop tripped: {trip.code}")

    def switch_off(self, why: str) -> None:
        self.interrupt(why)
        self.operation = self.operation._replace(mode="off")
        self.regulator.entry = None
        self.lose_output()

    def lose_output(self) -> None:
        """The heater is at 0, as after a device was reopened; control starts again from there."""
        self.regulator.rest()
        self._acting, self.input, self.outputs = "off", 0.0, {}

    def interrupt(self, why: str) -> None:
        """Abort a running experiment or program. The input stays: the caller says what comes next."""
        if self.experiment:
            self.experiment.end("aborted", why, self.journal.label())
            self.close_experiment(self.experiment, self.operation)
        if self.program:
            self.program.end("aborted", why)
            self._file_program(self.program)

    def retune(self, tuning: Tuning) -> None:
        """Raises InputError, and changes nothing, if the protection cannot work with this model."""
        self.protection.retune(tuning.model, tuning.controller, tuning.law.bridge if tuning.law else 0.0)
        self.tuning = tuning
        if tuning.law is None and self.mode == "auto":
            self.switch_off("the loop has no controller")

    def end_trial(
        self, state: Literal["confirmed", "reverted"], reason: str, origin: Origin | None = None
    ) -> None:
        if self.trial is None:
            return
        trial, self.trial = self.trial, None
        self.last_trial = trial.ended(state, reason)
        is_reverted = state == "reverted"
        self.journal.change("trial", f"trial {state}: {reason}", "warning" if is_reverted else "info", origin)
        if is_reverted:
            self.retune(trial.last_good)

    def close_experiment(self, run: ExperimentRun, after: Operation, origin: Origin | None = None) -> None:
        self.experiment, self.last_experiment = None, run.status()
        self.operation = after._replace(setpoint=self.before_experiment.setpoint)
        if after.mode == "auto" and run.signal.moves == "input":
            # The last level may be full power, which is no place for the integral to start from.
            self.regulator.entry = self.balance_before_experiment
        self.journal.change(
            "experiment", f"{run.spec.kind} {run.outcome}: {run.reason}", _severity(run), origin
        )

    def close_program(self, run: ProgramRun, origin: Origin | None = None) -> None:
        self._file_program(run, origin)
        # A last ramp that was skipped is held where it stood: its target would be a step.
        if run.outcome == "done" and run.program.end == "hold" and run.position.setpoint is not None:
            self.operation = self.operation._replace(setpoint=run.position.setpoint)
        else:
            self.switch_off(run.reason)

    def _file_program(self, run: ProgramRun, origin: Origin | None = None) -> None:
        self.program, self.last_program, self.outputs = None, run.status(), {}
        self.journal.change("program", f"{run.name} {run.outcome}: {run.reason}", _severity(run), origin)

    def alarms(self) -> dict[str, str]:
        alarms = dict(self.protection.alarms)
        if self.mode == "auto" and self.tuning.law and self.tuning.law.alarm:
            alarms["controller"] = self.tuning.law.alarm
        if self.mode == "auto" and self.neighbours.alarm:
            alarms["follow"] = self.neighbours.alarm
        return alarms

    def state(self, run: str = "local", uptime: float = 0.0, **alarms: str) -> LoopState:
        return LoopState(
            loop=self.name,
            run=run,
            revision=self.journal.revision,
            uptime=uptime,
            period=self.settings.period,
            mode=self.mode,
            setpoint=self.operation.setpoint,
            manual_input=self.operation.input,
            input_unit=self.ports.input_unit,
            limits=self.limits,
            controller=self.tuning.controller,
            model=self.tuning.model,
            follow=self.neighbours.follow,
            trip=self.trip,
            experiment=self.experiment.status() if self.experiment else self.last_experiment,
            trial=self.trial.status(self.now) if self.trial else self.last_trial,
            program=self.program.status() if self.program else self.last_program,
            programs=self.programs,
            signals=self.ports.signals,
            outputs=self.ports.outputs,
            features=(THERMAL,),
            alarms={code: text[:2000] for code, text in (self.alarms() | alarms).items()},
        )


def _severity(run: ExperimentRun | ProgramRun) -> Severity:
    return "info" if run.outcome == "done" else "warning"
