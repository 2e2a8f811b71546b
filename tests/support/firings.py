"""The samples and events of a made-up run, as an agent would send them, for figures that are known."""

import math

from heatloop.fleet.runs.compiling import RecordCompiler
from heatloop.fleet.runs.marks import RunEnding, find_ending, opened_by
from heatloop.history.store import Delivery
from heatloop.history.trend import END_OF_TIME
from heatloop_edge.protocol.programs import Program, RunMark, RunOrder
from heatloop_edge.protocol.runs import RunSetup, RunZone
from heatloop_edge.protocol.telemetry import Event
from heatloop_edge.protocol.topics import LoopId
from tests.support.telemetry import SECOND, T0

RAMP, SOAK, COOLING = 100, 300, 100  # s
STEPS = [{"name": "cure", "target": 120, "ramp": RAMP, "soak": SOAK}, {"target": 70, "ramp": COOLING}]


class Firing:
    """It ramps to 120 °C, soaks and cools, at half power. `zones` gives a machine's offsets by zone.

    `error(zone, second)` is added to a reading, or is None for a bad one.
    """

    def __init__(self, zones=None, error=lambda zone, second: 0.0, speed=1, start=T0, lot="L-17", **program):
        self.loop = LoopId("plant1", "pi", "kiln")
        self.started, self.speed = start, speed
        self.program = Program.model_validate({"unit": "C", "steps": STEPS} | program)
        self.order = RunOrder(name="cure", program=self.program, lot=lot, operator="otto")
        offsets = zones or {"kiln": 0.0}
        parts = {name: RunZone(period=1, offset=offset, watts=3600) for name, offset in offsets.items()}
        self.setup = RunSetup(period=1, zones=parts)
        self.samples, last = [], RAMP + SOAK + COOLING
        for second in range(last + 1):
            setpoint = min(20.0 + second, 120.0, 120.0 - (second - RAMP - SOAK) / 2)
            extras = {"program_step": 1.0 + (second >= RAMP + SOAK)} if second < last else {}
            extras |= {"program_soak": 1.0} if RAMP <= second < RAMP + SOAK else {}
            clock = self.time(second), 1000.0 + second, "auto"
            if zones:
                self.samples.append(("kiln", *clock, setpoint, 50.0, setpoint, extras))
            for name, offset in offsets.items():
                off_by = error(name, second)
                reading = None if off_by is None else setpoint + offset + off_by
                self.samples.append(
                    (name, *clock, reading, 50.0, setpoint + offset, None if zones else extras)
                )
        self.events = [self.event(-0.001, "cure started", "start", order=self.order, setup=self.setup)]
        self.end(last + 0.001)

    def time(self, second):
        return self.started + round((second + 0.001) * SECOND / self.speed)

    def event(self, second, text, what, step=1, **mark):
        facts = RunMark(started=self.started, what=what, step=step, **mark).model_dump_json()
        return Event(
            time=self.time(second), loop="kiln", kind="program", text=text, author="otto", facts=facts
        )

    def end(self, second, outcome="done", reason="it ran to its end"):
        mark = {"order": self.order, "setup": self.setup, "outcome": outcome, "reason": reason}
        self.events[1:] = [self.event(second, f"cure {outcome}: {reason}", "end", **mark)]
        return self

    def steer(self, second, what, step):
        self.events.append(self.event(second, f"cure: {what}", what, step))
        return self

    def lose(self, first, last=math.inf, loop=None):
        """Drop the samples of these seconds."""
        self.samples = [
            row for row in self.samples if not (first <= row[2] - 1000 <= last and loop in (None, row[0]))
        ]
        return self

    def as_released(self):
        """The first release marks neither events nor soaks."""
        self.events = [event.model_copy(update={"facts": None}) for event in self.events]
        for row in self.samples:
            row[7].pop("program_soak", None)
        return self

    def store(self, history):
        history.write([Delivery("plant1", "pi", self.samples, self.events)])
        return self

    def compile(self, history, alarms):
        """Store it, and return its record and its trace."""
        self.store(history)
        run = opened_by(self.loop, self.events[0])
        ending = find_ending(history, run) or RunEnding(END_OF_TIME - 1)
        work = RecordCompiler(history, alarms, run, ending).compile()
        try:
            while True:
                next(work)
        except StopIteration as done:
            return done.value
