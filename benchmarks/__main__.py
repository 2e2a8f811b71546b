"""Runs every benchmark, or those named: `python -m benchmarks tuning speed`."""

import pkgutil
import subprocess
import sys
from pathlib import Path

modules = pkgutil.iter_modules([str(Path(__file__).parent)])
known = [module.name.removeprefix("bench_") for module in modules if module.name.startswith("bench_")]
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"no benchmark {min(unknown)}: choose from {', '.join(known)}")
# A process each, so that none inherits another's memory or threads.
failed = [
    name
    for name in sys.argv[1:] or known
    if subprocess.call([sys.executable, "-m", f"benchmarks.bench_{name}"])
]
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
