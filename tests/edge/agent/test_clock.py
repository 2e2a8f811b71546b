from itertools import pairwise

import pytest

from heatloop_edge.agent.clock import ClockReading, Timestamper

SECOND = 10**9
TODAY = 1_800_000_000


def timestamps(walls, last=0):
    """A timestamp each second, for these wall times."""
    clocks = {"wall": 0, "monotonic": 0}
    timestamp = Timestamper(last, lambda: clocks["wall"] * SECOND, lambda: clocks["monotonic"] * SECOND)
    return [
        clocks.update(wall=wall, monotonic=second) or timestamp() / SECOND
        for second, wall in enumerate(walls, 1)
    ]


def test_timestamps_follow_a_step_from_1970_to_today():
    assert timestamps([5, 6, TODAY, TODAY + 1]) == [5, 6, TODAY, TODAY + 1]


def test_after_a_step_back_timestamps_keep_rising_and_meet_the_clock_again():
    walls = [TODAY, *range(TODAY - 3600, TODAY + 4000)]
    given = timestamps(walls)
    assert all(later - earlier >= 0.5 for earlier, later in pairwise(given))
    assert given[-1] == walls[-1]


def test_with_an_unset_clock_timestamps_go_on_from_the_last_run_at_their_true_pace():
    assert timestamps([5, 6, 7], last=TODAY * SECOND) == [TODAY + 1, TODAY + 2, TODAY + 3]


@pytest.mark.parametrize(
    ("boot", "wall", "is_wall_right", "outage"),
    [
        ("a", 0, False, 20),
        ("b", TODAY + 300, True, 300),
        ("b", TODAY + 10, False, None),
        ("b", TODAY - 10, True, None),
    ],
)
def test_an_outage_is_known_only_from_a_clock_that_can_know(boot, wall, is_wall_right, outage):
    before = ClockReading(boot="a", since_boot=100, wall=TODAY, is_wall_right=True)
    assert (
        ClockReading(boot=boot, since_boot=120, wall=wall, is_wall_right=is_wall_right).seconds_since(before)
        == outage
    )
