import pytest

from heatloop_edge.errors import InputError
from heatloop_edge.loop import Ports
from heatloop_edge.plants import build_plant
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import Program
from tests.support.rigs import Rig

KILN = PlantModel(
    gain=14, lags=(5000, 60), delay=15, offset=20, input_range=(0, 100), noise=0.3, quantisation=0.25
)
FIRING = [
    {"target": 600, "rate_per_hour": 300, "soak": 600},
    {"target": 900, "rate_per_hour": 200, "soak": 1800},
]


def kiln(steps=FIRING, ports=None, **program):
    """The plant is 20 % off the loop's model."""
    return Rig(
        build_plant(KILN, 5.0, gain=1.2, lags=1.2, delay=1.2),
        5.0,
        ports=ports,
        limits={"max_temperature": 1100},
        controller={"kind": "pid", "kp": 2.5, "ti": 400.0, "td": 30.0, "tf": 15.0},
        model=KILN.model_dump(),
        programs={"fire": {"unit": "C", "steps": steps} | program},
        start={"program": "fire"},
    )


def status(rig):
    return rig.loop.state().program


def to_the_end(rig):
    return rig.run(100_000, until=lambda: rig.loop.program is None)


def soaked(samples, target):
    return 5 * sum(each.setpoint == target and abs(each.output - target) <= 3 for each in samples)


def test_a_firing_ramps_soaks_and_ends_off():
    samples = to_the_end(rig := kiln())
    assert samples[720].setpoint == pytest.approx(320, abs=1)
    assert samples[720].output == pytest.approx(320, abs=3)
    assert soaked(samples, 900) == pytest.approx(1800, abs=10)
    assert (status(rig).state, samples[-1].mode, samples[-1].input) == ("done", "off", 0)


def test_it_can_hold_its_last_target():
    to_the_end(rig := kiln([{"target": 200, "ramp": 1800}], end="hold"))
    assert rig.run(3000)[-1].output == pytest.approx(200, abs=2)


def test_holdback_keeps_the_ramp_within_reach():
    samples = to_the_end(kiln([{"target": 900, "rate_per_hour": 3000}], holdback=20))
    assert max(each.setpoint - each.output for each in samples) < 25
    assert samples[-1].output > 875


def test_a_soak_after_too_fast_a_cooling_is_caught_with_little_undershoot():
    rig = kiln([{"target": 800, "soak": 600}, {"target": 500, "rate_per_hour": 5000, "soak": 1200}])
    cooling = [each for each in to_the_end(rig) if each.extras and each.extras["program_step"] == 2]
    assert soaked(cooling, 500) == pytest.approx(1200, abs=10)
    assert min(each.output for each in cooling) > 495


def test_repeats_nest():
    steps = [
        {"target": 50, "soak": 10},
        {"target": 60, "soak": 10, "repeat": {"from_step": 2, "times": 1}},
        {"target": 70, "soak": 10, "repeat": {"from_step": 1, "times": 1}},
    ]
    samples = to_the_end(kiln(steps, guaranteed_soak=False))
    assert [each.setpoint for each in samples[:-1:2]] == [50, 60, 60, 70] * 2


def test_pause_resume_skip_and_stop():
    rig = kiln()
    rig.run(600)
    rig.do("steer-program", move="pause")
    assert len({each.setpoint for each in rig.run(600)}) == 1
    rig.do("steer-program", move="resume")
    before = rig.run(60)[-1].setpoint
    rig.do("steer-program", move="skip")
    assert rig.run(1800)[-1].setpoint == pytest.approx(before + 100, abs=1)
    rig.do("steer-program", move="stop")
    assert (rig.run(5)[0].input, status(rig).state) == (0, "aborted")


def test_a_step_can_wait_for_the_operator():
    rig = kiln([{"target": 100, "pause": True}, {"target": 50}])
    rig.run(3000)
    assert (status(rig).state, status(rig).step) == ("paused", 1)
    rig.do("steer-program", move="resume")
    rig.run(5)
    assert status(rig).state == "done"


BATCH = [
    {"heat": False, "outputs": {"fill": 100}, "until": {"signal": "level", "above": 80}, "timeout": 600},
    {"outputs": {"fill": 0}, "target": 70, "soak": 300},
    {"heat": False, "outputs": {"drain": 100}, "until": {"signal": "level", "below": 1}},
]


def test_fill_heat_hold_and_drain():
    rig = kiln(BATCH, Ports(signals=("level",), outputs=("fill", "drain")))
    rig.plant.signals["level"] = 0.0
    while rig.loop.program:
        extras = rig.run(5)[0].extras
        rig.plant.signals["level"] += (extras["fill"] - extras["drain"]) / 50
    heated = [each for each in rig.samples if each.input > 0]
    assert status(rig).state == "done"
    assert all(each.extras["level"] >= 80 and not each.extras["drain"] for each in heated)
    assert soaked(rig.samples, 70) >= 300
    assert rig.loop.outputs == {}


