"""Pure loops on simulated plants, with time under the test's control."""

from heatloop.history.series import COLUMNS, Series
from heatloop_edge.devices import Reading
from heatloop_edge.loop import Loop, LoopSettings, Ports, apply, boot
from heatloop_edge.loop.memory import SavedLoop
from heatloop_edge.plants import build_plant
from heatloop_edge.protocol.base import Spec, parse
from heatloop_edge.protocol.commands import Action

PI = {"kind": "pid", "kp": 3.0, "ti": 60.0}


def series_of(samples):
    """The samples as the supervisor's store returns them."""
    return Series.from_columns([[getattr(each, name) for each in samples] for name in COLUMNS], {})


class _Request(Spec):
    action: Action


class Rig:
    """One loop on one plant. `settings` is its table in edge.toml; the default gains suit `lab-heater`."""

    def __init__(self, plant="lab-heater", period=1.0, *, name="oven", board=None, ports=None, **settings):
        self.plant = build_plant(plant, period) if not hasattr(plant, "step") else plant
        low, high = self.plant.model.input_range or (0, 100)
        limits = {"max_temperature": 180, "min_input": low, "max_input": high} | settings.pop("limits", {})
        self.table = {"period": period, "limits": limits, "controller": PI} | settings
        self.name, self.board, self.period = name, board, period
        self.ports = ports or Ports(signals=tuple(self.plant.signals))
        self.samples = []
        self.sense = lambda: Reading(self.plant.measure(), signals=dict(self.plant.signals))
        self._boot()

    def _boot(self):
        self.now = 0.0
        self.loop = Loop(self.name, parse(LoopSettings, self.table), self.ports, self.board)
        boot(self.loop)

    def do(self, kind, **fields):
        apply(self.loop, parse(_Request, {"action": {"kind": kind, **fields}}).action)

    def tick(self):
        sample = self.loop.tick(self.now, self.sense())
        self.now += self.period
        self.samples.append(sample)
        return sample

    def run(self, seconds, until=lambda: False):
        """Returns the new samples."""
        first = len(self.samples)
        for _ in range(round(seconds / self.period)):
            self.plant.step(self.tick().input)
            if until():
                break
        return self.samples[first:]

    def restart(self, outage, is_known=True, **changes):
        """Cut the power for so long. The memory passes through JSON, as it does on disk."""
        memory = SavedLoop.model_validate_json(self.loop.save().model_dump_json())
        for _ in range(round(outage / self.period)):
            self.plant.step(0.0)
        self.table |= changes
        self._boot()
        self.loop.restore(memory)
        self.loop.resume(memory, outage if is_known else None)

    def said(self, kind):
        return [event.text for event in self.loop.journal.events if event.kind == kind]
