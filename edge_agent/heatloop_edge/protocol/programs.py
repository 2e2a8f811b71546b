"""Programs: ramps, soaks and batch steps that the edge runs by itself."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from heatloop_edge.protocol.base import Name, NonNegative, Positive, Report, SignalName, Spec, Text
from heatloop_edge.protocol.runs import RunSetup

MAX_PROGRAMS = 16
MAX_STEPS = 64
TEMPERATURE = "output"  # This is the name of the loop's own measurement, as a signal.
# While a program runs, its loop's samples hold these extras.
STEP = "program_step"  # It is counted from 1.
# It is there from the end of a step's ramp to the end of its soak. Each soak of a run has its own number.
SOAK = "program_soak"
# A start is scheduled at most this many seconds ahead, since a forgotten one would surprise whoever is near.
MAX_DELAY = 31 * 86_400.0

# Each holds the reference temperature in °C and z in K. Beer's PU grow by a factor of 1.393 for each kelvin.
_LETHALITIES = {"F0": (121.1, 10.0), "PU": (60.0, 1 / math.log10(1.393))}


def _one_line(text: str) -> str:
    if any(character < " " or character == "\x7f" for character in text):
        raise ValueError("it must be one line, with no control characters")
    return text


Label = Annotated[str, StringConstraints(max_length=128), AfterValidator(_one_line)]


def is_unset(value: object) -> bool:
    """A key that the first release lacks is left out of messages while unset, as it would be refused."""
    return value is None or value is False or value == ""


class Condition(Spec):
    signal: SignalName = Field(TEMPERATURE, description="`output` is the temperature, in the program's unit.")
    above: float | None = None
    below: float | None = None

    def holds(self, value: float | None) -> bool:
        """Say whether the signal's value meets the condition. A missing value never does."""
        if value is None:
            return False
        return (self.above is None or value >= self.above) and (self.below is None or value <= self.below)

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give above, below or both")
        if self.above is not None and self.below is not None and self.above > self.below:
            raise ValueError("no value is both above `above` and below `below`")
        return self


class Repeat(Spec):
    from_step: Annotated[int, Field(ge=1)] = Field(description="Counted from 1.")
    times: Annotated[int, Field(ge=1, le=10_000)] = Field(description="How often to go back.")


class Step(Spec):
    """In order: set `outputs`, ramp to `target`, `soak`, wait `until`, `pause`, `repeat`."""

    name: Annotated[str, StringConstraints(max_length=64)] = ""
    heat: bool = Field(True, description="False keeps the heater off, as for filling and draining.")
    outputs: Annotated[dict[Name, Annotated[float, Field(ge=0, le=100)]], Field(max_length=16)] = Field(
        {}, description="Other outputs, %. They stay set until a later step changes them."
    )
    target: float | None = Field(None, description="Else the last one stays.")
    rate_per_hour: Positive | None = Field(None, description="Degrees an hour.")
    ramp: Positive | None = Field(None, description="Seconds to reach the target, in place of a rate.")
    soak: NonNegative = Field(0.0, description="Seconds.")
    until: Condition | None = None
    timeout: Positive | None = Field(None, description="Seconds of waiting that abort; else `max_wait`.")
    pause: bool = Field(False, description="Hold at the end of the step until someone resumes.")
    repeat: Repeat | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.rate_per_hour and self.ramp:
            raise ValueError("give rate_per_hour or ramp, not both")
        if self.target is None and (self.rate_per_hour or self.ramp):
            raise ValueError("a ramp needs a target")
        if self.target is not None and not self.heat:
            raise ValueError("a step with heat = false has no target")
        return self


class PowerFail(Spec):
    policy: Literal["off", "resume", "restart-step"] = "off"
    within: Positive = Field(900.0, description="After a longer outage, s, it stays off.")


class Lethality(Spec):
    """The sum of 10^((T − reference) / z) · Δt over a run, in minutes."""

    kind: Literal["F0", "PU", "custom"]
    sensor: SignalName = Field(TEMPERATURE, description="A signal in °C, such as a probe in the product.")
    reference: float | None = Field(None, description="Degrees; for `custom` only.")
    z: Annotated[float, Field(ge=0.1)] | None = Field(None, description="Degrees; for `custom` only.")

    @property
    def constants(self) -> tuple[float, float]:
        """The reference temperature and z, in °C and K once its program is in °C."""
        if self.reference is None or self.z is None:
            return _LETHALITIES[self.kind]
        return self.reference, self.z

    @model_validator(mode="after")
    def _has_its_constants(self) -> Self:
        if {self.reference is None, self.z is None} != {self.kind != "custom"}:
            raise ValueError('kind = "custom" needs reference and z, and F0 and PU take neither')
        return self


class RunTolerances(Spec):
    """What a run must keep to, for its record to pass. They do not change how it runs."""

    band: Positive | None = Field(None, description="Degrees from a soak's target; else `soak_band`.")
    min_in_band_percent: Annotated[float, Field(ge=0, le=100)] | None = Field(
        None, description="The least time in band, as a % of each step's `soak`."
    )
    max_below: NonNegative | None = Field(None, description="Degrees under a soak's target, once in band.")
    max_above: NonNegative | None = Field(None, description="Degrees over a soak's target, once in band.")
    max_temperature: float | None = Field(None, description="The most at any time of the run.")
    min_lethality: Positive | None = Field(None, description="The least F0, PU or minutes at `reference`.")


