"""What the versions make of states that come late, or with steps missing between them."""

from contextlib import closing

import pytest

from heatloop.fleet.database import Database
from heatloop.fleet.retuning.versions import Setup, VersionOrigin, Versions
from heatloop.fleet.state_dispatcher import StateDispatcher
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

LOOP = LoopId("a", "b", "c")


def state(kp, trial=None, revision=1):
    return LoopState(
        loop="c",
        run="r",
        revision=revision,
        uptime=revision,
        period=1,
        mode="off",
        limits={"max_temperature": 90},
        controller={"kind": "pid", "period": 1, "kp": kp},
        trial=trial and {"id": "cmd", "spec": {}, "state": trial, "reason": "it swung", "started": 0},
    )


@pytest.fixture
def database(tmp_path):
    with closing(Database(tmp_path)) as database:
        yield database


@pytest.mark.parametrize(
    ("states", "history"),
    [
        ([state(1)], []),
        ([state(2)], [(2, "ada", None)]),
        ([state(3), state(2)], [(3, "edge", None), (2, "edge", None)]),
        ([state(2, "confirmed")], [(2, "ada", "confirmed")]),
        ([state(1, "reverted")], [(2, "ada", "reverted"), (1, "revert", None)]),
        ([state(2, "running"), state(1)], [(2, "ada", "reverted"), (1, "revert", None)]),
    ],
    ids=["lost", "applied", "overtaken", "confirmed unseen", "reverted unseen", "the agent forgot"],
)
def test_what_became_of_an_unanswered_push(database, states, history):
    versions = Versions(database)
    versions.observe(LOOP, state(1))
    versions.expect(LOOP, Setup.of(state(2)), VersionOrigin(source="push", author="ada", command="cmd"))
    for each in states:
        versions.observe(LOOP, each)
        versions.observe(LOOP, each)
    found = [(each.controller.kp, each.author or each.source, each.trial) for each in versions.page(LOOP)]
    assert found[::-1] == [(1, "edge", None), *history]


def test_a_state_that_comes_late_makes_no_version(database):
    versions, dispatcher = Versions(database), StateDispatcher(database)
    dispatcher.listeners.append(versions.observe)
    dispatcher.offer(LOOP, state(1, revision=1))
    dispatcher.offer(LOOP, state(3, revision=3))
    dispatcher.catch_up(LOOP, state(2, revision=2))
    assert [each.controller.kp for each in versions.page(LOOP)] == [3, 1]
