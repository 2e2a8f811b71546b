import pytest

from heatloop.fleet.link import UnknownLoop, directory
from heatloop.fleet.link.directory import Directory, DirectoryFull
from heatloop_edge.protocol.state import AgentStatus
from tests.support.telemetry import OVEN, loop_state, row

KEY = OVEN[:2]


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


def test_a_loop_goes_when_its_agent_drops_it_or_its_state_is_cleared(known):
    known.note_state(KEY, loop_state("bath", "run-2"))
    known.note_status(KEY, status("run-2", loops=("bath",)), 1)
    with pytest.raises(UnknownLoop):
        known.loop(OVEN, 1)
    known.forget(KEY, "bath")
    assert known.loops(1) == []
    known.forget(KEY, None)
    assert known.agents(1) == []


def test_the_numbers_of_agents_and_loops_are_capped(known, monkeypatch):
    monkeypatch.setattr(directory, "MAX_AGENTS", 1)
    monkeypatch.setattr(directory, "MAX_LOOP_NAMES", 1)
    with pytest.raises(DirectoryFull, match="agents"):
        known.note_status(("plant1", "other"), status(), 0)
    with pytest.raises(DirectoryFull, match="loops"):
        known.note_state(KEY, loop_state("bath"))
    assert known.note_state(KEY, loop_state(revision=6))
