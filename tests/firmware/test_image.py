"""The built image in simavr, with a host that keeps in step with simulated time."""

import random

import pytest

from heatloop_edge.devices.drivers.firmware_wire import FAULTS, FULL_DUTY, Kind, Latch, Result
from tests.support.firmware_rigs import demand_full_power
from tests.support.simavr import Bench, Host

PWM = {"OUTPUT1": "pwm"}
SENSORS = {
    "thermistor": (300, [-20, 25, 100], 0.15, {"open": "is open", "short": "short-circuited"}),
    "tmp36": (125, [-30, 25, 110], 0.2, {"open": "is open", "short": "beyond"}),
    "current": (200, [0, 75, 190], 0.15, {"open": "is open", "short": "short-circuited"}),
    "max31855": (
        1350,
        [-100, 25, 500, 1300],
        0.25,
        {
            "open": "is open",
            "ground": "to ground",
            "supply": "to the supply",
            "absent": "chip",
            "low": "chip",
        },
    ),
    "max31865": (
        850,
        [-150, 25, 800],
        0.05,
        {
            "open": "is open",
            "short": "short-circuited",
            "lead": "broken lead",
            "voltage": "voltage",
            "absent": "does not answer",
            "low": "does not answer",
        },
    ),
}


@pytest.fixture
def bench():
    with Bench(**PWM) as bench:
        yield bench


@pytest.fixture
def host(bench):
    return Host(bench).greet()


def test_boots_with_everything_off_and_says_what_it_is(bench):
    state = bench.run(4)
    assert state.contactor.rises == state.heater.rises == state.second_heater.rises == 0
    assert state.watchdog_resets == 0
    host = Host(bench).greet()
    assert host.identity[2:] == (3.0, "heatloop", ("thermistor", "none"), ("pwm", "none"))
    assert not host.channel().latches


@pytest.mark.parametrize("sensor", SENSORS)
def test_each_sensor_reads_true_on_both_channels_and_its_faults_cut(sensor):
    limit, temperatures, tolerance, faults = SENSORS[sensor]
    with Bench(**PWM, SENSOR1=sensor, SENSOR2=sensor, LIMIT1=limit, LIMIT2=limit, LOOKAHEAD_MS1=0) as bench:
        host = Host(bench).greet()
        for pair in zip(temperatures, reversed(temperatures), strict=True):
            bench.temperature(pair[0])
            bench.temperature(pair[1], channel=2)
            bench.run(0.5)
            read = [channel.temperature for channel in host.ask(Kind.STATUS).channels]
            assert read == pytest.approx(pair, abs=tolerance)
        for fault, words in faults.items():
            assert host.drive(0.1, 100).heater.is_high
            broken_at = bench.fault(fault).time
            state = host.drive(1.5, 100)
            assert state.is_all_off and state.heater.changed_at - broken_at < 1.45
            assert host.channel().latches == Latch.SENSOR and words in FAULTS[host.channel().fault]
            assert host.ask(Kind.RESET).result == Result.REFUSED
            bench.fault("none")
            assert host.drive(0.6, 100).is_all_off
            assert host.ask(Kind.RESET).result == Result.DONE
        assert bench.state().untouched_ram > 800


def test_mains_hum_averages_out(bench, host):
    bench.fault("hum")  # 0.1 V at each of 50 and 60 Hz; together up to 4 K
    for _ in range(5):
        bench.run(0.2)
        assert host.channel().temperature == pytest.approx(20, abs=0.1)


def test_pwm_on_both_channels():
    with Bench(**PWM, SENSOR2="tmp36", OUTPUT2="pwm") as bench:
        host = Host(bench).greet()
        for percent in (30, 100, 1, 0, 99.99):
            host.drive(0.1, percent, 100 - percent)
            start = bench.do("forget").time
            state = host.drive(1, percent, 100 - percent)
            span = state.time - start
            assert 100 * state.heater.high_for / span == pytest.approx(percent, abs=0.3)
            assert 100 * state.second_heater.high_for / span == pytest.approx(100 - percent, abs=0.3)
            assert state.heater.rises / span == (pytest.approx(250, abs=2) if 0 < percent < 99 else 0)


@pytest.mark.parametrize("percent", [10, 50, 90])
def test_time_proportioning_keeps_its_least_times(percent):
    with Bench(CYCLE_MS1=500, MIN_ON_MS1=100, MIN_OFF_MS1=150) as bench:
        host = Host(bench).greet()
        start = bench.do("forget").time
        state = host.drive(10, percent)
        assert 100 * state.heater.high_for / (state.time - start) == pytest.approx(percent, abs=2)
        assert 3 <= state.heater.rises <= 21
        assert state.heater.shortest_high >= 0.098 and state.heater.shortest_low >= 0.148


