"""Logs of known plants, made with the edge's sampled models, and the measured logs' reference fits."""

import numpy as np
from scipy.signal import lfilter

from heatloop.analysis import sampled_polynomials
from heatloop.identify.linear.descent import descend
from heatloop.identify.linear.projection import CandidateFit, SignalPath
from heatloop.identify.linear.runs import Run
from heatloop.identify.linear.structures import coordinates
from heatloop.logs import Log
from heatloop_edge.dynamics import SampledModel
from heatloop_edge.protocol.models import PlantModel

_NUMBERED = {"time": "1", "input": "2", "output": "3"}
_TCLAB = {"time": "Time", "input": "Q1", "output": "T1"}
_REFLOW = {"time": "Time (ms)", "input": "PWM controller (percent)", "output": "Oven temperature (C)"}
_INCUBATOR = {"time": "time", "input": "heater_on", "output": "average_temperature"}
_EVAPORATOR = {"time": "Time Stamp", "input": "Power Supply 2 Output", "output": "Source 2 Temperature"}

# How to read each, and the reference RMSE of one lag and of two.
MEASURED = {
    "airheater_haugen.txt": (_NUMBERED, 0.1024, 0.1008),
    "tclab_nd_sine.csv": (_TCLAB, 0.2968, 0.1531),
    "tclab_nd_step.csv": (_TCLAB | {"input_before": 0}, None, None),
    "tclab_apm_steps_kelvin.xlsx": (_NUMBERED, 0.3748, 0.2631),
    "daisy_lamp_plate.dat": (_NUMBERED, 4.795, 4.795),
    "daisy_hair_dryer.mat": ({"input": "X", "output": "y", "period": 0.08}, 0.1237, 0.09357),
    "reflow_pulse_100C.log": (_REFLOW, 2.603, 1.472),
    "reflow_pulse_200C.log": (_REFLOW, 4.343, 3.23),
    "reflow_closed_loop.log": (_REFLOW, 9.927, 4.948),
    "kiln_dental_fit.csv": (_NUMBERED, 12.34, 10.26),
    "kiln_dental_validate.csv": (_NUMBERED, 5.967, 3.124),
    "incubator_calibration.csv": (_INCUBATOR, 0.2706, 0.2474),
    "incubator_lid_opening.csv": (_INCUBATOR, 2.111, 1.645),
    "building_armadillo.csv": ({"time": "Time", "input": "P_hea", "output": "T_int"}, 0.6016, 0.5977),
    "kettle_12l.log": ({"time": "1", "input": "7", "output": "3"}, 0.5072, 0.136),
    "evaporator_closed_loop.csv": (_EVAPORATOR, 2.077, 1.634),
    "klipper_heattest.txt": ({}, None, None),
}
# K RMS, for the thermal model of the first log when it is run from rest on the second.
PREDICTION_TARGETS = {
    ("reflow_pulse_200C.log", "reflow_pulse_200C.log"): 3,
    ("reflow_pulse_200C.log", "reflow_pulse_100C.log"): 10,
    ("reflow_pulse_200C.log", "reflow_closed_loop.log"): 15,
}


def held(levels, rows):
    """Each level for this many rows."""
    return np.repeat(np.asarray(levels, float), rows)


