"""A jacket heats a vessel. The plant is 20 % off the one that the gains were chosen for."""

import pytest

from heatloop_edge.loop import Ports, SignalBus
from heatloop_edge.plants import build_plant
from heatloop_edge.protocol.models import PlantModel
from tests.support.rigs import Rig

JACKET = PlantModel(gain=1.2, lags=(30,), delay=2, offset=20, input_range=(0, 100), noise=0.02)
VESSEL = PlantModel(gain=1, lags=(300, 20), delay=5, noise=0.02)
OFF_MODEL = {"gain": 1.2, "lags": 0.8, "delay": 1.2}


class Cascade:
    def __init__(self, is_cascade=True, most=100):
        bus = SignalBus()
        vessel, self.jacket = (
            build_plant(VESSEL, 1.0, lags=0.8, delay=1.2),
            build_plant(JACKET, 1.0, **OFF_MODEL),
        )
        vessel.settle(20)
        # SIMC, for the jacket inside the outer loop or, closed, as a short lag.
        gains = {"kp": 4.5, "ti": 260.0} if is_cascade else {"kp": 3.1, "ti": 315.0}
        self.outer = Rig(
            vessel,
            name="vessel",
            board=bus,
            ports=Ports(has_actuator=not is_cascade),
            controller={"kind": "pid"} | gains,
            limits={"min_input": 0, "max_input": 130 if is_cascade else 100},
            start={"mode": "auto", "setpoint": 60},
        )
        self.inner = is_cascade and Rig(
            self.jacket,
            name="jacket",
            board=bus,
            controller={"kind": "pid", "kp": 4.0, "ti": 20.0},
            limits={"max_input": most},
            follow={"signal": "vessel.input"},
            start={"mode": "auto"},
        )

    def run(self, seconds):
        for _ in range(seconds):
            demand = self.outer.tick().input
            self.outer.plant.step(self.jacket.step(self.inner.tick().input if self.inner else demand))
        return self.outer.samples[-seconds:]


@pytest.mark.slow
def test_a_cascade_at_least_halves_the_iae_of_an_inner_disturbance():
    def iae(is_cascade):
        rig = Cascade(is_cascade)
        rig.run(4000)
        rig.jacket.load = -15
        return sum(abs(each.output - 60) for each in rig.run(2000))

    assert iae(True) <= 0.5 * iae(False)


def test_the_outer_loop_does_not_wind_up_behind_a_saturated_inner_one():
    rig = Cascade(most=22)
    assert max(each.input for each in rig.run(4000)[2000:]) < 130
    rig.outer.do("operate", setpoint=45)
    assert max(each.output for each in rig.run(400)[300:]) < 47


@pytest.mark.slow
def test_the_outer_loop_tracks_an_inner_one_in_manual_and_closes_without_a_bump():
    rig = Cascade()
    rig.run(2000)
    rig.inner.do("operate", mode="manual", input=10)
    assert rig.run(3000)[-1].input == pytest.approx(rig.jacket.temperature, abs=0.2)
    assert "follow" in rig.outer.loop.alarms()
    rig.inner.do("operate", mode="auto")
    rig.run(3)
    assert rig.inner.samples[-1].input == pytest.approx(10, abs=5)
    assert rig.run(3000)[-1].output == pytest.approx(60, abs=0.2)


@pytest.mark.slow
def test_the_inner_heater_stands_by_while_the_outer_loop_is_off():
    rig = Cascade()
    rig.run(2000)
    rig.outer.do("operate", mode="off")
    rig.run(5)
    assert rig.inner.samples[-1].input == 0
    assert "stands by" in rig.inner.loop.alarms()["follow"]
    rig.run(1000)
    rig.outer.do("operate", mode="auto")
    assert rig.run(4000)[-1].output == pytest.approx(60, abs=0.2)


def test_a_ratio_loop_follows_its_signal_within_its_own_limits():
    rig = Rig(
        build_plant("lab-heater", 1.0, **OFF_MODEL),
        ports=Ports(signals=("flow",)),
        follow={"signal": "flow", "ratio": 10, "bias": 20},
        limits={"max_setpoint": 90},
        start={"mode": "auto"},
    )
    for flow, expected in [(3, 50), (5, 70), (50, 90)]:
        rig.plant.signals["flow"] = flow
        assert rig.run(900)[-1].output == pytest.approx(expected, abs=0.2)


def test_a_zone_that_follows_a_setpoint_stops_with_its_leader():
    bus = SignalBus()
    leader = Rig(name="top", board=bus, start={"mode": "auto", "setpoint": 60})
    zone = Rig(name="low", board=bus, follow={"signal": "top.setpoint"}, start={"mode": "auto"})

    def zone_input():
        return [(leader.run(1), zone.run(1)[0].input)[1] for _ in range(10)][-1]

    assert zone_input() > 0
    leader.do("operate", mode="off")
    assert (zone_input(), zone.loop.alarms()) == (0, {})
    zone.run(60)  # The leader ticks no more.
    assert "stands by" in zone.loop.alarms()["follow"]
