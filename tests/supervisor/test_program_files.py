import json

import pytest

from heatloop.program_files import read_program
from heatloop_edge.errors import InputError

HEADER = "Segment,Rate (C/h),Target (C),Hold (min)\n"


@pytest.fixture
def read(tmp_path):
    def read(name, text, notes=None):
        (tmp_path / name).write_text(text, encoding="utf-8")
        program = read_program(tmp_path / name, [] if notes is None else notes)
        return program.unit, [step.model_dump(exclude_defaults=True) for step in program.steps]

    return read


def profile(points, **more):
    return json.dumps({"type": "profile", "name": "cure", "data": points} | more)


def test_a_kiln_profile_is_in_seconds_and_fahrenheit(read):
    points = [[0, 68], [900, 122], [1500, 122], [3000, 167], [4800, 167]]
    steps = [{"target": 122, "ramp": 900, "soak": 600}, {"target": 167, "ramp": 1500, "soak": 1800}]
    assert read("cure.json", profile(points), notes := []) == ("F", steps)
    assert "°F" in notes[0]
    assert read("cure.json", profile(points[::-1], temp_units="c"), notes := []) == ("C", steps)
    assert not notes


def test_a_kiln_profile_that_starts_with_a_soak_and_jumps(read):
    _, steps = read("cure.json", profile([[0, 200], [60, 200], [90, 200], [90, 300], [100, 300]]))
    assert steps == [{"target": 200, "soak": 90}, {"target": 300, "soak": 10}]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "1,120,50,10\n2,60,75,30\n",
        HEADER + "#1,120,50,10 min\n#N/A,60,75,30 min\n",
        "Drying\n\nTemp °C;Soak [h:mm];Ramp K/min\n50,0;0:10;2\n;;\n75;0:30;1\nCheck the vent\n",
        "Segment,Rate,Target,Hold\n,°C/h,°C,min\n1,120,50,10\n2,60,75,30\n",
        HEADER + "-,-,-,-\n1,120,50,10\n2,60,75,30\n",
        "Ramp to (°C)\tRate (°C per hour)\tDwell (s)\n50 °C\t120\t600\n75 °C\t-60\t1,800.0\n",
    ],
)
def test_segment_table(read, text):
    steps = [
        {"target": 50, "rate_per_hour": 120, "soak": 600},
        {"target": 75, "rate_per_hour": 60, "soak": 1800},
    ]
    assert read("dry.csv", text) == ("C", steps)


def test_a_blank_hold_column_is_remarked_on(read):
    _, steps = read("dry.csv", HEADER + "1,120,50,\n", notes := [])
    assert steps == [{"target": 50, "rate_per_hour": 120}]
    assert notes == ["'Hold (min)' is blank in every row, so no segment soaks"]


def test_segments_at_full_speed_or_with_a_ramp_time(read):
    assert read("a.csv", "Rate (F/hr),Temp (F),Hold (hh:mm)\nFULL,950,1:30\n9999,700,\n") == (
        "F",
        [{"target": 950, "soak": 5400}, {"target": 700}],
    )
    assert read("a.csv", "Ramp (min),Target (C)\n15,80\n") == ("C", [{"target": 80, "ramp": 900}])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "Rate,Target,Hold\n1,2,3", "3 things .*°C or °F.*'Rate' needs.*'Hold' needs"),
        ("a.csv", "Rate (F/h),Target (C)\n1,2", "either °C or °F"),
        ("a.csv", HEADER + "1,120,122 °F,10", "line 2: '122 °F' is not a number for 'Target"),
        ("a.csv", HEADER + "1,120,1.220,10", "line 2: write '1.220' without a thousands mark"),
        ("a.csv", HEADER + "1,120,50,5,10", "line 2 has more cells"),
        ("a.csv", HEADER + "1,120,50,10\nTotal,,,10", "line 3: '' is not a number"),
        ("a.csv", "Target (C),Hold (h:mm)\n50,1.30", "'1.30' is not written as"),
        ("a.csv", HEADER + "1,120,50,1 h", "'1 h' is not a number for 'Hold"),
        ("a.csv", HEADER + "# 1,120,50,10", "a comment or a segment"),
        ("a.csv", HEADER + ",,°F,\n1,120,50,10", "either °C or °F"),
        ("a.csv", HEADER + ",C/h,°F,min\n1,120,50,10", "either °C or °F"),
        ("a.csv", HEADER + ",C/h,°C,h\n1,120,50,10", "'Hold .min. h' needs one unit of time"),
        ("a.csv", HEADER, "no segment"),
        ("a.csv", "time,heater,temp\n0,0,20", "no table of segments"),
        ("a.json", profile([[0, 68], [0, 100]]), "same time"),
        ("a.json", profile([[0, 68], [60]]), "data"),
        ("a.toml", 'unit = "C"\nsteps =\xa0[{ target = 50 }]', "line 2, column 8 has a no-break space"),
        ("a.toml", "unit = “C”", "line 1, column 8 has a left double quotation mark"),
        ("a.json", '{"unit":\u200b"C"}', "line 1, column 9 has a zero width space"),
    ],
)
def test_refusals(read, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(name, text)
