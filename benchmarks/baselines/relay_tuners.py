"""The autotuners of other open controllers, rebuilt from their method. Each gives a PID and its time."""

from heatloop.design import TuneOptions, tune
from heatloop_edge.experiments import ExperimentRun, InitialConditions
from heatloop_edge.plants import SimulatedPlant
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.experiments import RelaySpec
from heatloop_edge.protocol.limits import Limits

CYCLES = 5
KLIPPER_BAND = 5.0  # K below the target
HYSTERESIS = 0.25  # K


def klipper(plant: SimulatedPlant, limits: Limits, target: float) -> tuple[PidSpec, float]:
    """Full power up to the target and none down to 5 K below it; Ku from the relay's whole span."""
    heating, cycle_starts, readings = True, [], []
    while len(cycle_starts) <= CYCLES:
        readings.append(reading := plant.measure())
        if heating and reading >= target:
            cycle_starts.append(len(readings))
        heating = reading < target if heating else reading <= target - KLIPPER_BAND
        plant.step(limits.max_input if heating else 0.0)
    last = readings[cycle_starts[-2] :]
    swing, cycle = (max(last) - min(last)) / 2, len(last) * plant.period
    return _ziegler_nichols(plant.period, limits.max_input, swing, cycle), len(readings) * plant.period


def marlin(plant: SimulatedPlant, limits: Limits, target: float) -> tuple[PidSpec, float]:
    """Also ESPHome's: a relay around the target, and the textbook's Ku."""
    spec = RelaySpec(setpoint=target, hysteresis=HYSTERESIS, cycles=CYCLES)
    run, now = ExperimentRun("relay", spec, InitialConditions(0.0, None, plant.measure(), limits), 0), 0.0
    while not run.outcome:
        run.advance(now, plant.measure(), 0)
        plant.step(run.signal.level)
        now += plant.period
    found = run.status().results
    return _ziegler_nichols(
        plant.period, found["input_amplitude"], found["output_amplitude"], found["period"]
    ), now


def _ziegler_nichols(period: float, relay: float, swing: float, cycle: float) -> PidSpec:
    options = TuneOptions(
        method="relay", terms="pid", relay_input=relay, relay_output=swing, ultimate_period=cycle
    )
    return tune(None, period, options).controller
