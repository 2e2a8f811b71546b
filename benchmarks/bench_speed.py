"""The speed table: each figure beside its baseline from the same run. Arguments pick rows."""

import os
import sys
import traceback

from benchmarks.speed import api, backlog, edge, fleet, pid, startup, storage, trend
from benchmarks.speed.results import Row
from benchmarks.table import print_table

MEASUREMENTS = {
    "lateness": edge.lateness,
    "pid": pid.step,
    "footprint": edge.footprint,
    "command": edge.command_latency,
    "backlog": backlog.backlog,
    "fleet": fleet.live_fleet,
    "trend": trend.long_trend,
    "help": startup.help_text,
    "api": api.response_times,
    "storage": storage.costs,
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - MEASUREMENTS.keys():
        sys.exit(f"no measurement {min(unknown)}: choose from {', '.join(MEASUREMENTS)}")
    rows, details, failed = [], [], []
    for name, measure in MEASUREMENTS.items():
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        print(f"measuring {name}", file=sys.stderr)
        try:
            results = list(measure())
        except Exception:  # the other measurements take minutes, and are still worth printing
            traceback.print_exc()
            failed.append(name)
            continue
        for result in results:
            if isinstance(result, Row):
                print(f"  {result[1]}", file=sys.stderr)
                rows.append([*result[:-1], "yes" if result.holds else "**no**", f"{os.getloadavg()[0]:.1f}"])
            else:
                details.append(result)
    if rows:
        header = ["What", "Measured", "Baseline in the same run", "Target", "Holds", "Load"]
        print_table("Targets", header, rows)
    for table in details:
        print_table(*table)
    if failed:
        sys.exit(f"not measured: {', '.join(failed)}")


if __name__ == "__main__":
    main()