class Program(Spec):
    unit: Literal["C", "F"] = Field(description="Of every temperature in it. There is no default.")
    steps: Annotated[tuple[Step, ...], Field(min_length=1, max_length=MAX_STEPS)]
    holdback: Positive | None = Field(None, description="A ramp waits while the plant lags by more.")
    guaranteed_soak: bool = Field(True, description="A soak counts only within `soak_band` of its target.")
    soak_band: Positive = Field(3.0, description="Degrees.")
    max_wait: Positive = Field(86400.0, description="Seconds of waiting in one step that abort.")
    end: Literal["off", "hold"] = "off"
    power_fail: PowerFail = PowerFail()
    tolerances: RunTolerances | None = Field(None, exclude_if=is_unset)
    lethality: Lethality | None = Field(None, exclude_if=is_unset)
    version: Annotated[int, Field(ge=1)] | None = Field(
        None,
        description="It is a copy of this version of the site's recipe of its name.",
        exclude_if=is_unset,
    )

    @property
    def signals(self) -> list[str]:
        """The signals that it reads, other than the temperature."""
        names = [step.until.signal for step in self.steps if step.until]
        names += [self.lethality.sensor] if self.lethality else []
        return [name for name in names if name != TEMPERATURE]

    def in_celsius(self) -> "Program":
        if self.unit == "C":
            return self
        changes = {
            "unit": "C",
            "steps": tuple(map(_step_in_celsius, self.steps)),
            "holdback": _kelvin(self.holdback),
            "soak_band": _kelvin(self.soak_band),
            "tolerances": self.tolerances and _tolerances_in_celsius(self.tolerances),
            "lethality": self.lethality and _lethality_in_celsius(self.lethality),
        }
        return self.model_copy(update=changes)

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        has_target = False
        for number, step in enumerate(self.steps, 1):
            has_target = has_target or step.target is not None
            if step.heat and not has_target:
                raise ValueError(f"step {number} heats before any target: give it one, or heat = false")
            if step.repeat and step.repeat.from_step > number:
                raise ValueError(f"step {number} cannot repeat from the later step {step.repeat.from_step}")
        if self.end == "hold" and not self.steps[-1].heat:
            raise ValueError('end = "hold" needs a last step that heats')
        if self.tolerances and self.tolerances.min_lethality and not self.lethality:
            raise ValueError('tolerances.min_lethality needs a lethality, such as { kind = "F0" }')
        return self


Programs = Annotated[dict[Name, Program], Field(max_length=MAX_PROGRAMS)]


def _celsius(fahrenheit: float | None) -> float | None:
    return None if fahrenheit is None else (fahrenheit - 32) / 1.8


def _kelvin(difference: float | None) -> float | None:
    return None if difference is None else difference / 1.8


def _step_in_celsius(step: Step) -> Step:
    until = step.until
    if until and until.signal == TEMPERATURE:
        until = Condition(above=_celsius(until.above), below=_celsius(until.below))
    changes = {"target": _celsius(step.target), "rate_per_hour": _kelvin(step.rate_per_hour), "until": until}
    return step.model_copy(update=changes)


def _tolerances_in_celsius(tolerances: RunTolerances) -> RunTolerances:
    changes = {key: _kelvin(getattr(tolerances, key)) for key in ("band", "max_below", "max_above")}
    return tolerances.model_copy(update=changes | {"max_temperature": _celsius(tolerances.max_temperature)})


def _lethality_in_celsius(lethality: Lethality) -> Lethality:
    return lethality.model_copy(
        update={"reference": _celsius(lethality.reference), "z": _kelvin(lethality.z)}
    )


class RunOrder(Report):
    """What is to run, for which batch, and who asked for it."""

    name: Name
    program: Program = Field(description="As it was at that moment, in its own unit and with its version.")
    lot: Label = ""
    product: Label = ""
    operator: Text = ""
    join: bool = Field(False, description="It starts where its profile passes the present temperature.")


class ScheduledStart(Report):
    order: RunOrder
    at: float = Field(description="Seconds since 1970.")
    remaining: float = Field(description="Real seconds until then.")


Mark = Literal["start", "join", "pause", "resume", "skip", "restart", "end"]


class RunMark(Report):
    """What a run's record needs of an event."""

    started: int = Field(description="ns since 1970. With its loop, this identifies the run.")
    what: Mark
    step: int = Field(description="Counted from 1. For a skip, it is the step that was left.")
    order: RunOrder | None = Field(None, description="It comes with the start, and again with the end.")
    setup: RunSetup | None = Field(None, description="It comes with `order`.")
    outcome: Literal["done", "aborted"] | None = None
    reason: Text = Field("", description="Why it ended.")


Phase = Literal["ramp", "holdback", "approach", "soak", "wait"]


class ProgramStatus(Report):
    name: Name
    state: Literal["running", "paused", "done", "aborted"]
    step: int = Field(description="Counted from 1.")
    steps: int
    phase: Phase = Field(description="`approach`: a guaranteed soak waits for the plant.")
    remaining: float = Field(description="Seconds of ramp and soak left in this step.")
    reason: Text = Field("", description="Why it ended.")
    started: int | None = Field(None, description="ns since 1970, as in the run's events.")
    order: RunOrder | None = None
    repeats: dict[int, int] = Field({}, description="How often each step, counted from 0, has gone back.")
