import pytest

from heatloop_edge.errors import InputError
from heatloop_edge.experiments.levels import prbs
from heatloop_edge.plants import PLANT_NAMES, build_plant, reference_model
from tests.support.rigs import Rig


def finish(rig, seconds=100_000, **experiment):
    rig.run(rig.period)
    rig.do("start-experiment", experiment={"max_duration": seconds} | experiment)
    samples = rig.run(seconds + 10, until=lambda: rig.loop.experiment is None)
    return rig.loop.state().experiment, samples


@pytest.mark.parametrize("noise", [None, 0.0, 0.2])
@pytest.mark.parametrize("name", PLANT_NAMES)
def test_a_step_waits_for_steady_state_on_any_plant(name, noise):
    model = reference_model(name)
    period = model.response_time / 50
    start, end = (model.steady_input(model.offset + rise) for rise in (6, 15))
    rig = Rig(build_plant(name, period, noise=noise), period, controller=None)
    status, samples = finish(rig, kind="step", start=start, end=end)
    assert status.state == "done"
    assert status.results["steady_2"] == pytest.approx(model.offset + 15, abs=0.4)
    assert len(samples) * period < 40 * model.response_time
    assert (samples[-1].mode, samples[-1].input) == ("off", 0)


def test_dead_time_is_not_taken_for_steady_state():
    rig = Rig(build_plant("air-heater", 0.5, delay=30), 0.5, controller=None)
    status, _ = finish(rig, kind="step", start=1, end=2)
    assert status.results["steady_1"] == pytest.approx(28.5, abs=0.1)


def test_a_step_from_auto_starts_at_the_present_input_and_goes_back():
    rig = Rig(start={"mode": "auto", "setpoint": 60})
    rig.run(900)
    _, samples = finish(rig, kind="step", end=40)
    assert samples[0].input == pytest.approx(40 / 1.709, abs=0.2)
    assert sum(each.input < 30 for each in samples) < 200
    assert rig.run(900)[-1].output == pytest.approx(60, abs=0.2)


def test_a_doublet_around_a_setpoint_stays_in_auto():
    rig = Rig(start={"mode": "auto", "setpoint": 60})
    rig.run(900)
    _, samples = finish(rig, kind="doublet", moves="setpoint", amplitude=5, hold=100)
    assert {each.mode for each in samples} == {"auto"}
    assert [each.setpoint for each in samples[::100]] == [60, 65, 55, 60, 60]


def test_a_staircase_reads_the_static_curve():
    status, _ = finish(Rig(), kind="staircase", levels=[10, 30, 20])
    assert list(status.results.values()) == pytest.approx([20 + 1.709 * u for u in (10, 30, 20)], abs=0.5)


@pytest.mark.parametrize("order", range(3, 11))
def test_the_binary_sequence_is_white(order):
    bits = list(prbs(order))
    shifts = range(1, min(len(bits), 40))
    assert {sum(a * b for a, b in zip(bits, bits[k:] + bits[:k], strict=True)) for k in shifts} == {-1}


def test_prbs_holds_each_bit():
    _, samples = finish(Rig(), kind="prbs", centre=30, amplitude=10, hold=20, order=4)
    assert [each.input for each in samples[:-1:20]] == [30, *(30 + 10 * bit for bit in prbs(4))]


def test_the_relay_finds_the_bias_and_comes_near_the_ultimate_point():
    rig = Rig("two-tanks", 0.05, controller=None)
    status, _ = finish(rig, kind="relay", setpoint=35, hysteresis=0.1, cycles=6)
    assert status.results["bias"] == pytest.approx(15 * 8360, rel=0.03)
    assert status.results["ultimate_gain"] == pytest.approx(55_997, rel=0.15)
    assert status.results["period"] == pytest.approx(15.64, rel=0.1)


@pytest.mark.parametrize(
    ("bounds", "why"), [({"max_temperature": 60}, "above its max_temperature"), ({"seconds": 50}, "ran out")]
)
def test_a_bound_aborts_it_and_never_leaves_a_fixed_input(bounds, why):
    rig = Rig(start={"mode": "manual", "input": 10})
    status, samples = finish(rig, kind="step", start=50, end=70, **bounds)
    assert (status.state, samples[-1].mode, rig.loop.trip) == ("aborted", "off", None)
    assert why in status.reason


def test_it_gives_up_before_the_loop_would_trip():
    status, _ = finish(rig := Rig(limits={"max_temperature": 100}), kind="step", start=30, end=50)
    rig.run(100)
    assert (status.state, rig.loop.trip) == ("aborted", None)


@pytest.mark.parametrize(
    ("kind", "fields", "state"),
    [
        ("end-experiment", {}, "aborted"),
        ("end-experiment", {"enough": True}, "done"),
        ("operate", {"mode": "off"}, "aborted"),
    ],
)
def test_it_can_be_ended(kind, fields, state):
    rig = Rig()
    rig.run(1)
    rig.do("start-experiment", experiment={"kind": "step", "start": 20, "end": 30})
    assert rig.run(10)[-1].input == 20
    rig.do(kind, **fields)
    assert (rig.run(1)[0].input, rig.loop.state().experiment.state) == (0, state)


@pytest.mark.parametrize(
    ("experiment", "cause"),
    [
        ({"kind": "step", "end": 101}, "max_input"),
        ({"kind": "step", "start": 5, "end": 5}, "all the same"),
        ({"kind": "step", "moves": "setpoint", "end": 200}, "max_temperature"),
        ({"kind": "step", "end": 5, "max_temperature": 10}, "cannot start"),
        ({"kind": "relay"}, "needs a setpoint"),
    ],
)
def test_one_that_does_not_fit_the_loop_is_refused(experiment, cause):
    rig = Rig()
    rig.run(1)
    with pytest.raises(InputError, match=cause):
        rig.do("start-experiment", experiment=experiment)
