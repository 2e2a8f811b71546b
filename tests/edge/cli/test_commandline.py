import os
import subprocess
import sys

import pytest


def test_a_negative_number_may_have_an_exponent(cli):
    assert cli("discretize", "--gain", "-1e-6", "--lag", 10, "--period", 1, "--json").json["b"][1] < 0


@pytest.mark.slow
def test_a_terminal_with_no_degree_sign_still_gets_the_result():
    words = ["analyze", "--plant", "oven", "--period", "5", "--kp", "10", "--ti", "400"]
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    ran = subprocess.run([sys.executable, "-m", "heatloop", *words], env=env, capture_output=True, text=True)
    assert (ran.returncode, "phase margin" in ran.stdout) == (0, True)
