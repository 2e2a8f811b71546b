"""A machine and its zones, on coupled physical plants."""

import pytest

from heatloop_edge.agent.config import assemble
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.commands import (
    EndExperiment,
    Operate,
    ResetTrip,
    SetMachine,
    StartExperiment,
    StartProgram,
    Tune,
)
from heatloop_edge.protocol.experiments import HeatUpSpec, StepSpec
from tests.support.machine_rigs import MachineRig, machine_config, zone_tables

AUTO = {"mode": "auto", "setpoint": 180}
OFF = Operate(mode="off")
CURE = {"unit": "C", "holdback": 5, "soak_band": 2, "steps": [{"target": 120, "ramp": 30, "soak": 60}]}


def barrel(law="pid", **devices):
    tables = zone_tables(law=law)
    for name, changes in devices.items():
        tables[name]["device"] |= changes
    return tables


def refused(loop, action, match):
    before = loop.state()
    with pytest.raises(InputError, match=match):
        loop.apply(action)
    assert loop.state() == before


def widest(rig, since=0):
    return max(sample.extras["spread"] for sample in rig.samples() if sample.elapsed >= since)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["thermal", "pid"])
def test_zones_heat_evenly_and_the_slowest_is_not_slowed(law):
    free, paced = MachineRig(barrel(law), start=AUTO), MachineRig(barrel(law), start=AUTO, spread=8)
    for rig in (free, paced):
        rig.run(900, until=lambda rig=rig: rig.machine.is_ready)
    assert widest(paced) < 8 < 30 < widest(free)
    assert all(sample.input == 100 for sample in paced.samples("feed")[30:120])
    assert "held_back" in paced.samples("die")[60].extras
    paced.run(200)
    assert max(sample.output for name in paced.zones for sample in paced.samples(name)) < 184
    assert not paced.alarms


@pytest.mark.slow
def test_a_hot_zone_waits_for_cold_ones_within_the_budget():
    rig = MachineRig(barrel("thermal", die={"initial": 100}), start=AUTO, spread=8, max_watts=2200)
    rig.run(400, until=lambda: rig.machine.is_ready)
    met = next(sample.elapsed for sample in rig.samples("feed") if sample.output > 100)
    assert max(sample.output for sample in rig.samples("die") if sample.elapsed < met - 15) < 102
    assert widest(rig, since=met) < 8
    assert not rig.alarms


@pytest.mark.slow
def test_a_cold_charge_in_one_zone_does_not_let_the_others_go_cold():
    door = {"changes": [{"at": 30, "door": 15}]}
    warm = {"initial": 180}
    rig = MachineRig(barrel(feed=warm | door, middle=warm, die=warm), start=AUTO, spread=4)
    rig.run(400)
    assert rig.zones["feed"].measurement < 150
    assert rig.zones["die"].measurement == pytest.approx(180, abs=2)
    assert not rig.machine.is_ready


@pytest.mark.slow
def test_a_budget_that_is_too_small_is_the_machines_alarm_and_not_the_zones():
    loops = barrel()
    for table in loops.values():
        table["device"] |= {"gain": 0.35, "lags": 0.15}
    rig = MachineRig(loops, start=AUTO, spread=8, max_watts=1300)
    rig.run(3000, until=rig.machine.alarms)
    assert rig.alarms == set(rig.machine.alarms()) == {"out-of-reach"}
    assert "max_watts" in rig.machine.alarms()["out-of-reach"]
    assert not any(zone.alarms() for zone in rig.zones.values())
    assert rig.modes() == ["auto"] * 4


def test_offsets_standby_boost_and_off():
    rig = MachineRig(offsets={"die": 10}, standby=100, boost=20, boost_time=5)
    machine = rig.machine

    def setpoints():
        return [zone.state().setpoint for zone in rig.zones.values()]

    refused(machine, SetMachine(level="standby"), "needs a machine that is in auto")
    refused(machine, Operate(mode="auto", setpoint=225), "in zone die with its offset of 10 K")
    refused(machine, Operate(mode="manual", input=10), "no manual mode")
    refused(machine, Tune(forget_model=True), "only its zones")
    machine.apply(Operate(**AUTO))
    assert (rig.modes(), setpoints()) == (["auto"] * 4, [180, 180, 190])
    machine.apply(SetMachine(level="standby", offsets={"feed": -5}))
    assert setpoints() == [95, 100, 110]
    assert (machine.state().setpoint, rig.step()["barrel"].setpoint) == (180, 100)
    machine.apply(SetMachine(level="boost"))
    assert setpoints() == [195, 200, 210]
    refused(machine, SetMachine(offsets={"die": 35}), "with boost.*zone die")
    refused(machine, SetMachine(offsets={"nozzle": 1}), "no zone 'nozzle'")
    rig.run(6)
    assert (machine.state().machine.level, setpoints()) == ("normal", [175, 180, 190])
    assert (machine.state().watts, machine.state().limits.max_temperature) == (3000, 220)
    machine.apply(OFF)
    assert rig.modes() == ["off"] * 4
    assert [zone.drive for zone in rig.zones.values()] == [0, 0, 0]


