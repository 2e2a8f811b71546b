import pytest

from heatloop_edge.errors import InputError
from heatloop_edge.experiments.levels import prbs
from heatloop_edge.plants import PLANT_NAMES, build_plant, reference_model
from heatloop_edge.protocol.models import PlantModel
from tests.support.rigs import PI, Rig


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


def plain_rig(period=1.0, seed=0, controller=None, **model):
    truth = PlantModel.model_validate({"gain": 0.5, "lags": [100], "offset": 20} | model)
    return Rig(build_plant(truth, period, seed=seed), period, controller=controller)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sensor", [{"quantisation": 1.0}, {"noise": 1.0}], ids=str)
def test_a_change_that_the_sensor_nearly_hides_is_found_steady(sensor, seed):
    status, samples = finish(plain_rig(seed=seed, delay=40, **sensor), 8000, kind="step", end=8)
    assert (status.state, len(samples) > 300) == ("done", True)
    assert status.results["steady_2"] == pytest.approx(24, abs=0.5)


@pytest.mark.parametrize("damping", [0.2, 0.4])
def test_a_peak_is_not_taken_for_steady_state(damping):
    rig = plain_rig(lags=[], resonance={"time_constant": 50, "damping": damping}, noise=0.01)
    status, _ = finish(rig, kind="step", end=40)
    assert status.results["steady_2"] == pytest.approx(40, abs=1)


def test_each_of_many_small_stairs_is_waited_for():
    levels = list(range(0, 56, 4))
    status, _ = finish(plain_rig(delay=40, noise=0.02), kind="staircase", levels=levels)
    assert list(status.results.values()) == pytest.approx([20 + u / 2 for u in levels], abs=0.2)


def test_a_drifting_start_is_seen_at_a_short_period():
    rig = plain_rig(0.1, noise=0.1)
    rig.plant.settle(23)
    status, _ = finish(rig, kind="step", end=40)
    assert status.results["steady_1"] == pytest.approx(20, abs=0.5)


def test_a_level_that_changes_nothing_does_not_hold_up_the_rest():
    rig = plain_rig(curve={"points": [[0, 0], [50, 50], [100, 50]]}, noise=0.02)
    assert finish(rig, 6000, kind="staircase", levels=[0, 50, 90, 20])[0].state == "done"


def test_auto_does_not_start_from_the_last_level_of_an_experiment():
    rig = Rig(start={"mode": "auto", "setpoint": 60})
    rig.run(900)
    status, _ = finish(rig, kind="step", end=100, hold=60, max_temperature=63)
    assert status.state == "aborted"
    assert max(each.output for each in rig.run(600)) < 70


def test_a_relay_whose_levels_cannot_reach_the_setpoint_moves_them():
    status, _ = finish(plain_rig(delay=10, noise=0.02), 8000, kind="relay", setpoint=60, amplitude=10)
    assert (status.state, status.results["bias"]) == ("done", pytest.approx(80, abs=2))


def test_the_relay_knows_a_cooler_by_its_controller():
    rig = plain_rig(gain=-0.4, delay=10, controller=PI | {"kp": -3.0})
    assert finish(rig, 3000, kind="relay", setpoint=5)[0].results["ultimate_gain"] < 0


def test_noise_does_not_switch_the_relay():
    rig = plain_rig(0.2, delay=10, noise=0.3)
    rig.run(20)
    status, _ = finish(rig, kind="relay", setpoint=45, hysteresis=0.05)
    assert status.results["period"] == pytest.approx(45, rel=0.3)


@pytest.mark.parametrize(("moves", "name"), [("input", "heater output"), ("setpoint", "setpoint")])
def test_the_phase_says_what_moves(moves, name):
    rig = Rig(start={"mode": "auto", "setpoint": 30})
    rig.run(5)
    rig.do("start-experiment", experiment={"kind": "step", "moves": moves, "start": 30, "end": 40})
    assert rig.loop.experiment.signal.phase == f"level 1 of 2: {name} 30"
