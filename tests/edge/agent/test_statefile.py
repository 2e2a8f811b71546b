import json
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from heatloop_edge.agent import persistence
from heatloop_edge.agent.persistence import StateFile, StateLost
from heatloop_edge.loop import Ports
from tests.support.descriptors import no_file_descriptors
from tests.support.formats import holds_all_of
from tests.support.rigs import Rig

# As the first release wrote it. Never regenerate it.
FORMAT_1 = Path(__file__).with_name("state-format-1.json")
PORTS = Ports(signals=("flow",), outputs=("fill",))


def test_format_1_opens_whole_and_its_loops_come_back(tmp_path):
    shutil.copy(FORMAT_1, tmp_path / "state.json")
    saved = StateFile(tmp_path).load()
    assert holds_all_of(saved.model_dump(mode="json"), json.loads(FORMAT_1.read_text()))
    oven, preheat = Rig(ports=PORTS), Rig(ports=PORTS, follow={"signal": "flow", "ratio": 2, "bias": 20})
    for rig, memory in zip((oven, preheat), saved.loops.values(), strict=True):
        rig.loop.restore(memory)
        rig.loop.resume(memory, outage=10)
        rig.run(2)
    state = oven.loop.state()
    assert (state.mode, state.controller.kp, state.model.lags, list(state.programs)) == (
        "auto",
        4,
        (60, 5),
        ["cure"],
    )
    assert (state.program.state, state.trial.state, state.experiment.state) == (
        "running",
        "confirmed",
        "done",
    )
    assert oven.loop.outputs == {"fill": 40}
    assert oven.loop.program.position.repeats[0] > 0
    assert (preheat.loop.trip.code, preheat.loop.state().follow.ratio) == ("stuck-output", 2)


@pytest.mark.parametrize("text", ["", '{"format": 1', '{"format": 1}', '{"format": "1"}', "[]"])
def test_an_unreadable_file_is_copied_aside(tmp_path, text):
    (tmp_path / "state.json").write_text(text)
    with pytest.raises(StateLost):
        StateFile(tmp_path).load()
    assert (tmp_path / "state.damaged").read_text() == text


def test_a_read_that_fails_for_a_while_is_tried_again(tmp_path, monkeypatch):
    shutil.copy(FORMAT_1, tmp_path / "state.json")
    with ExitStack() as shortage:
        shortage.enter_context(no_file_descriptors())
        monkeypatch.setattr(persistence.time, "sleep", lambda _: shortage.close())
        assert StateFile(tmp_path).load().loops
    assert [path.name for path in tmp_path.iterdir()] == ["state.json"]


def test_a_file_that_stays_unreadable_is_kept_whole_and_the_next_start_is_no_first_one(tmp_path, monkeypatch):
    shutil.copy(FORMAT_1, tmp_path / "state.json")
    monkeypatch.setattr(persistence, "_READ_PATIENCE", 0)
    with pytest.raises(StateLost, match="Too many open files"), no_file_descriptors():
        StateFile(tmp_path).load()
    assert (tmp_path / "state.unread").read_bytes() == FORMAT_1.read_bytes()
    with pytest.raises(StateLost):
        StateFile(tmp_path).load()


def test_a_save_that_had_no_file_descriptor_marks_the_state_as_out_of_date(tmp_path):
    shutil.copy(FORMAT_1, tmp_path / "state.json")
    file = StateFile(tmp_path)
    saved = file.load()
    with no_file_descriptors():
        file.save(saved)
    assert not StateFile(tmp_path).is_current()
    file.save(saved)
    assert StateFile(tmp_path).is_current()
