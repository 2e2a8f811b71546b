"""How long `heatloop --help` takes."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.speed.results import Row


def seconds(*command):
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def help_text():
    heatloop = Path(sys.executable).with_name("heatloop")
    pairs = [
        (seconds(heatloop, "--help"), seconds(sys.executable, "-c", "import pydantic")) for _ in range(21)
    ]
    ours, theirs = (1000 * statistics.median(each) for each in zip(*pairs, strict=True))
    yield Row(
        "`heatloop --help`",
        f"{ours:.0f} ms: {ours / theirs:.2f} times",
        f'`python -c "import pydantic"`: {theirs:.0f} ms',
        "at most 3 times",
        ours <= 3 * theirs,
    )
