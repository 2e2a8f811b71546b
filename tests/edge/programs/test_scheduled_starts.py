"""Scheduled starts, joining, and the events of a run's record, on a loop whose clocks the test moves."""

import pytest

from heatloop_edge.agent.clock import Clock, ClockReading
from heatloop_edge.agent.config import LoopConfig
from heatloop_edge.agent.persistence import FORMAT, SavedState, StateFile, StateSaver
from heatloop_edge.agent.runner import Runner
from heatloop_edge.devices import Reading
from heatloop_edge.errors import InputError
from heatloop_edge.loop import Loop, LoopSettings, Ports
from heatloop_edge.loop.memory import SavedLoop
from heatloop_edge.programs import ProgramRun
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import Operate, StartProgram
from heatloop_edge.protocol.programs import SOAK, Program, RunMark
from heatloop_edge.protocol.state import Trip
from tests.support.agents import simulated_loop
from tests.support.machine_rigs import MachineRig
from tests.support.rigs import Rig

HOUR = 3600
AT = 1_800_000_000.0
BAKE = {
    "unit": "C",
    "guaranteed_soak": False,
    "power_fail": {"policy": "resume", "within": 100},
    "steps": [
        {"target": 30, "ramp": 5, "soak": 5, "repeat": {"from_step": 1, "times": 1}},
        {"target": 35, "soak": 5, "pause": True},
        {"soak": 500},
    ],
}


class TimedRig(Rig):
    """Real time is `uptime`, which has nothing to do with plant time, as in an accelerated simulation."""

    def __init__(self, **settings):
        super().__init__(programs={"bake": BAKE}, **settings)

    def _boot(self):
        self.now = self.uptime = 0.0
        self.loop = Loop(self.name, parse(LoopSettings, self.table), self.ports, uptime=lambda: self.uptime)
        self.loop.boot()

    def schedule(self):
        self.do("start-program", name="bake", lot="L-7", at=AT, delay=HOUR)
        return self

    def mode_at(self, uptime):
        self.uptime = uptime
        return self.tick().mode

    @property
    def marks(self):
        return [parse(RunMark, event.facts) for event in self.loop.journal.events if event.facts]


def test_a_start_waits_for_real_time_and_runs_the_program_as_it_was_scheduled():
    rig = TimedRig().schedule()
    rig.do("store-program", name="bake", program=None)
    assert {sample.input for sample in rig.run(2 * HOUR)} == {0}
    assert rig.mode_at(HOUR - 1) == "off"
    scheduled = rig.loop.state().scheduled
    assert (scheduled.at, scheduled.remaining, scheduled.order.lot) == (AT, 1, "L-7")
    assert rig.mode_at(HOUR) == "auto" and rig.loop.state().scheduled is None
    (mark,) = rig.marks
    assert mark.order.program == parse(Program, BAKE) and mark.started < rig.samples[-1].time


def test_stop_cancels_it_with_no_alarm_and_leaves_the_mode():
    rig = TimedRig().schedule()
    with pytest.raises(InputError, match="bake is scheduled to start"):
        rig.do("start-program", name="bake")
    with pytest.raises(InputError, match="no program is running"):
        rig.do("steer-program", move="pause")
    rig.do("operate", mode="manual", input=5)
    rig.do("steer-program", move="stop")
    assert rig.mode_at(HOUR) == "manual" and not rig.loop.alarms()


def trip_and_reset(rig):
    rig.loop.latch(Trip(code="device", reason="A test."))
    rig.tick()
    rig.do("reset-trip")


def open_the_door(rig):
    rig.sense = lambda: Reading(21.0, signals={"door": 0.0})
    rig.tick()


def restart_twice_before_the_clock_is_set(rig):
    memory = rig.loop.save()
    rig._boot()
    rig.loop.restore(memory)
    assert "until the outage's length is known" in rig.loop.alarms()["program-waits"]
    assert rig.mode_at(2 * HOUR) == "off"
    rig.restart(1)


def leave_out_of_the_config(rig):
    memory = SavedLoop.model_validate_json(rig.loop.save().left_out().model_dump_json())
    rig._boot()
    rig.loop.restore(memory)
    rig.loop.resume(memory, 1)


@pytest.mark.parametrize(
    ("upset", "why"),
    [
        (lambda rig: rig.do("operate", mode="off"), "switched off"),
        (trip_and_reset, "tripped"),
        (open_the_door, "door"),
        (lambda rig: rig.loop.lose_supervisor(), "no word from the supervisor"),
        (lambda rig: rig.restart(10, is_known=False), "outage is unknown"),
        (lambda rig: rig.restart(HOUR + 600), "min too late"),
        (lambda rig: rig.restart(10, limits={"max_temperature": 33}, programs={}), "max_temperature"),
        (restart_twice_before_the_clock_is_set, "restarted twice"),
        (leave_out_of_the_config, "could not come back"),
    ],
)
def test_in_doubt_it_stays_off_and_says_why(upset, why):
    door = {"interlocks": [{"signal": "door", "above": 0.5}], "ports": Ports(signals=("door",))}
    rig = TimedRig(supervisor_lost={"action": "off"}, **door if upset is open_the_door else {}).schedule()
    upset(rig)
    assert rig.mode_at(HOUR) == "off" and rig.loop.state().scheduled is None
    (alarm,) = rig.said("program-aborted")
    assert "bake will not start as scheduled for 2027-01-15 08:00:00 UTC" in alarm and why in alarm


@pytest.mark.parametrize("outage", [600, 3100])
def test_a_known_outage_counts_towards_the_start(outage):
    rig = TimedRig().schedule()
    rig.uptime = 600
    rig.restart(outage)
    left = HOUR - 600 - outage
    assert left < 0 or rig.mode_at(left - 1) == "off"
    assert rig.mode_at(max(left, 0)) == "auto" and rig.marks[0].order.lot == "L-7"