def test_a_zone_of_a_running_machine_takes_only_off_and_auto():
    rig = MachineRig(start=AUTO, programs={"cure": CURE})
    machine, die = rig.machine, rig.zones["die"]
    step = StartExperiment(experiment=StepSpec(end=10))
    for action in (Operate(setpoint=100), Operate(mode="manual", input=5), step):
        refused(die, action, "zone of barrel, which is running")
    die.apply(OFF)
    machine.apply(Operate(mode="auto", setpoint=170))
    rig.run(3)
    assert rig.modes() == ["auto", "auto", "off", "auto"]
    assert "without die" in machine.alarms()["zone-out"]
    refused(machine, StartProgram(name="cure"), "zone die is off")
    die.apply(Operate(mode="auto"))
    assert (die.state().setpoint, machine.alarms()) == (170, {})
    for zone in rig.zones.values():
        zone.apply(OFF)
    rig.step()
    assert (machine.mode, set(machine.alarms())) == ("off", {"stays-off"})
    die.apply(Operate(mode="manual", input=5))
    machine.apply(OFF)
    assert die.mode == "off"


@pytest.mark.slow
def test_a_program_waits_for_every_zone():
    rig = MachineRig(programs={"cure": CURE}, offsets={"die": 10}, start={"program": "cure"})
    soaking = 0
    while (row := rig.step()) and (run := rig.machine.program):
        temperatures = [row["feed"].output, row["middle"].output, row["die"].output - 10]
        assert row["barrel"].setpoint - min(temperatures) < 5 + 4  # The ramp gains 3.3 K in a period.
        if run.phase == "soak":
            soaking += 1
            assert temperatures == pytest.approx([120] * 3, abs=2)
    assert (rig.machine.last_program.state, soaking) == ("done", 59)
    assert rig.modes() == ["off"] * 4


def test_a_program_takes_over_without_a_pause_in_the_heat():
    rig = MachineRig(start=AUTO, programs={"hold": {"unit": "C", "steps": [{"target": 180, "soak": 60}]}})
    rig.run(3)
    rig.machine.apply(StartProgram(name="hold"))
    assert [rig.step()["feed"].input for _ in range(3)] == [100] * 3


@pytest.mark.slow
def test_swapped_sensors_stop_the_whole_machine():
    loops = barrel(feed={"sensor_zone": 3}, die={"sensor_zone": 1})
    rig = MachineRig(loops, start=AUTO)
    rig.run(900, until=lambda: any(zone.trip for zone in rig.zones.values()))
    (culprit,) = (name for name, zone in rig.zones.items() if zone.trip)
    assert f"zone {culprit} tripped" in rig.machine.trip.reason
    assert [zone.drive for zone in rig.zones.values()] == [0, 0, 0]
    refused(rig.zones["middle"], Operate(mode="manual", input=5), "its machine, barrel, is tripped")
    refused(rig.machine, Operate(**AUTO), "needs a reset")
    refused(rig.machine, ResetTrip(), f"zone {culprit}: ")
    rig.run(900, until=lambda: all((zone.measurement or 999) < 200 for zone in rig.zones.values()))
    rig.machine.apply(ResetTrip())
    assert not any(loop.trip for loop in rig.loops.values())
    assert rig.modes() == ["off"] * 4


def test_a_machine_may_go_on_without_a_tripped_zone():
    changes = [{"at": 2, "fault": "sensor-error"}, {"at": 30, "fault": "none"}]
    rig = MachineRig(barrel(die={"changes": changes}), start=AUTO, on_trip="continue", spread=8)
    rig.run(40)
    assert rig.modes() == ["auto", "auto", "off", "auto"]
    assert (rig.machine.trip, set(rig.machine.alarms())) == (None, {"zone-out"})
    assert rig.zones["feed"].input == 100
    refused(rig.zones["die"], Operate(mode="auto"), "needs a reset")
    rig.machine.apply(ResetTrip())
    rig.zones["die"].apply(Operate(mode="auto"))
    assert rig.modes() == ["auto"] * 4


def test_a_soft_start_dries_only_the_cold_zones():
    rig = MachineRig(barrel(die={"initial": 120}), start=AUTO, soft_start={"output": 25, "time": 20})
    rig.run(15)
    assert [zone.input for zone in rig.zones.values()] == [25, 25, 100]
    rig.run(10)
    assert rig.zones["feed"].input == 100


