"""Awkward small logs and models through the command line, against the right values in their expected.json."""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.table import print_table

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "cases"
TOLERANCE = 0.05  # of each right value
Result = tuple[str, bool]


def heatloop(*words: object) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "heatloop", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)


def _compared(found: dict[str, float], right: dict[str, float]) -> Result:
    text = ", ".join(f"{name} {found[name]:.4g} ({value:g})" for name, value in right.items())
    return text, all(math.isclose(found[name], value, rel_tol=TOLERANCE) for name, value in right.items())


def fitted(path: Path, case: dict[str, Any]) -> Result:
    """A refusal may ask for the flag in `may_ask`, and then gets it."""
    words, asked = ["identify", path, "--json", *case.get("flags", ())], ""
    done = heatloop(*words)
    if done.returncode and (flag := case.get("may_ask")) and flag[0] in done.stderr.splitlines()[-1]:
        done, asked = heatloop(*words, *flag), f"asks for {flag[0]}; "
    if done.returncode:
        return done.stderr.splitlines()[-1], False
    model = json.loads(done.stdout)["model"]
    found = {"gain": model["gain"], "lag": max(model["lags"], default=math.inf), "delay": model["delay"]}
    text, is_right = _compared(found, {name: case[name] for name in found if name in case})
    return asked + text, is_right


def _tuned(path: Path) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        heatloop("identify", path, "--save", saved := Path(folder, "model.json"))
        done = heatloop("tune", "--model-file", saved, "--period", 1, "--json")
    return _compared(json.loads(done.stdout)["controller"], {"kp": 0.01924, "ti": 14.56, "td": 2.174})


def _warned(path: Path) -> Result:
    lines = heatloop("tune", "--model-file", path, "--period", 1).stderr.splitlines()
    return next(((line, True) for line in lines if "not good enough" in line), ("no warning", False))


def _refused(path: Path) -> Result:
    done = heatloop("identify", path)
    cause = done.stderr.splitlines()[-1].removeprefix("heatloop: ").partition(":")[0]
    return cause, done.returncode == 2 and "has not answered yet" in cause


# expected.json gives these right answers in words.
IN_WORDS: dict[str, Callable[[Path], Result]] = {
    "pwm-fraction.csv": _tuned,
    "not-good-enough.model.json": _warned,
    "warm-up-from-cold.csv": lambda path: fitted(path, {"gain": 4.7, "lag": 6200}),
    "not-yet-moved.csv": _refused,
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    folder = parser.parse_args(argv).folder
    if not (folder / "expected.json").is_file():
        print(f"\n{folder} holds no expected.json: skipped.")
        return
    cases = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    results = [(name, fitted(folder / name, case)) for name, case in cases.items() if "gain" in case]
    results += [(name, check(folder / name)) for name, check in IN_WORDS.items() if name in cases]
    rows = [(name, text, "yes" if is_right else "NO") for name, (text, is_right) in results]
    print_table("Awkward files", ("file", "found (right value)", f"right within {TOLERANCE:.0%}"), rows)


if __name__ == "__main__":
    main()
