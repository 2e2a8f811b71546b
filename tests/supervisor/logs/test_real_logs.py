import pytest

from heatloop.logs import read_log
from heatloop_edge.errors import InputError
from tests.support.services import shared_log

NUMBERS = (1, 2, 3)
TCLAB = ("Time", "Q1", "T1")
REFLOW = ("Time (ms)", "PWM controller (percent)", "Oven temperature (C)")
INCUBATOR = ("time", "heater_on", "average_temperature")
EVAPORATOR = ("Time Stamp", "Power Supply 2 Output", "Source 2 Temperature")
UNCLEAR = ("kiln_dental_fit.csv", "kiln_dental_validate.csv", "kettle_12l.log")


@pytest.mark.parametrize(
    ("name", "columns", "rows", "duration", "first_output"),
    [
        ("airheater_haugen.txt", NUMBERS, 2359, 235.8, 22.84),
        ("tclab_nd_sine.csv", TCLAB, 901, 900.01, 22.2),
        ("tclab_nd_step.csv", TCLAB, 901, 900.02, 22.84),
        ("tclab_apm_steps_kelvin.xlsx", NUMBERS, 571, 572.14, 26.38),
        ("daisy_lamp_plate.dat", NUMBERS, 801, 1600, 129.32),
        ("daisy_hair_dryer.mat", (None, "X", "y"), 1000, 79.92, 4.77),
        ("reflow_pulse_100C.log", REFLOW, 1441, 720, 22.25),
        ("reflow_pulse_200C.log", REFLOW, 1441, 720, 25.25),
        ("reflow_closed_loop.log", REFLOW, 1441, 720, 23.25),
        ("kiln_dental_fit.csv", NUMBERS, 1379, 1378, 195.96),
        ("kiln_dental_validate.csv", NUMBERS, 1363, 1362, 289.79),
        ("incubator_calibration.csv", INCUBATOR, 2216, 6659.29, 23.69),
        ("incubator_lid_opening.csv", INCUBATOR, 467, 1398.24, 24.91),
        ("building_armadillo.csv", ("Time", "P_hea", "T_int"), 233, 417600, 26.7),
        ("kettle_12l.log", (1, 7, 3), 10281, 4994.86, 20.8),
        ("evaporator_closed_loop.csv", EVAPORATOR, 3119, 3134.95, 27.09),
        ("klipper_heattest.txt", (None, None, None), 3963, 1188.6, 27),
    ],
)
@pytest.mark.slow
def test_reads_with_its_columns_and_without(name, columns, rows, duration, first_output):
    path, period = shared_log(name), 0.08 if name.endswith(".mat") else None
    log = read_log(path, time=columns[0], input=columns[1], output=columns[2], period=period)
    assert (len(log.time), log.time[-1], log.output[0]) == pytest.approx(
        (rows, duration, first_output), abs=0.01
    )
    if name in UNCLEAR:
        with pytest.raises(InputError, match="--input"):
            read_log(path)
    else:
        assert read_log(path, period=period).notes == log.notes