def test_it_comes_back_as_it_was():
    settings = {"standby": 100, "offsets": {"feed": 1, "middle": 2}}
    before = MachineRig(start=AUTO, **settings)
    before.machine.apply(SetMachine(level="standby", offsets={"feed": 5, "middle": 6}))
    before.zones["die"].apply(OFF)
    before.run(3)
    after = MachineRig(**settings | {"offsets": {"feed": 1, "middle": 3}}).restart_from(before)
    assert after.modes() == ["auto", "auto", "off", "auto"]
    assert [after.zones[name].state().setpoint for name in ("feed", "middle")] == [105, 103]
    late = MachineRig(start=AUTO, **settings).restart_from(before, outage=601)
    assert late.modes() == ["off"] * 4
    assert {name for name, loop in late.loops.items() if loop.alarms()} == {"barrel"}


def test_an_off_keeps_what_waits_to_resume_from_doing_so():
    running, alone = MachineRig(start=AUTO), MachineRig()
    alone.zones["die"].apply(Operate(mode="manual", input=5))
    for before, waiting, other in ((running, "barrel", "die"), (alone, "die", "barrel")):
        rig = MachineRig()
        rig.loops[waiting].restore(before.loops[waiting].save())
        revision = rig.loops[waiting].journal.revision
        rig.loops[other].apply(OFF)
        assert rig.loops[waiting].journal.revision > revision


@pytest.mark.parametrize(
    ("rule", "mode", "setpoint"),
    [({"action": "off"}, "off", 190), ({"action": "setpoint", "setpoint": 60}, "auto", 70)],
)
def test_a_lost_supervisor(rule, mode, setpoint):
    rig = MachineRig(start=AUTO, offsets={"die": 10}, supervisor_lost=rule)
    rig.machine.lose_supervisor()
    assert (rig.modes(), rig.zones["die"].state().setpoint) == ([mode] * 4, setpoint)
    assert set(rig.machine.alarms()) == {"supervisor-lost"}
    rig.machine.apply(OFF)
    rig.zones["die"].apply(Operate(mode="manual", input=5))
    rig.machine.lose_supervisor()
    assert (rig.zones["die"].mode, set(rig.zones["die"].alarms())) == ("off", {"supervisor-lost"})


@pytest.mark.slow
def test_the_heat_up_test_runs_on_untuned_zones():
    rig = MachineRig(barrel(None), spread=8, max_watts=2200)
    machine, start = rig.machine, StartExperiment(experiment=HeatUpSpec(target=120))
    refused(machine, Operate(**AUTO), "zone feed: the loop has no controller")
    refused(machine, StartExperiment(experiment=StepSpec(end=10)), "only the heat-up test")
    machine.apply(start)
    assert rig.modes() == ["manual"] * 4
    assert (machine.save().mode, machine.save().experiment.state) == ("off", "aborted")
    rig.zones["die"].apply(OFF)
    assert (rig.modes(), set(machine.alarms())) == (["off"] * 4, {"experiment-aborted"})
    machine.apply(start)
    machine.apply(EndExperiment())
    assert (rig.modes(), machine.state().experiment.state) == (["off"] * 4, "aborted")
    machine.apply(start)
    rig.run(3000, until=lambda: machine.mode == "off")
    assert machine.state().experiment.state == "done"
    assert all(max(sample.output for sample in rig.samples(name)) > 110 for name in rig.zones)


@pytest.mark.parametrize(
    ("machine", "die", "message"),
    [
        ({"zones": ["feed", "dye"]}, {}, "machines.barrel.zones: no loop 'dye'"),
        ({"zones": ["die", "die"]}, {}, "names 'die' twice"),
        ({"zones": []}, {}, "machines.barrel.zones"),
        ({"offsets": {"dye": 1}}, {}, "offsets names 'dye'"),
        ({"offsets": {"die": 900}}, {}, "machines.barrel.offsets: no setpoint"),
        ({"max_watts": 1100}, {}, "loops.feed.watts: 1200 W alone is over"),
        ({"max_watts": 2000}, {"watts": None}, "loops.die.watts: required"),
        ({"standby": 230}, {}, "machines.barrel.standby: 230 °C is not below"),
        ({"start": {"mode": "manual"}}, {}, "no manual mode"),
        (
            {"start": AUTO},
            {"controller": None},
            "machines.barrel.start: zone die: the loop has no controller",
        ),
        ({"start": AUTO}, {"start": AUTO}, "loops.die.start"),
        ({"programs": {"cure": CURE}, "offsets": {"die": 115}}, {}, "programs.cure: step 1: .* in zone die"),
        ({}, {"follow": {"signal": "feed.setpoint"}}, "loops.die.follow"),
        ({}, {"supervisor_lost": {"action": "off"}}, "set it under machines.barrel"),
        ({}, {"device": None, "sensor": {"kind": "ds18b20", "id": "28-0316a2794aff"}}, "die has no heater"),
    ],
)
def test_a_wrong_config_names_its_setting(machine, die, message):
    loops = barrel()
    loops["die"] |= die
    with pytest.raises(InputError, match=message):
        assemble(machine_config(loops, **machine))