@pytest.mark.parametrize("percent", [20, 100])
def test_an_alternating_demand_gives_its_mean_in_one_pulse_a_cycle(percent):
    with Bench(CYCLE_MS1=1000, MIN_ON_MS1=50, MIN_OFF_MS1=50) as bench:
        host = Host(bench).greet()
        start = bench.do("forget").time
        for _ in range(150):
            host.ask(Kind.DRIVE, value=100 * percent)
            bench.run(0.07)
            host.ask(Kind.IDLE)
            state = bench.run(0.07)
        span = state.time - start
        assert 100 * state.heater.high_for / span == pytest.approx(percent / 2, rel=0.04)
        assert state.heater.rises <= span + 1 and state.heater.shortest_high >= 0.048


@pytest.mark.parametrize("restart", ["reset", "state"], ids=["the board restarts", "only the agent does"])
def test_a_relay_rests_after_a_restart(restart):
    with Bench(CYCLE_MS1=2000, MIN_ON_MS1=500, MIN_OFF_MS1=1500) as bench:
        host = Host(bench).greet()
        assert host.drive(2, 100).heater.is_high
        bench.do("forget")
        bench.do(restart)
        heater = host.greet().drive(2, 100).heater
        assert heater.is_high and heater.rises == 1 and heater.shortest_low >= 1.49


def test_replays_and_garble_do_not_put_off_the_cut(bench, host):
    request = host.request(Kind.DRIVE, value=FULL_DUTY)
    sent_at = bench.state().time
    host.deliver(request)
    noise = random.Random(1)
    while bench.state().time < sent_at + 3.2:  # at the full rate of the line
        bench.do("send", (request.encode() * 20 + noise.randbytes(600)).hex())
        state = bench.run(0.1)
    assert state.is_all_off and 2.8 < state.heater.changed_at - sent_at <= 3
    assert state.watchdog_resets == 0


@pytest.mark.parametrize("resets", [False, True])
def test_full_power_for_ever_stays_under_the_limit(bench, resets):
    state = demand_full_power(bench, 45 if resets else 15, resets)
    assert 75 < state.peaks[0] <= 80
    assert state.heater.rises >= 3 if resets else state.heater.rises == 1 and state.is_all_off


def test_the_contactor_stops_a_stuck_relay(bench, host):
    bench.plant(gain=160, lag=40)
    bench.temperature(70)
    bench.do("rig", 1, "stuck")
    state = host.drive(6, 0)
    assert state.is_all_off and 80 < state.peaks[0] < 81.5
    assert host.channel().latches == Latch.HOT


@pytest.mark.parametrize(("interrupts", "wiped", "within"), [(1, 0, 0.11), (1, 1, 0.11), (0, 0, 0.27)])
def test_the_watchdog_resets_a_hung_board_to_off(bench, host, interrupts, wiped, within):
    bench.do("wipe-cause", wiped)  # as some bootloaders do
    host.drive(0.5, 60)
    hung_at = bench.do("hang", interrupts).time
    state = bench.run(1)
    assert state.watchdog_resets == 1 and state.is_all_off
    assert max(state.heater.changed_at, state.contactor.changed_at) - hung_at < within
    bench.do("power-cycle")
    assert host.greet().channel().latches == Latch.WATCHDOG
    assert host.drive(0.2, 100).is_all_off


@pytest.mark.parametrize("restart", ["reset", "power-cycle"])
def test_only_a_reset_command_clears_a_latch(bench, host, restart):
    host.drive(0.2, 100)
    assert bench.do(restart).is_all_off
    assert not host.greet().channel().latches
    bench.temperature(85)
    bench.run(0.7)
    bench.temperature(20)
    for _ in range(2):
        bench.do(restart)
        assert host.greet().drive(0.2, 100).is_all_off and host.channel().latches == Latch.HOT
    host.ask(Kind.RESET)
    bench.do(restart)
    assert host.greet().drive(0.2, 100).heater.is_high


def test_a_latch_outlasts_a_reset_that_comes_before_it_is_stored(bench, host):
    bench.do("send", host.request(Kind.TRIP).encode().hex())
    bench.run(0.008)
    bench.do("reset")
    assert host.greet().channel().latches == Latch.HOST
