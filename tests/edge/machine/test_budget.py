"""The power budget, on simulated heaters and on real drivers with their own threads."""

from contextlib import contextmanager
from itertools import accumulate, pairwise
from statistics import fmean
from types import SimpleNamespace

import gpiozero
import pytest
from gpiozero.pins.mock import MockFactory

from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.config import assemble
from heatloop_edge.agent.runners import build_runners
from heatloop_edge.devices.drivers import gpio
from heatloop_edge.protocol.commands import Operate
from tests.support.devices import IoModule, modbus_line
from tests.support.machine_rigs import MachineRig, machine_config, zone_tables
from tests.support.services import wait_until

PINS = {"feed": 17, "middle": 22, "die": 27}


def manual(watts, input, period=1.0, **wiring):
    return {
        "period": period,
        "watts": watts,
        "limits": {"max_temperature": 2000},
        "protection": {"heater_checks": False},
        "start": {"mode": "manual", "input": input},
    } | (wiring or {"device": {"kind": "simulated", "plant": "pottery-kiln"}})


def on_pin(name, watts, input, period, **timing):
    actuator = {"kind": "gpio", "pin": PINS[name]} | timing
    return manual(watts, input, period, sensor={"kind": "simulated", "plant": "oven"}, actuator=actuator)


@pytest.fixture
def pin(monkeypatch):
    factory = MockFactory()
    monkeypatch.setattr(gpiozero.Device, "pin_factory", factory)
    yield factory.pin
    factory.reset()


@contextmanager
def running(loops, **machine):
    runners = build_runners(assemble(machine_config(loops, **machine)), Clock(), lambda: None).values()
    for runner in runners:
        runner.start()
    try:
        yield runners
    finally:
        for runner in runners:
            runner.request_stop()
        assert all(runner.join(20) for runner in runners)


def delivered(rig, seconds):
    """Each zone's mean drive, and the mean output that its samples claim."""
    drives, first = [], len(rig.rows)
    for _ in range(seconds):
        rig.step()
        drives.append([zone.drive for zone in rig.zones.values()])
    claimed = [fmean(row[name].input for row in rig.rows[first:] if name in row) for name in rig.zones]
    return [fmean(column) for column in zip(*drives, strict=True)], claimed


def test_continuous_heaters_share_the_whole_budget_fairly():
    device = {"kind": "simulated", "plant": "lab-heater"}
    wanted = {"a": (1000, 10), "b": (2000, 100), "c": (1000, 90)}
    rig = MachineRig({name: manual(*each, device=device) for name, each in wanted.items()}, max_watts=2200)
    rig.run(5)
    assert [zone.drive for zone in rig.zones.values()] == pytest.approx([10, 70, 70], abs=0.01)
    rig.zones["b"].apply(Operate(mode="off"))
    rig.run(3)
    assert [zone.drive for zone in rig.zones.values()] == [10, 0, 90]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("zones", "max_watts", "expected"),
    [
        ([(2000, 30, 1), (2000, 45, 1), (2000, 15, 1)], 2000, [30, 45, 15]),
        ([(2000, 100, 1)] * 3, 4500, [66.7] * 3),
        ([(3000, 100, 1), (1000, 100, 1), (1000, 100, 1), (1000, 100, 1)], 3000, [50] * 4),
        ([(2000, 25, 1), (2000, 25, 2), (2000, 25, 5)], 2500, [25] * 3),
    ],
)
def test_relays_take_turns_and_deliver_what_the_samples_say(zones, max_watts, expected):
    rig = MachineRig({f"z{index}": manual(*each) for index, each in enumerate(zones)}, max_watts=max_watts)
    rig.run(300)
    driven, claimed = delivered(rig, 600)
    assert driven == pytest.approx(expected, abs=3)
    assert driven == pytest.approx(claimed, abs=3)


