"""Steps the loops and machines of a simulated config with no thread and no clock, as fast as they compute."""

from heatloop_edge.agent.config import AgentConfig, assemble
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.telemetry import Sample

_ROUNDING = 1e-9  # s


class OfflineAgent:
    """Give commands with `loops[name].apply`. They reach the devices at the loops' next ticks."""

    def __init__(self, config: AgentConfig) -> None:
        if not config.is_simulated:
            raise InputError("only simulated plants can be run offline")
        pairs = assemble(config)
        self.loops = {loop.name: loop for loop, _ in pairs}
        self.devices = {loop.name: device for loop, device in pairs}
        self.now = 0.0
        self._ticks = dict.fromkeys(self.loops, 0)
        self._driven = dict.fromkeys(self.loops, 0.0)
        for device in self.devices.values():
            device.open()

    def step(self) -> dict[str, Sample]:
        """Move `now` to the next instant at which any loop is due, and return the samples of all that are."""
        due = {name: self._ticks[name] * loop.settings.period for name, loop in self.loops.items()}
        self.now = min(due.values())
        samples = {}
        for name, loop in self.loops.items():
            if due[name] <= self.now + _ROUNDING:
                self._ticks[name] += 1
                samples[name] = loop.tick(self.now, self.devices[name].read(self.now))
                self._write(name)
        # A trip stops other zones, and one relay's pause lets another start.
        while changed := [name for name, loop in self.loops.items() if loop.drive != self._driven[name]]:
            for name in changed:
                self._write(name)
        return samples

    def _write(self, name: str) -> None:
        loop, device = self.loops[name], self.devices[name]
        self._driven[name] = loop.drive
        device.write(loop.drive, loop.outputs)
        device.cut_off(loop.trip is not None)
        loop.confirm_drive(self._driven[name])
