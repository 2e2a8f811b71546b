import numpy as np
import pytest

from heatloop.history import Series
from heatloop_edge.errors import InputError
from tests.support.telemetry import SECOND


def series(timestamps, elapsed, output=None, **extras):
    count = len(timestamps)
    columns = [[round(timestamp * SECOND) for timestamp in timestamps], elapsed, ["auto"] * count]
    return Series.from_columns([*columns, output or [20] * count, range(count), [None] * count], extras)


def test_plant_time_ignores_a_step_of_the_wall_clock():
    assert series([0, 1, 3602, 3603], [5, 6, 7, 8]).seconds().tolist() == [0, 1, 2, 3]


def test_a_restart_lasts_as_long_as_its_timestamps_say_at_the_plant_s_speed():
    accelerated = series([0, 0.1, 0.2, 1.2, 1.3], [7, 8, 9, 0, 1])
    np.testing.assert_allclose(accelerated.seconds(), [0, 1, 2, 12, 13])


def test_a_restart_with_the_clock_set_back_lasts_a_period():
    assert series([0, 2, 2 + 1e-9], [4, 6, 0]).seconds().tolist() == [0, 2, 4]


def test_a_log_bridges_a_bad_reading_and_keeps_its_input():
    log = series(range(4), range(4), [None, 20, None, 22], flow=[1, 2, 3, 4]).to_log(["flow"])
    assert (log.output.tolist(), log.input.tolist()) == ([20, 21, 22], [1, 2, 3])
    assert log.disturbances["flow"].tolist() == [2, 3, 4]
    assert log.notes == ("interpolated 1 missing readings",)


def test_a_log_never_spans_an_outage():
    log = series([0, 1, 2, 500, 501, 502, 503], [0, 1, 2, 0, 1, 2, 3]).to_log()
    assert log.input.tolist() == [3, 4, 5, 6]
    assert "4 of 7 samples" in log.notes[0]


def test_what_cannot_be_a_log_is_refused():
    with pytest.raises(InputError, match="0 usable samples"):
        Series.joined([]).to_log()
    with pytest.raises(InputError, match="there is: flow"):
        series([0, 1], [0, 1], flow=[1, 1]).to_log(["feed"])
