"""A program's preview: the edge's own runner and law on a model, and where the plant cannot follow."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from heatloop.analysis.simulation import Response
from heatloop_edge.control import build_law
from heatloop_edge.loop.regulator import Regulator
from heatloop_edge.plants import build_plant
from heatloop_edge.programs import ProgramRun
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import TEMPERATURE, Program

MAX_TICKS = 400_000  # A preview ends after this many periods, which bounds its time and memory.


class StepWarning(NamedTuple):
    step: int  # Steps are counted from 1.
    text: str


@dataclass(frozen=True)
class ProgramPreview:
    response: Response  # It is in °C, and its setpoint is NaN while the heater is off.
    duration: float  # It is in seconds, without waits for the operator or for other signals.
    is_finished: bool
    warnings: tuple[StepWarning, ...]
    # This is the largest error in K on the ramps that the plant can follow, if there are any.
    ramp_error: float | None

    def summary(self) -> dict[str, Any]:
        warnings = [each._asdict() for each in self.warnings]
        return {
            "duration": self.duration,
            "finished": self.is_finished,
            "warnings": warnings,
            "ramp_error": self.ramp_error,
        }


def preview_program(
    program: Program,
    model: PlantModel,
    controller: ControllerSpec,
    limits: Limits | None = None,
    start: float | None = None,
    *,
    look_ahead: bool = True,
) -> ProgramPreview:
    """Simulate a program from rest at `start` (°C), or else at the model's offset.

    Pauses, and waits for other signals, take no time.
    """
    limits = limits or _limits_of(model)
    period, law = controller.period, build_law(controller)
    plant = build_plant(model, period, noise=0.0, quantisation=0.0)
    regulator, run = Regulator(limits, period), ProgramRun("preview", without_outside_waits(program))
    if start is not None:
        regulator.rest(min(max(plant.settle(start), limits.min_input), limits.max_input))
    watch = _StepMonitor(run, program.unit, model, limits, period)
    rows: list[tuple[float, float, float]] = []
    while len(rows) < MAX_TICKS and not run.outcome:
        temperature = plant.temperature
        run.advance(len(rows) * period, temperature, plant.signals)
        setpoint = run.position.setpoint
        if setpoint is None:
            regulator.rest()
        else:
            regulator.regulate(law, setpoint, temperature, plant.signals, run.preview if look_ahead else None)
        rows.append((math.nan if setpoint is None else setpoint, temperature, regulator.input))
        watch.observe(temperature, regulator.is_saturated)
        plant.step(regulator.input)
    setpoints, outputs, inputs = np.array(rows).T
    times = np.arange(len(rows)) * period
    response = Response(times, setpoints, outputs, inputs, outputs)
    return ProgramPreview(
        response, float(times[-1]), run.outcome == "done", watch.warnings(), watch.ramp_error()
    )


class _StepMonitor:
    """Collects the worst errors of each step, and words them as warnings in the program's own unit."""

    def __init__(self, run: ProgramRun, unit: str, model: PlantModel, limits: Limits, period: float) -> None:
        self._run, self._unit, self._model, self._limits, self._period = run, unit, model, limits, period
        # This is the setpoint less the temperature, in K, while the heater output is at a limit.
        self._lags: dict[int, float] = {}
        self._previous: tuple[float, float] | None = None  # the setpoint and the temperature, while it ramps
        # The temperature runs on for about so many seconds after the heater output has changed.
        others = model.response_time - max(model.lags, default=0.0)
        self._reaction = period + (model.thermal.reaction_time if model.thermal else others)
        self._ramp_errors: dict[int, float] = {}
        self._waits: dict[int, float] = {}
        self._excesses: dict[int, float] = {}
        self._out_of_reach: dict[int, float] = {}
        self._reach = (-math.inf, math.inf)
        if not model.integrators and model.input_range:
            low, high = sorted(map(model.steady_output, (limits.min_input, limits.max_input)))
            self._reach = (low, high)

    def observe(self, temperature: float, is_saturated: bool) -> None:
        """Take one period's temperature, in °C."""
        run, band = self._run, self._run.program.soak_band
        step, setpoint, target = run.position.index + 1, run.position.setpoint, run.position.target
        if temperature > self._limits.max_temperature:
            run.end("aborted", "the temperature passes limits.max_temperature, so the loop would trip")
        if setpoint is None or target is None:
            return
        nearest = min(max(target, self._reach[0]), self._reach[1])
        if abs(nearest - target) > band:
            self._out_of_reach[step] = nearest
        error = setpoint - temperature
        is_ramp = run.step.rate_per_hour or run.step.ramp
        if is_ramp and run.phase in ("ramp", "holdback"):
            self._ramp_errors[step] = max(self._ramp_errors.get(step, 0.0), abs(error))
        if is_ramp and run.phase in ("holdback", "approach") and is_saturated:
            self._waits[step] = self._waits.get(step, 0.0) + self._period
        if self._makes_up_its_start(step, setpoint, temperature):
            self._lags.pop(step, None)
        elif is_ramp and is_saturated and abs(error) > max(band, abs(self._lags.get(step, 0.0))):
            self._lags[step] = error
        self._previous = (setpoint, temperature) if run.phase == "ramp" else None
        if run.phase in ("soak", "approach") and not is_saturated and run.position.soak_left < run.step.soak:
            self._excesses[step] = max(self._excesses.get(step, 0.0), abs(error))

    def _makes_up_its_start(self, step: int, setpoint: float, temperature: float) -> bool:
        """Whether it outruns the ramp, and fell behind by no more than its reaction time explains."""
        if self._previous is None or self._run.phase != "ramp":
            return False
        asked, moved = setpoint - self._previous[0], temperature - self._previous[1]
        late_start = abs(asked) / self._period * self._reaction
        return moved * asked > asked**2 and abs(self._lags.get(step, setpoint - temperature)) <= late_start

    def ramp_error(self) -> float | None:
        """Return the largest error in K on the ramps that the plant could follow."""
        return max(
            (error for step, error in self._ramp_errors.items() if step not in self._lags), default=None
        )

    def warnings(self) -> tuple[StepWarning, ...]:
        run, degrees = self._run, 1.8 if self._unit == "F" else 1.0
        difference = "°F" if self._unit == "F" else "K"
        found = []
        for step, nearest in self._out_of_reach.items():
            shown = nearest * degrees + (32 if self._unit == "F" else 0)
            found.append(
                (step, f"the target is out of reach: the plant settles at {shown:.0f} °{self._unit}")
            )
        for step, lag in self._lags.items():
            text = (
                f"the plant cannot {'heat' if lag > 0 else 'cool'} this fast: with the heater at its limit "
                f"it falls {abs(lag) * degrees:.0f} {difference} behind"
            )
            wait = self._waits.get(step)
            found.append((step, text + (f", and the program waits {wait / 60:.0f} min" if wait else "")))
        found += [
            (step, f"the soak strays by {excess * degrees:.1f} {difference}: ramp more slowly, or retune")
            for step, excess in self._excesses.items()
            if excess > run.program.soak_band
        ]
        if run.outcome != "done":
            text = (
                f"it aborts: {run.reason}"
                if run.outcome
                else f"the preview ends here, at {MAX_TICKS} periods"
            )
            found.append((run.position.index + 1, text))
        return tuple(StepWarning(*each) for each in sorted(found, key=lambda each: each[0]))


def _limits_of(model: PlantModel) -> Limits:
    unbounded = 1e300
    low, high = model.input_range or (-unbounded, unbounded)
    return Limits(max_temperature=unbounded, min_input=low, max_input=high)


def without_outside_waits(program: Program) -> Program:
    steps = tuple(
        step.model_copy(
            update={
                "pause": False,
                "until": step.until if step.until and step.until.signal == TEMPERATURE else None,
            }
        )
        for step in program.steps
    )
    return program.model_copy(update={"steps": steps})
