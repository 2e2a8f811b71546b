"""`python -m tests.support.run_example CONFIG SECONDS` runs a config's one loop on its device, with no clock.

It prints the first and last readings, the largest size of each signal, and the loop's modes, as JSON.
"""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

from heatloop_edge.agent.config import load_config
from heatloop_edge.devices import build_device
from heatloop_edge.loop import LoopSettings, Ports
from tests.support.rigs import Rig


def run(path, seconds):
    (config,) = load_config(path).loops.values()
    device = build_device(config, {}, config.period)
    device.open()
    plant = SimpleNamespace(model=device, step=lambda input: device.write(input, {}))
    table = config.model_dump(include=set(LoopSettings.model_fields), exclude_unset=True)
    rig = Rig(plant, ports=Ports(device.input_unit, device.signals), **table)
    rows = []

    def sense():
        reading = device.read(rig.now)
        rows.append({"value": reading.value, **reading.signals})
        return reading

    rig.sense = sense
    samples = rig.run(seconds)
    peaks = {name: max(abs(row[name]) for row in rows) for name in rows[0]}
    return {
        "first": rows[0],
        "last": rows[-1],
        "peaks": peaks,
        "modes": sorted({each.mode for each in samples}),
    }


if __name__ == "__main__":
    print(json.dumps(run(Path(sys.argv[1]), float(sys.argv[2]))))
