"""State feedback, for a plant whose device measures every state."""

from typing import Literal

from pydantic import Field

from heatloop_edge.control import Law, Linearised, Tick
from heatloop_edge.protocol.base import SignalName
from heatloop_edge.protocol.controllers import ControlAction, ControllerSpec


class StateFeedbackSpec(ControllerSpec):
    """u = −gain·(measurement − setpoint) − Σ signal_gains[name]·signal[name]."""

    kind: Literal["state-feedback"] = "state-feedback"
    gain: float = Field(description="The gain on the measured state.")
    signal_gains: dict[SignalName, float] = Field(description="The gains on the other states, by signal.")

    def implementation(self) -> str:
        return f"{__name__}:StateFeedback"

    def action(self) -> ControlAction:
        return ControlAction(sign=(self.gain > 0) - (self.gain < 0), is_proportional=True)


class StateFeedback(Law):
    def __init__(self, spec: StateFeedbackSpec) -> None:
        self._spec = spec
        self.signals = tuple(spec.signal_gains)

    def start(self, tick: Tick) -> None:
        """It takes over with a bump: it has no integrator, so a bias would stay as an offset."""

    def step(self, tick: Tick) -> float:
        missing = [name for name in self.signals if name not in tick.signals]
        self.alarm = f"The signal {missing[0]} is missing, so the output is 0." if missing else None
        if missing:
            return tick.clamp(0.0)
        feedback = sum(gain * tick.signals[name] for name, gain in self._spec.signal_gains.items())
        return tick.clamp(self._spec.gain * (tick.setpoint - tick.measurement) - feedback)

    def linearise(self) -> tuple[Linearised, ...]:
        """A linear form has one measurement and this law has several, so the guard reports it unchecked."""
        return ()