def test_after_a_reboot_it_waits_for_the_clock_to_be_set(tmp_path, monkeypatch):
    def clock(boot, wall, is_right):
        return ClockReading(boot=boot, since_boot=20, wall=wall, is_wall_right=is_right)

    loop = TimedRig().loop
    runners = {"oven": Runner(loop, None, Clock(), lambda: None)}
    saver = StateSaver(StateFile(tmp_path), runners, {"oven": parse(LoopConfig, simulated_loop())}, lambda: 1)
    loops = {"oven": TimedRig().schedule().loop.save()}
    monkeypatch.setattr(ClockReading, "now", lambda: clock("b", 1000, False))
    saver.restore(SavedState(format=FORMAT, stamp=clock("a", 1000, True), label=0, loops=loops))
    assert list(loop.alarms()) == ["program-waits"]
    monkeypatch.setattr(ClockReading, "now", lambda: clock("b", 1600, True))
    saver._resume()
    assert not loop.alarms() and loop.state().scheduled.remaining == HOUR - 600


@pytest.mark.parametrize(
    "upset",
    [
        None,
        lambda zone: zone.apply(Operate(mode="off")),
        lambda zone: zone.latch(Trip(code="device", reason="A test.")),
    ],
    ids=["none", "a zone is switched off", "a zone trips"],
)
def test_a_machine_starts_after_a_restart_unless_a_zone_was_stopped(upset):
    before = MachineRig(programs={"bake": BAKE})
    before.machine.apply(StartProgram(name="bake", lot="L-7", at=AT, delay=HOUR))
    if upset:
        upset(next(iter(before.zones.values())))
    before.run(10)
    rig = MachineRig(programs={"bake": BAKE}).restart_from(before, outage=HOUR)
    rig.run(4)
    assert set(rig.modes()) == {"off" if upset else "auto"}
    marks = [parse(RunMark, event.facts) for event in rig.machine.journal.events if event.facts]
    assert [(mark.order.lot, *mark.setup.zones) for mark in marks] == ([] if upset else [("L-7", *rig.zones)])


def test_a_run_is_marked_from_start_to_end_across_restarts():
    rig = TimedRig(start={"program": "bake"})
    soaks = [sample.extras.get(SOAK) for sample in rig.run(30)]
    assert soaks == [soak for soak in (None, 1, None, 2, 3, None) for _ in range(5)]
    rig.do("steer-program", move="resume")
    rig.do("steer-program", move="skip")
    marks = rig.marks
    rig.restart(10)
    marks += rig.marks
    rig.restart(200)
    rig.run(3)
    marks += rig.marks
    rig.restart(10)
    assert not rig.marks
    told = [(mark.what, mark.step) for mark in marks]
    assert told == [("start", 1), ("pause", 2), ("resume", 2), ("skip", 2), ("restart", 3), ("end", 3)]
    first, last = marks[0], marks[-1]
    assert {mark.started for mark in marks} == {first.started} and first.order.operator == "edge.toml"
    assert (last.order, last.outcome, last.reason) == (first.order, "aborted", "the agent restarted")
    assert list(last.setup.zones) == ["oven"]


FIRING = [
    {"target": 120, "ramp": 1000, "soak": 600},
    {"target": 620, "ramp": 5000, "soak": 60},
    {"target": 900, "rate_per_hour": 360},
    {"target": 500, "rate_per_hour": 360},
]


@pytest.mark.parametrize(
    ("temperature", "changes", "step", "ramp_left"),
    [
        (15, {}, 1, 1000),
        (70, {}, 1, 500),
        (122, {}, 1, 20),  # It is within the soak's band, so the soak is kept.
        (320, {}, 2, 3000),
        (700, {}, 3, 2000),
        (950, {}, 1, 1000),  # The profile never passes it.
        (700, {"pause": True}, 2, 800),
    ],
)
def test_joining_keeps_the_planned_slope(temperature, changes, step, ramp_left):
    steps = [FIRING[0], FIRING[1] | changes, *FIRING[2:]]
    run = ProgramRun("glaze", parse(Program, {"unit": "C", "steps": steps}))
    run.join(temperature)
    run.advance(0, temperature, {})
    position = run.position
    assert (position.index + 1, position.setpoint) == (step, temperature)
    assert position.ramp_left == pytest.approx(ramp_left)
    assert not run.join(800)


def test_tolerances_and_lethality_convert_from_fahrenheit_and_need_their_sensor():
    tolerances = {"band": 9, "max_below": 1.8, "max_temperature": 212, "min_lethality": 6}
    lethality = {"kind": "custom", "reference": 250, "z": 18, "sensor": "core"}
    program = {"unit": "F", "steps": [{"target": 140}], "tolerances": tolerances, "lethality": lethality}
    celsius = parse(Program, program).in_celsius()
    expected = {"band": 5, "max_below": 1, "max_temperature": 100, "min_lethality": 6}
    assert celsius.tolerances.model_dump(exclude_none=True) == pytest.approx(expected)
    assert celsius.lethality.constants == pytest.approx((121.11, 10), abs=0.01)
    assert parse(Program, program | {"lethality": {"kind": "F0"}}).in_celsius().lethality.constants == (
        121.1,
        10,
    )
    with pytest.raises(InputError, match="there is no signal 'core'"):
        TimedRig().do("start-program", name="retort", program=program)
    with pytest.raises(InputError, match="take neither"):
        parse(Program, program | {"lethality": {"kind": "PU", "z": 7}})
