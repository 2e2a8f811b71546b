from itertools import pairwise

import pytest

from heatloop_edge.agent.clock import ClockReading, Timestamper

SECOND = 10**9
TODAY = 1_800_000_000
DAY = 86_400
YEAR = 365 * DAY


def timestamps(walls, last=0, is_synchronised=False):
    """A timestamp each second, for these wall times."""
    clocks = {"wall": 0, "monotonic": 0}
    timestamp = Timestamper(
        last, lambda: clocks["wall"] * SECOND, lambda: clocks["monotonic"] * SECOND, lambda: is_synchronised
    )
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


def stepped(step, seconds, then=60):
    """The true times, and those of a clock that is wrong by `step` for so many seconds."""
    truth = list(range(TODAY, TODAY + 5 + seconds + then))
    return truth, [time + step * (5 <= index < 5 + seconds) for index, time in enumerate(truth)]


@pytest.mark.parametrize("step", [9 * YEAR, 30 * DAY, 3600, -3600, -30 * DAY, -TODAY])
def test_a_jump_of_two_seconds_leaves_no_trace(step):
    truth, walls = stepped(step, 2)
    assert timestamps(walls) == truth


@pytest.mark.parametrize("step", [9 * YEAR, 30 * DAY])
def test_after_a_long_spell_far_ahead_timestamps_return_and_none_is_given_twice(step):
    truth, walls = stepped(step, 600)
    given = timestamps(walls)
    assert given[600] == walls[600]
    assert given[-45:] == truth[-45:]
    assert len(set(given)) == len(given)


@pytest.mark.parametrize(
    ("step", "seconds", "then", "is_told"),
    [(9 * YEAR, 2, 5, True), (9 * YEAR, 2, 90, False), (-TODAY, 90, 0, True), (30 * DAY, 30, 0, False)],
)
def test_a_wrong_clock_that_the_timestamps_hide_raises_an_alarm(step, seconds, then, is_told):
    clocks = [0, 0]
    timestamp = Timestamper(0, lambda: clocks[1] * SECOND, lambda: clocks[0] * SECOND)
    for clocks[:] in enumerate(stepped(step, seconds, then)[1]):
        timestamp()
    assert ("clock" in timestamp.alarms()) == is_told


def test_a_step_forward_that_lasts_is_followed():
    _, walls = stepped(3600, 15, then=0)
    assert timestamps(walls)[-1] == walls[-1]


@pytest.mark.parametrize(
    ("ahead", "is_synchronised", "is_believed"),
    [(9 * YEAR, False, True), (30 * DAY, True, True), (30 * DAY, False, False)],
)
def test_a_last_run_that_ended_far_ahead_is_left_behind_unless_the_clock_may_be_stale(
    ahead, is_synchronised, is_believed
):
    given = timestamps([TODAY + 1, TODAY + 2], (TODAY + ahead) * SECOND, is_synchronised)
    assert given[-1] == TODAY + 2 + (0 if is_believed else ahead)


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
