"""A physical heater whose loop has further signals, which a test sets."""

from benchmarks.proving.rig import Rig
from benchmarks.proving.truth import full_power_time
from heatloop.design import tune
from heatloop_edge.devices import Reading
from heatloop_edge.loop import Loop, LoopSettings, Ports
from heatloop_edge.plants import find_heater
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import Tune
from tests.support.commissioned import tuning_of
from tests.support.sharing import once_a_run


@once_a_run
def tuning(name, law):
    """`law` is "thermal" for a commissioned loop, or "pid" for one with its PID alone and no model."""
    if law == "thermal":
        return tuning_of(name)
    heater = find_heater(name)
    linear = tuning_of(name).model.model_copy(update={"thermal": None})
    return Tune(controller=tune(linear, heater.period).controller)


class WiredRig(Rig):
    """`signals` maps each name to a function, and `first` spoils the first sensor. None is no value."""

    def __init__(self, name, law="thermal", **table):
        heater = find_heater(name)
        super().__init__(heater, seed=1)
        self.sound = self.plant.measure
        self.signals = {"door": lambda: 1.0, "spare": self.sound}
        self.first = lambda value: value
        least = {"period": heater.period, "limits": {"max_temperature": heater.job.limit}}
        self.loop = Loop(name, parse(LoopSettings, least | table), Ports(signals=tuple(self.signals)))
        self.loop.boot()
        tick = self.loop.tick
        self.loop.tick = lambda now, reading: tick(
            now, Reading(self.first(reading.value), None, self._values())
        )
        self.do(tuning(name, law))
        lag = heater.sensor.lag + heater.sensor.delay + heater.cycle
        self.settling = 2 * full_power_time(heater) + 60 * lag

    def _values(self):
        return {name: value for name, read in self.signals.items() if (value := read()) is not None}

    def settle(self):
        return self.hold(self.heater.job.target, self.settling)

    def open_door(self, seconds, upsets=3.0):
        """The door takes so many times the heater's usual upset."""
        self.signals["door"], self.plant.door = lambda: 0.0, upsets * self.heater.job.upset
        run = self.run(seconds)
        self.signals["door"], self.plant.door = lambda: 1.0, 0.0
        return run
