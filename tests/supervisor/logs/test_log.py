import math

import pytest

from heatloop.logs import Log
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
        ({"input": [0, 1]}, "input has 2 values"),
        ({"output": [0, math.nan, 1]}, "not a finite number at row 2"),
        ({"output": ["a", "b", "c"]}, "not a sequence of numbers"),
        ({"output": [[1], [2], [3]]}, "not a flat sequence"),
        ({"disturbances": {"a b": [0, 0, 0]}}, "disturbance name"),
        ({"input_before": math.inf}, "before the first row"),
    ],
)
def test_refuses(change, cause):
    with pytest.raises(InputError, match=cause):
        Log(**{"time": [0, 1, 2], "input": [0, 1, 1], "output": [20, 21, 22], **change})
