"""Each `bench_*` module prints its figures beside their baselines. `python -m benchmarks` runs them all."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
