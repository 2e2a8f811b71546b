"""The measured logs against their reference fits, and each pair of runs validated on the other."""

import time
from itertools import permutations
from pathlib import Path

from benchmarks.table import print_table
from heatloop.identify import identify, validate
from heatloop.logs import read_log
from tests.support.plant_logs import MEASURED

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "logs"
SAME_PLANT = (
    ("tclab_nd_sine.csv", "tclab_nd_step.csv"),
    ("kiln_dental_fit.csv", "kiln_dental_validate.csv"),
    ("reflow_pulse_100C.log", "reflow_pulse_200C.log", "reflow_closed_loop.log"),
    ("incubator_calibration.csv", "incubator_lid_opening.csv"),
)


def main() -> None:
    if not FOLDER.is_dir():
        print("\nThe measured logs are not in ../shared/logs: skipped.")
        return
    logs = {name: read_log(FOLDER / name, **options) for name, (options, _, _) in MEASURED.items()}
    two_lags = {name: identify(log, "sopdt") for name, log in logs.items()}
    rows = []
    for name, (_, *references) in MEASURED.items():
        errors = identify(logs[name], "fopdt").fit.rmse, two_lags[name].fit.rmse
        row: list[object] = [name]
        for rmse, reference in zip(errors, references, strict=True):
            row += [rmse, reference and f"{rmse / reference:.3f}"]
        start = time.process_time()
        auto = identify(logs[name])
        warnings = ", ".join(each.code for each in auto.warnings) or None
        rows.append([*row, auto.structure, auto.fit.rmse, f"{time.process_time() - start:.2f}", warnings])
    header = ("log", "fopdt", "ratio", "sopdt", "ratio", "auto picks", "RMSE", "time, s", "warnings")
    print_table("RMSE in K, and its ratio to the reference (target: at most 1.02)", header, rows)
    rows = []
    for fitted, other in (pair for group in SAME_PLANT for pair in permutations(group, 2)):
        fit = validate(two_lags[fitted].model, logs[other]).fit
        rows.append([fitted, other, fit.rmse, f"{fit.percent:.0f}", two_lags[other].fit.rmse])
    print_table(
        "Cross-validation of sopdt", ("fitted to", "tried on", "RMSE", "fit, %", "its own RMSE"), rows
    )


if __name__ == "__main__":
    main()