@pytest.mark.slow
def test_a_continuous_heater_leaves_room_for_relays():
    device = {"kind": "simulated", "plant": "lab-heater"}
    rig = MachineRig(
        {"relay": manual(2000, 100), "analogue": manual(2000, 100, device=device)}, max_watts=3000
    )
    rig.run(600)
    driven, claimed = delivered(rig, 1000)
    assert driven == pytest.approx(claimed, abs=3)
    assert min(driven) > 45


def test_the_watts_of_a_failed_device_stay_booked():
    loops = {
        name: table | {"start": {"mode": "manual", "input": 100}} for name, table in zone_tables().items()
    }
    config = machine_config(loops, max_watts=1200, on_trip="continue")
    (feed, device), *others = assemble(config)
    for second in range(60):
        for loop, each in ((feed, device), *others):
            loop.tick(second, each.read(second))
            if loop is not feed:  # No write to this one succeeds, so it may still be on.
                loop.confirm_drive(loop.drive)
        if feed.drive:
            feed.apply(Operate(mode="off"))
        elif feed.mode == "off":
            assert not any(loop.drive for loop, _ in others[:2])
    assert feed.mode == "off"


@pytest.mark.slow
def test_a_driver_with_its_own_timing_gives_the_pulses_that_it_is_told(pin, monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(gpio, "time", SimpleNamespace(monotonic=lambda: clock.now))
    inputs = {"feed": 85, "middle": 60, "die": 12}
    loops = {
        name: on_pin(name, 1000, input, 1.0, cycle=10, min_on=2, min_off=2) for name, input in inputs.items()
    }
    runners = build_runners(assemble(machine_config(loops, max_watts=2000)), Clock(), lambda: None).values()
    levels = []
    try:
        for runner in runners:
            runner._open()
        for clock.now in range(600):
            for runner in runners:
                runner._tick(clock.now)
            for runner in runners:
                runner._catch_up()
            levels.append([pin(number).state for number in PINS.values()])
    finally:
        for runner in runners:
            runner.spare_device().close()
    assert max(map(sum, levels)) == 2
    for column, input in zip(zip(*levels, strict=True), inputs.values(), strict=True):
        assert 100 * fmean(column) == pytest.approx(input, abs=3)
        starts = [second for second, pair in enumerate(pairwise(column)) if pair == (0, 1)]
        assert min(later - earlier for earlier, later in pairwise(starts)) >= 10


@pytest.mark.slow
def test_pins_on_threads_of_their_own_never_pass_the_budget(pin, monkeypatch):
    watts, changes = {"feed": 1200, "middle": 1000, "die": 800}, []
    periods = {"feed": 0.05, "middle": 0.05, "die": 0.07}
    loops = {name: on_pin(name, watts[name], 100, periods[name], cycle=0.1) for name in PINS}

    def watch(name, pin):
        change = pin._change_state

        def record(value):
            if has_changed := change(value):
                changes.append((name, watts[name] if value else -watts[name]))
            return has_changed

        monkeypatch.setattr(pin, "_change_state", record)

    for name, number in PINS.items():
        watch(name, pin(number))
    with running(loops, max_watts=2000):
        wait_until(lambda: all(changes.count((name, watts[name])) >= 5 for name in PINS), "five pulses each")
    assert 1800 <= max(accumulate(step for _, step in changes)) <= 2000


@pytest.mark.slow
def test_modbus_coils_take_turns():
    seen = []

    class Coils(dict):
        def update(self, written):
            super().update(written)
            seen.append(tuple(address for address, is_on in self.items() if is_on))

    module = IoModule(inputs=[200])
    module.coils = Coils()
    with modbus_line("tcp", module) as line:
        devices = [
            line | {"read": {"address": 0, "scale": 0.1}, "coil": {"address": each, "cycle": 0.2}}
            for each in range(3)
        ]
        with running(
            {f"z{at}": manual(1000, 100, 0.1, device=each) for at, each in enumerate(devices)}, max_watts=2000
        ):
            wait_until(lambda: len({each for each in list(seen) if len(each) == 2}) == 3, "every pair")
    assert max(map(len, seen)) == 2
