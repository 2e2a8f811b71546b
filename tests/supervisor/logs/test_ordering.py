import random

import pytest

from tests.support.log_files import HEADER, INPUT, TIME, assert_refused, assert_run, has_note, read, text

ROWS = text("").splitlines()


def joined(rows):
    return "\n".join([HEADER, *rows]) + "\n"


@pytest.mark.parametrize(
    "rows",
    [
        ROWS[::-1],
        random.Random(1).sample(ROWS, len(ROWS)),
        ROWS[30:] + ROWS[:30],
        ROWS[:40] + ROWS[20:],
        ROWS[:10] + ROWS[11:30] + ROWS[10:11] + ROWS[30:],
        [*ROWS[:10], "20,0,21", *ROWS[10:]],
        [row for row in ROWS for _ in range(2)],
        ["-1700000000,0,21", *ROWS],
    ],
    ids=[
        "reversed",
        "shuffled",
        "swapped",
        "overlap",
        "late row",
        "step at one time",
        "doubled",
        "unset clock",
    ],
)
def test_orders(rows):
    assert_run(joined(rows))


def test_two_runs_are_not_woven_together():
    content = joined(ROWS + [f"{t},7,30" for t in TIME])
    assert_refused(content, "goes back by 118 s on line 62.*--lines :61 or --lines 62:")
    assert_run(content, lines=":61")
    assert_refused(joined([f"{t + 5000},7,30" for t in TIME] + ROWS), "goes back")
    assert_refused(content, "FIRST:LAST", lines="7")
    assert_refused(content, "fewer than 2 rows", lines="900:")


def test_coarse_stamps_are_spread():
    log = read(text(row=lambda n, u, y, **_: f"{(n + 1) // 4},{u},{y}"))
    assert log.time == pytest.approx(TIME / 8)


def test_rounded_time_is_refused():
    assert_refused(text(row=lambda n, u, y, **_: f"1.6829{n // 20}E+18,{u},{y}"), "share each time.*--period")


def test_input_logged_on_change_is_held():
    assert_run(text(row=lambda t, u, y, **_: f"{t},{u if t in (0, 20, 80) else ''},{y}"))


def test_change_between_readings_keeps_its_time():
    log = read(joined(["0,0,20", "10,,20", "12,50,", "20,,25", "30,,28"]))
    assert [log.time.tolist(), log.input.tolist()] == [[0, 10, 12, 20, 30], [0, 0, 50, 50, 50]]
    assert log.output[2] == 21


def test_input_before_fills_the_rows_before_the_first_input():
    content = text(row=lambda t, u, y, **_: f"{t},{u if t >= 20 else ''},{y}")
    assert read(content).input.tolist() == INPUT[10:].tolist()
    assert assert_run(content, input_before=0).input_before == 0


def test_gaps_are_kept_and_reported():
    log = read(joined(ROWS[:20] + ROWS[40:]))
    assert log.time[-1] == TIME[-1]
    assert has_note(log, "1 gap in time, the longest of 42 s before line 22")
