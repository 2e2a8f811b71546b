"""The built firmware in simavr: its size, how fast it cuts, and how hot a wild host gets the plant."""

import subprocess
import tempfile

from benchmarks.table import print_table
from tests.support.firmware_rigs import controlled_by_agent, demand_full_power, hold_setpoint, time_to_cut
from tests.support.simavr import Bench, Host, image

RAM = 2048


def size():
    both = {"SENSOR1": "max31855", "SENSOR2": "max31865", "OUTPUT1": "pwm", "OUTPUT2": "relay"}
    report = subprocess.run(["avr-size", image(**both)], capture_output=True, text=True, check=True).stdout
    code, data, zeroed = map(int, report.splitlines()[1].split()[:3])
    with Bench(**both) as bench:
        state = Host(bench).greet().drive(3, 40, 60, resets=True)
    return [
        ("Flash", code + data, 32768),
        ("Static RAM", data + zeroed, RAM),
        ("RAM with the deepest stack seen", RAM - state.untouched_ram, RAM),
    ]


def with_agent():
    with (
        tempfile.TemporaryDirectory() as folder,
        Bench(OUTPUT1="pwm") as bench,
        controlled_by_agent(bench, folder) as agent,
    ):
        return [
            ("Worst true error over 10 s at the setpoint, K", hold_setpoint(bench)),
            ("From kill -9 until heater and contactor are off, s", time_to_cut(bench, agent.kill)),
        ]


def cut_after(command, is_host_alive=False):
    with Bench(OUTPUT1="pwm") as bench:
        host = Host(bench).greet()
        host.drive(0.01, 100)
        start = bench.do(command).time
        end = host.drive(4, 100) if is_host_alive else bench.run(4)
    assert end.is_all_off
    return end.heater.changed_at - start


def peaks(lookahead):
    for resets in (False, True):
        with Bench(OUTPUT1="pwm", LOOKAHEAD_MS1=lookahead) as bench:
            state = demand_full_power(bench, 300 if resets else 30, resets)
        yield lookahead / 1000, "yes" if resets else "no", state.heater.rises, f"{state.peaks[0]:.1f}"


def peak_with_restarts():
    """A restart makes the board forget how early it had to trip."""
    with Bench(OUTPUT1="pwm") as bench:
        state = demand_full_power(bench, 15, resets=False)
        while state.time < 120:
            if state.is_all_off:
                bench.do("reset")
                host = Host(bench).greet()
            state = host.drive(1, 100, resets=True)
    return 3, "yes, and restarts the board", state.heater.rises, f"{state.peaks[0]:.1f}"


def main():
    print_table("Size", ["", "Bytes", "Of"], size())
    print_table("With the agent", ["", "Measured"], with_agent())
    cuts = [
        ("The host falls silent", cut_after("state")),
        ("The sensor's circuit opens", cut_after("rig 1 fault open", is_host_alive=True)),
        ("The reading jumps past the limit", cut_after("rig 1 temperature 90", is_host_alive=True)),
        ("The main loop hangs", cut_after("hang 1")),
        ("It hangs with interrupts off", cut_after("hang 0")),
    ]
    print_table("Time to cut", ["Fault", "Heater pin low after, s"], cuts)
    header = ["Lookahead, s", "Host sends resets", "Times switched on", "Peak true temperature, °C"]
    print_table(
        "Full power against a limit of 80 °C", header, [*peaks(3000), peak_with_restarts(), *peaks(0)]
    )


if __name__ == "__main__":
    main()
