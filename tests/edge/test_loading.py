"""The garbage collector around imports. Freezing lasts, so each case has a process of its own."""

import subprocess
import sys

import pytest

LOAD = "with loading():\n    import decimal"
CONVERT = "sys.argv[1:] = ['convert']\n"


@pytest.mark.parametrize(
    ("code", "is_frozen", "is_enabled"),
    [
        (LOAD, True, True),
        ("with loading():\n    import sys", False, True),
        (f"gc.disable()\n{LOAD}", True, False),
        (f"{CONVERT}main()", True, True),
        ("main(['convert'])", False, True),
    ],
    ids=["an import", "nothing new", "a collector that was off", "a refused command", "another's process"],
)
def test_only_imports_in_a_process_of_its_own_are_frozen(code, is_frozen, is_enabled):
    head = "import gc, sys\nfrom heatloop.cli.main import main\nfrom heatloop_edge.loading import loading"
    tail = "print(gc.get_freeze_count() > before, gc.isenabled())"
    script = f"{head}\nbefore = gc.get_freeze_count()\n{code}\n{tail}"
    said = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert said.split() == [str(is_frozen), str(is_enabled)]
