"""A machine and its zones, through the real watch and book."""

from heatloop.fleet.link import LiveLoop
from heatloop_edge.protocol.state import AgentStatus
from heatloop_edge.protocol.telemetry import Sample
from tests.supervisor.fleet.alarms.test_temperatures import OVEN, TRIP, in_step, rig, state_of  # noqa: F401

ZONES = ("feed", "middle", "die")


def run(site, temperatures, extras=None, machine=None, looks=60, **zones):
    """Hold these temperatures under a setpoint of 80, and return the active alarms."""
    states = {name: state_of(loop=name, zone_of="barrel", **zones.get(name, {})) for name in ZONES}
    states["barrel"] = state_of(loop="barrel", machine={"zones": ZONES}, **machine or {})
    readings = dict(zip(states, [*temperatures, sum(temperatures) / 3], strict=True))
    for _ in range(looks):
        site.now += 10
        site.loops = [
            LiveLoop(
                OVEN._replace(loop=name),
                state,
                AgentStatus(online=True, run="a"),
                True,
                Sample(name, 0, site.now, state.mode, readings[name], 0, 80, state.zone_of and extras),
                0.0,
            )
            for name, state in states.items()
        ]
        list(site.watch.look())
    return {f"{each.source.rpartition('/')[2]} {each.code}" for each in site.alarms.listed() if each.active}


def test_one_zone_that_strays_speaks_for_itself_and_the_machine_for_several(rig):  # noqa: F811
    assert run(rig, [80, 80, 80]) == set()
    assert run(rig, [80, 50, 80]) == {"middle deviation"}
    assert run(rig, [80, 80, 80]) == set()
    assert run(rig, [60, 60, 70]) == {"barrel deviation"}
    assert rig.raised() == ["deviation"] * 2


def test_zones_that_are_held_back_or_left_to_cool_raise_nothing(rig):  # noqa: F811
    assert run(rig, [80, 80, 80]) == run(rig, [40, 40, 45], extras={"held_back": 1.0}) == set()
    assert run(rig, [40, 40, 45], machine=in_step(2)) == set()
    assert run(rig, [40, 40, 45]) == {"barrel deviation"}


def test_a_zone_that_is_out_or_a_shared_door_raises_one_alarm(rig):  # noqa: F811
    without = {"alarms": {"zone-out": "It runs without die."}}
    assert run(rig, [80, 80, 80], machine=without, die=TRIP) == {"die trip"}
    assert run(rig, [80, 80, 80], machine=without, die={"mode": "off"}) == {"barrel edge:zone-out"}
    door = {"held": "door", "alarms": {"interlock": "The heater is held off: door is open."}}
    assert run(rig, [80, 80, 80], **dict.fromkeys(ZONES, door)) == {"feed edge:interlock"}
