import math

import pytest

from heatloop.logs import Log
from heatloop.logs.log import common_input_range
from heatloop_edge.errors import InputError


def test_takes_sequences_and_starts_time_at_zero():
    log = Log([5, 6, 8], [0, 1, 1], [20, 21, 22], {"flow": [1, 1, 2]})
    assert log.time.tolist() == [0, 1, 3]
    assert log.disturbances["flow"].dtype == float


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time": [0]}, "at least 2 rows"),
        ({"time": [0, 1, 1]}, "does not rise at row 3"),
        ({"input": [0, 1]}, "heater output has 2 values"),
        ({"output": [0, math.nan, 1]}, "not a finite number at row 2"),
        ({"output": ["a", "b", "c"]}, "not a sequence of numbers"),
        ({"output": [[1], [2], [3]]}, "not a flat sequence"),
        ({"disturbances": {"a b": [0, 0, 0]}}, "disturbance name"),
        ({"input_before": math.inf}, "before the first row"),
        ({"input_range": (1, 0)}, "the lower one first"),
    ],
)
def test_refuses(change, cause):
    with pytest.raises(InputError, match=cause):
        Log(**{"time": [0, 1, 2], "input": [0, 1, 1], "output": [20, 21, 22], **change})


def test_runs_that_are_fitted_together_share_one_input_range():
    logs = [Log([0, 1], [0, 1], [20, 21], input_range=each) for each in (None, (0, 100), (-100, 50))]
    assert common_input_range(logs) == (-100, 100)
    assert common_input_range(logs[:1]) is None