def test_a_wait_that_never_ends_aborts_and_closes_the_valve():
    samples = to_the_end(rig := kiln(BATCH, Ports(signals=("level",), outputs=("fill", "drain"))))
    assert "step 1 waited over 600 s" in status(rig).reason
    assert samples[-1].extras["fill"] == 0


@pytest.mark.parametrize(("policy", "whole_soak"), [("resume", 1800), ("restart-step", 2400)])
@pytest.mark.slow
def test_a_firing_outlives_a_power_cut(policy, whole_soak):
    rig = kiln(power_fail={"policy": policy, "within": 900})
    rig.run(100_000, until=lambda: rig.loop.program.position.index == 1 and status(rig).remaining <= 1200)
    peak_before = max(each.output for each in rig.samples)
    rig.restart(600)
    after = to_the_end(rig)
    assert after[360 // 5].setpoint - after[0].output == pytest.approx(20, abs=1)  # back at the last rate
    assert soaked(rig.samples, 900) == pytest.approx(whole_soak, abs=15)
    assert status(rig).state == "done"
    assert max(each.output for each in after) <= peak_before + 1


@pytest.mark.parametrize(
    ("policy", "before", "outage", "is_known"),
    [
        ("off", None, 5, True),
        ("resume", None, 901, True),
        ("resume", None, 5, False),
        ("resume", "stop", 5, True),
    ],
)
def test_when_in_doubt_it_stays_off_after_a_power_cut(policy, before, outage, is_known):
    rig = kiln(power_fail={"policy": policy}, end="hold")
    rig.run(1000)
    if before:
        rig.do("steer-program", move=before)
    rig.restart(outage, is_known, resume_always=True)
    assert ({each.input for each in rig.run(60)}, status(rig).state) == ({0}, "aborted")


def test_fahrenheit_is_converted_and_differences_lose_no_32():
    steps = [{"target": 212, "rate_per_hour": 180, "until": {"above": 203}}]
    program = parse(Program, {"unit": "F", "steps": steps, "holdback": 18, "soak_band": 9}).in_celsius()
    step = program.steps[0]
    figures = (step.target, step.rate_per_hour, step.until.above, program.holdback, program.soak_band)
    assert figures == pytest.approx((100, 100, 95, 10, 5))


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ({"steps": FIRING}, "unit: required"),
        ({"unit": "C", "steps": [{"target": 2012}]}, "step 1: 2012 °C is not below"),
        ({"unit": "C", "steps": [{"soak": 5}]}, "before any target"),
        ({"unit": "C", "steps": [{"target": 50, "outputs": {"pump": 1}}]}, "no output 'pump'"),
        ({"unit": "C", "steps": [{"target": 50, "until": {"signal": "ph", "above": 1}}]}, "no signal 'ph'"),
    ],
)
def test_a_wrong_program_is_refused(program, cause):
    with pytest.raises(InputError, match=cause):
        kiln().do("store-program", name="new", program=program)


def test_a_stored_program_outlives_a_restart():
    rig = kiln()
    rig.do("store-program", name="dry", program={"unit": "F", "steps": [{"target": 200, "soak": 60}]})
    rig.restart(5)
    assert rig.loop.state().programs.keys() == {"fire", "dry"}


def test_the_preview_is_the_setpoint_that_then_comes():
    rig = kiln([*FIRING, {"target": 700, "ramp": 3000}], guaranteed_soak=False)
    rig.run(100)
    foretold = [rig.loop.program.preview(5 * ahead) for ahead in range(1, 3400, 50)]
    assert [each.setpoint for each in rig.run(17_000)[::50]] == pytest.approx(foretold)


def test_a_loop_of_empty_steps_does_not_hold_up_the_tick():
    rig = kiln([{"target": 30, "repeat": {"from_step": 1, "times": 10_000}}])
    rig.run(5)
    assert rig.loop.program.position.repeats == {0: 1}


def test_a_step_that_is_skipped_before_it_began_still_closes_its_valve():
    steps = [
        {"heat": False, "outputs": {"fill": 100}, "soak": 600},
        {"outputs": {"fill": 0}, "target": 50, "soak": 600},
        {"soak": 600},
    ]
    programs = {"batch": {"unit": "C", "steps": steps}}
    rig = Rig(ports=Ports(outputs=("fill",)), programs=programs, start={"program": "batch"})
    rig.run(2)
    rig.do("steer-program", move="skip")
    rig.do("steer-program", move="skip")
    assert (rig.run(1)[0].setpoint, rig.loop.outputs) == (50, {"fill": 0})


def test_skipping_the_last_ramp_holds_where_it_stood():
    program = {"unit": "C", "steps": [{"target": 150, "rate_per_hour": 360}], "end": "hold"}
    rig = Rig(programs={"slow": program}, start={"program": "slow"})
    rig.run(100)
    rig.do("steer-program", move="skip")
    assert rig.run(1)[0].setpoint == pytest.approx(30, abs=0.5)