def prbs(rows, hold, seed=0, low=30.0, high=70.0):
    return held(np.random.default_rng(seed).choice([low, high], rows // hold + 1), hold)[:rows]


def coloured(rng, rows, size, memory=0.0):
    """First-order noise with this standard deviation; `memory` is its correlation from row to row."""
    return size * np.sqrt(1 - memory**2) * lfilter([1], [1, -memory], rng.normal(size=rows + 500))[500:]


def response(model, input, period=1.0):
    """From rest at the first input, without the offset."""
    rest = 0.0 if model.integrators else model.gain * input[0]
    return rest + lfilter(*sampled_polynomials(model, period), input - input[0])


def open_loop(model, input, period=1.0, noise=0.0, memory=0.0, seed=0):
    errors = coloured(np.random.default_rng(seed), len(input), noise, memory)
    output = model.offset + response(model, input, period) + errors
    return Log(period * np.arange(len(input)), input, output, input_unit="%")


def closed_loop(model, setpoint, errors, kp, ti, period=1.0):
    """A PI loop that sees `errors` on its sensor. `setpoint` is the change from a rest at an input of 50."""
    plant, integral, inputs, outputs = SampledModel(model, period), 0.0, [], []
    for target, error in zip(setpoint.tolist(), errors.tolist(), strict=True):
        outputs.append(plant.output + error)
        integral += (target - outputs[-1]) * period / ti
        inputs.append(kp * (target - outputs[-1] + integral))
        plant.step(inputs[-1])
    return Log(
        period * np.arange(len(inputs)), 50 + np.array(inputs), model.steady_output(50) + np.array(outputs)
    )


def part(log, rows):
    """The rows that a slice, mask or index array picks."""
    return Log(log.time[rows], log.input[rows], log.output[rows], input_unit=log.input_unit)


def random_case(seed):
    """One or two lags and a log with coloured noise, not at rest. Odd seeds are in closed loop."""
    rng = np.random.default_rng(seed)
    slow = float(np.exp(rng.uniform(np.log(15), np.log(120))))
    lags = (slow, slow * rng.uniform(0.1, 0.5))[: 1 + seed // 2 % 2]
    gain = float(rng.choice([1, 1, 1, -1]) * np.exp(rng.uniform(-1.5, 1.5)))
    model = PlantModel(gain=gain, lags=lags, delay=slow * rng.uniform(0.03, 0.5), offset=20)
    rows, skipped = int(slow * rng.uniform(12, 25)), int(3 * slow)
    moves = prbs(rows + skipped, int(slow * rng.uniform(0.7, 2.5)), seed, -10, 10)
    errors = coloured(rng, len(moves), 10 * abs(gain) * rng.uniform(0.02, 0.12), rng.uniform(0.5, 0.97))
    if seed % 2:
        late = model.response_time - slow + 0.5
        log = closed_loop(
            model, gain * moves, errors, min(slow / (2.5 * late), 4) / gain, min(slow, 8 * late)
        )
    else:
        log = Log(np.arange(len(moves)), 50 + moves, 20 + response(model, 50 + moves) + errors)
    return model, part(log, slice(skipped, None))


def covered(model, intervals):
    """For each parameter, whether its interval holds the truth."""
    truth = {"gain": model.gain, "delay": model.delay, "offset": model.offset}
    truth |= {f"lag{number}": lag for number, lag in enumerate(model.lags, 1)}
    return {name: intervals[name][0] <= value <= intervals[name][1] for name, value in truth.items()}


HARD_INPUTS = ("step", "steps", "prbs", "fast prbs", "on/off", "sine", "noise", "pulse")


def hard_case(seed):
    """Any structure and excitation, often with a long delay, missing rows or no rest at the start."""
    rng = np.random.default_rng(seed)
    rows = int(np.exp(rng.uniform(np.log(300), np.log(8000))))
    slow = float(np.exp(rng.uniform(np.log(3), np.log(rows / 8))))
    second = slow * rng.uniform(0.05, 1)
    shapes = [
        {"lags": (slow,)},
        {"lags": (slow, second)},
        {"lags": (slow, second)},
        {"lags": (slow, second, second * rng.uniform(0.3, 1))},
        {"resonance": {"time_constant": slow / 2, "damping": rng.uniform(0.1, 0.8)}},
        {"lags": (slow, second / 2), "lead": slow * rng.choice([-0.5, 2])},
        {"lags": (slow / 2,), "integrators": 1},
    ]
    delay = min(slow * rng.choice([0, 0.1, 0.5, 2, 6]) * rng.uniform(0.5, 1), rows / 6)
    gain = rng.choice([1, -1]) * 10 ** rng.uniform(-3, 2)
    model = PlantModel(
        gain=gain, delay=delay, offset=rng.uniform(0, 300), **shapes[rng.integers(len(shapes))]
    )
    kind, skipped = HARD_INPUTS[seed % len(HARD_INPUTS)], int(rng.choice([0, rows // 5]))
    time = np.arange(rows + skipped)
    since = time - skipped
    input = {
        "step": 30.0 + 40 * (since > rows // 8),
        "steps": rng.uniform(0, 100, 8)[time * 8 // len(time)],
        "prbs": prbs(len(time), int(slow / 2) + 1, seed),
        "fast prbs": prbs(len(time), int(slow / 8) + 1, seed),
        "on/off": 100.0 * (np.sin(time / (slow + delay) * 2) + 0.5 * np.sin(time / rows * 9) > 0),
        "sine": 50 + 20 * np.sin(time / slow) + 20 * np.sin(time / slow * 0.23),
        "noise": 50 + coloured(rng, len(time), 10, 0.8),
        "pulse": 100.0 * ((since > rows // 10) & (since < rows // 10 + 2 * slow)),
    }[kind]
    clean = response(model, input)
    errors = coloured(
        rng, len(time), clean[skipped:].std() * rng.choice([0.003, 0.03, 0.15]), rng.choice([0, 0.8])
    )
    keep = since >= 0
    if rng.random() < 0.4:  # rows are lost only where the input stands still, so the log stays true
        lost = (rng.random(len(time)) < 0.3) | (np.abs(since - rows / 2) < rows / 20)
        keep &= ~lost | (np.diff(input, prepend=np.nan) != 0)
    return model, part(Log(time, input, model.offset + clean + errors), keep)


def rmse_near_truth(model, log):
    """Of a descent that starts at the true plant: what a search that knows nothing should reach."""
    structure, _, shape = coordinates(model)
    return np.sqrt(descend(CandidateFit([Run.of(log)], [SignalPath(structure, shape)])).cost / len(log.time))
