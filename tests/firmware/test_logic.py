"""The firmware's logic, built for this machine with the address and undefined-behaviour sanitizers."""

import re
import subprocess

import pytest

from tests.support.simavr import FIRMWARE, TESTS, compile_for_host

UNITS = re.findall(r"^TEST\((\w+)\)", (TESTS / "host" / "units.c").read_text(), re.MULTILINE)
SANITIZERS = "-fsanitize=address,undefined,float-cast-overflow,float-divide-by-zero"


def run(name, *words, **env):
    sources = [*sorted(FIRMWARE.glob("core/*.c")), TESTS / "host" / "fake.c", TESTS / "host" / f"{name}.c"]
    flags = ["-g", "-O1", SANITIZERS, "-fno-sanitize-recover=all", f"-I{FIRMWARE / 'core'}"]
    # Nothing here allocates, and the leak check needs ptrace, which containers may lack.
    env["ASAN_OPTIONS"] = "detect_leaks=0"
    program = compile_for_host(name, *flags, *sources)
    done = subprocess.run([program, *words], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("unit", UNITS)
def test_unit(unit):
    run("units", UNIT=unit)


@pytest.mark.parametrize("seed", ["1", "2", "3"])
def test_fuzz(seed):
    run("fuzz", seed, "20000")
