"""The measured logs against their reference fits, and each model run on its plant's other logs."""

import argparse
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.table import print_table
from heatloop.identify import identify, validate
from heatloop.logs import Log, read_log
from tests.support.plant_logs import MEASURED, PREDICTION_TARGETS

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "logs"
SAME_PLANT = (
    ("tclab_nd_sine.csv", "tclab_nd_step.csv"),
    ("kiln_dental_fit.csv", "kiln_dental_validate.csv"),
    ("reflow_pulse_100C.log", "reflow_pulse_200C.log", "reflow_closed_loop.log"),
    ("incubator_calibration.csv", "incubator_lid_opening.csv"),
)


def against_references(logs: Mapping[str, Log]) -> None:
    rows = []
    for name, (_, *references) in MEASURED.items():
        row: list[object] = [name]
        for model, reference in zip(("fopdt", "sopdt"), references, strict=True):
            rmse = identify(logs[name], model).fit.rmse
            row += [rmse, reference and f"{rmse / reference:.3f}"]
        start = time.process_time()
        auto = identify(logs[name])
        row += [auto.structure, auto.fit.rmse, f"{time.process_time() - start:.2f}"]
        warnings = ", ".join(each.code for each in auto.warnings) or None
        rows.append([*row, "yes" if auto.good_enough else "no", warnings])
    header = ("log", "fopdt", "ratio", "sopdt", "ratio", "auto picks", "RMSE", "time, s")
    print_table("RMSE in K, and its ratio to the reference", (*header, "good enough", "warnings"), rows)


def predictions(logs: Mapping[str, Log]) -> None:
    rows = []
    for group in SAME_PLANT:
        for fitted in group:
            models = [identify(logs[fitted], name).model for name in ("thermal", "sopdt")]
            for other in group:
                errors = [validate(model, logs[other]).fit.rmse for model in models]
                rows.append([fitted, other, *errors, PREDICTION_TARGETS.get((fitted, other))])
    header = ("fitted to", "run on", "thermal", "sopdt", "target for thermal")
    print_table("RMSE in K with no parameter refitted", header, rows)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    folder = parser.parse_args(argv).folder
    if not folder.is_dir():
        print(f"\nThe measured logs are not in {folder}: skipped.")
        return
    logs = {name: read_log(folder / name, **options) for name, (options, _, _) in MEASURED.items()}
    predictions(logs)
    against_references(logs)


if __name__ == "__main__":
    main()
