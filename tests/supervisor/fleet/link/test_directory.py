import pytest

from heatloop.fleet.link import directory
from heatloop.fleet.link.directory import Directory, DirectoryFull
from heatloop_edge.protocol.state import AgentStatus, SpoolStatus
from tests.support.telemetry import OVEN, SECOND, T0, loop_state, row

KEY = OVEN[:2]
YEAR = 365 * 86400 * SECOND


def status(run="run-1", uptime=100.0, loops=("oven",)):
    return AgentStatus(online=True, run=run, uptime=uptime, loops=loops)


@pytest.fixture
def known():
    known = Directory()
    known.note_status(KEY, status(), 0)
    known.note_state(KEY, loop_state(revision=5, uptime=50))
    return known


def test_an_agent_that_falls_silent_without_a_will_is_offline(known):
    assert known.loop(OVEN, 19).online
    assert not known.loop(OVEN, 21).online
    assert known.clock(OVEN, 21) == ("run-1", 121)


def test_a_will_keeps_the_last_report_and_that_of_an_earlier_run_is_ignored(known):
    known.note_status(KEY, AgentStatus(online=False, run="run-0"), 1)
    assert known.loop(OVEN, 1).online
    known.note_status(KEY, AgentStatus(online=False, run="run-1"), 2)
    assert known.loop(OVEN, 2).agent == status().model_copy(update={"online": False})


def test_states_never_go_backwards(known):
    assert not known.note_state(KEY, loop_state(revision=4, uptime=40))
    assert not known.note_state(KEY, loop_state(revision=5, uptime=50))
    assert known.note_state(KEY, loop_state(run="run-2"))
    known.note_status(KEY, status("run-2"), 1)
    assert not known.note_state(KEY, loop_state(revision=6, uptime=60))
    assert known.loop(OVEN, 1).state.run == "run-2"


def test_a_backlog_does_not_displace_the_live_sample_but_a_new_run_may(known):
    known.note_samples(KEY, [row(8), row(9)], 1)
    known.note_samples(KEY, [row(2)], 3)
    assert (known.loop(OVEN, 5).sample.elapsed, known.loop(OVEN, 5).age) == (9, 4)
    known.note_status(KEY, status("run-2"), 6)
    known.note_samples(KEY, [row(1)], 6)
    assert known.loop(OVEN, 6).sample.elapsed == 1


def test_a_loop_that_its_agent_drops_is_listed_as_missing_until_it_is_forgotten(known):
    known.note_state(KEY, loop_state("bath", "run-2"))
    known.note_status(KEY, status("run-2", loops=("bath",)), 1)
    assert [(loop.id.loop, loop.online) for loop in known.loops(1)] == [("bath", True), ("oven", False)]
    assert known.agent(KEY, 1).missing_loops == ("oven",)
    known.forget(KEY, "oven")
    assert known.agent(KEY, 1).missing_loops == ()
    known.forget(KEY, None)
    assert known.agents(1) == []


def test_a_reload_drops_a_loop_within_one_run_and_one_that_it_adds_is_not_missing(known):
    known.note_state(KEY, loop_state("bath", uptime=102))
    assert known.agent(KEY, 2).missing_loops == ()
    known.note_status(KEY, status(uptime=105, loops=("bath",)), 5)
    assert known.agent(KEY, 5).missing_loops == ("oven",)


@pytest.mark.parametrize("was_online", [True, False])
def test_a_status_that_the_broker_has_kept_revives_no_agent_that_was_known_to_be_dead(was_online):
    known = Directory()
    known.recall_agent(KEY, status().model_copy(update={"online": was_online}), (), 0)
    known.recall_state(KEY, loop_state())
    assert not known.loop(OVEN, 0).online
    known.note_status(KEY, status(), 1, is_retained=True)
    assert known.loop(OVEN, 1).online == was_online
    assert [known.note_state(KEY, loop_state()) for _ in range(2)] == [True, False]
    known.note_status(KEY, status(), 30, is_retained=True)
    assert not known.loop(OVEN, 30).online
    known.note_status(KEY, status(uptime=131), 31)
    assert known.loop(OVEN, 31).online


def take_turns(known, runs, every=1):
    """Each of these runs connects in turn, and leaves a last will. Returns the clones after each."""
    seen = []
    for turn, run in enumerate(runs, 1):
        known.note_status(KEY, status(run, 100 + turn * every), turn * every)
        seen.append(known.agent(KEY, turn * every).clones)
        known.note_status(KEY, AgentStatus(online=False, run=run), turn * every)
    return seen


