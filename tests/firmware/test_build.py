import pytest

from tests.support.simavr import make, workshop


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"LIMT1": 60}, "LIMT1 is not a setting"),
        ({"LIMIT1": "060"}, "LIMIT1 must be a whole number"),
        ({"LIMIT1": ""}, "LIMIT1 must be a whole number"),
        ({"LIMIT1": 130, "SENSOR1": "tmp36"}, "LIMIT1 is more than SENSOR1 can read"),
        ({"SENSOR1": "pt100"}, "SENSOR1 must be one of"),
        ({"OUTPUT2": "pwm"}, "OUTPUT2 needs a SENSOR2"),
        ({"SILENCE_MS": 68536}, "SILENCE_MS must be from 1000 to 30000"),
        ({"MIN_ON_MS1": 9600}, "must fit in CYCLE_MS1"),
        ({"SENSOR1": "current", "SHUNT_OHMS1": 250}, "SHUNT_OHMS1 is too large"),
        ({"BOARD_ID": "seventeen-letters"}, "BOARD_ID must be"),
    ],
)
def test_a_wrong_setting_stops_the_build(settings, cause):
    done = make(**settings)
    assert done.returncode != 0 and cause in done.stderr


def test_a_file_of_settings(tmp_path):
    board = tmp_path / "kiln.mk"
    board.write_text("BOARD_ID = kiln\nSENSOR1 = max31855\nLIMIT1 = 1250  # cone 8\n")
    assert "hard limit 1250" in make(BOARD=board).stdout
    assert b"kiln\0" in (workshop() / "build" / "heatloop.elf").read_bytes()
    board.write_text("LIMIT_1 = 60\n")
    assert "LIMIT_1 is not a setting" in make(BOARD=board).stderr


def test_flash_hands_the_image_to_avrdude(tmp_path):
    done = make("--dry-run", "flash", PORT=tmp_path / "uno")
    assert f"avrdude -p atmega328p -c arduino -P {tmp_path}/uno -b 115200 -U flash:w:" in done.stdout