@pytest.mark.parametrize("every", [1, 2.5])
def test_runs_that_take_turns_are_clones_until_one_falls_silent(known, every):
    seen = take_turns(known, ["run-2", "run-1", "run-2", *["run-1"] * 15], every)
    assert seen[:3] == [set(), set(), {"run-1", "run-2"}]
    assert seen[-1] == set()


@pytest.mark.parametrize(
    "runs", [["run-2"] * 9, [f"crash-{n // 2}" for n in range(40)], ["run-2", "run-0", "run-2", "run-2"]]
)
def test_a_restart_a_crash_loop_and_a_replayed_status_are_no_clones(known, runs):
    assert not any(take_turns(known, runs))


def test_a_run_that_may_only_have_been_evicted_is_a_rival_for_a_moment_unless_it_said_goodbye(known):
    known.note_status(KEY, status("run-2"), 1)
    assert (known.rivals(KEY, 2), known.rivals(KEY, 6)) == ({"run-1", "run-2"}, set())
    known.note_status(KEY, status("run-2", 106).model_copy(update={"online": False}), 7)
    known.note_status(KEY, status("run-3"), 8)
    assert known.rivals(KEY, 8) == set()


def test_of_two_clones_the_one_that_heats_is_shown(known):
    take_turns(known, ["run-2", "run-1", "run-2"])
    assert known.note_state(KEY, loop_state(run="run-2").model_copy(update={"mode": "auto"}), 3)
    known.note_status(KEY, status("run-1", 104), 4)
    assert not known.note_state(KEY, loop_state(revision=6, uptime=104), 4)
    assert known.loop(OVEN, 4).state.mode == "auto"


@pytest.mark.parametrize("speed", [1, 50])
def test_an_agent_s_time_comes_from_live_samples_and_never_from_a_backlog(speed):
    known = Directory()
    known.note_status(KEY, status().model_copy(update={"speed": speed}), 0)
    known.note_samples(KEY, [("oven", T0 - 60 * SECOND, 40.0 * speed, *row(0)[3:])], 0)
    assert known.agent(KEY, 0).time is None
    known.note_samples(KEY, [("oven", T0, 101.0 * speed, *row(0)[3:])], 1)
    known.note_samples(KEY, [row(101 * speed, start=T0 - YEAR)], 1)  # from an earlier run
    assert known.agent(KEY, 3).time == pytest.approx(T0 / SECOND + 2, abs=0.01)


def test_a_live_sample_from_1970_displaces_the_backlog_of_an_earlier_run(known):
    known.note_samples(KEY, [row(5000)], 1)
    known.note_samples(KEY, [row(102, start=0)], 2)
    assert known.agent(KEY, 2).time == 102


def test_live_samples_follow_a_clock_back_from_years_ahead(known):
    known.note_samples(KEY, [row(101, start=T0 + 9 * YEAR)], 1)
    known.note_samples(KEY, [row(102)], 2)
    assert known.loop(OVEN, 2).sample.elapsed == 102


@pytest.mark.parametrize(
    ("fills", "seconds"),
    [([0, 900, 1800, 2700], 15), ([90, 91, 92, 93], 0), ([9000, 9900, 5000, 1000], 0)],
    ids=["piling up", "in flight", "draining"],
)
def test_a_spool_that_only_grows_is_not_being_stored(known, fills, seconds):
    for now, fill in zip(range(5, 25, 5), fills, strict=True):
        spool = {"spool": SpoolStatus(bytes=fill)}
        known.note_status(KEY, status(uptime=100 + now).model_copy(update=spool), now)
    assert known.agent(KEY, 20).unstored_for == pytest.approx(seconds, abs=5 * bool(seconds))


def test_the_numbers_of_agents_and_loops_are_capped(known, monkeypatch):
    monkeypatch.setattr(directory, "MAX_AGENTS", 1)
    monkeypatch.setattr(directory, "MAX_LOOP_NAMES", 1)
    with pytest.raises(DirectoryFull, match="agents"):
        known.note_status(("plant1", "other"), status(), 0)
    with pytest.raises(DirectoryFull, match="loops"):
        known.note_state(KEY, loop_state("bath"))
    assert known.note_state(KEY, loop_state(revision=6))
