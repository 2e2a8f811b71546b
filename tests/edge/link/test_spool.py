import errno
import json
import os

import pytest

from heatloop_edge.link import spool as spool_module
from heatloop_edge.link.outbox import Outbox
from heatloop_edge.link.spool import Spool, SpoolBatch
from tests.support.descriptors import no_file_descriptors

MEGABYTE = 1024 * 1024


def rows(numbers):
    return [b'[%d,"%b"]' % (number, b"x" * 100) for number in numbers]


def contents(spool):
    return [row[0] for batch in spool.pending() for row in json.loads(b"[%b]" % (spool.read(batch) or b""))]


def fill(spool, count):
    return [batch for first in range(0, count, 10) for batch in spool.append(rows(range(first, first + 10)))]


def test_rows_stay_until_acknowledged_in_any_order(tmp_path):
    spool = Spool(tmp_path, 10 * MEGABYTE)
    batches = fill(spool, 5000)
    for batch in reversed(batches[1:-1]):
        spool.acknowledge(SpoolBatch.parse(batch.token))
    assert contents(spool) == [*range(10), *range(4990, 5000)]
    spool.acknowledge(batches[0])
    spool.acknowledge(batches[-1])
    spool.close()
    assert list(tmp_path.iterdir()) == []


def test_a_killed_agent_finds_all_that_it_appended(tmp_path):
    fill(Spool(tmp_path, 10 * MEGABYTE), 5000)
    again = Spool(tmp_path, 10 * MEGABYTE)
    again.append(rows([5000]))
    assert contents(again) == list(range(5001))


def test_format_1_opens(tmp_path):
    (tmp_path / "v1-000000000007-0a1b2c3d.seg").write_bytes(b"4368547c 2 [1],[2]\n")
    assert contents(Spool(tmp_path, MEGABYTE)) == [1, 2]


def test_a_newer_format_is_left_alone_with_an_alarm(tmp_path):
    (newer := tmp_path / "v2-000000000007-0a1b2c3d.seg").write_bytes(b"?")
    spool = Spool(tmp_path, MEGABYTE)
    assert (contents(spool), "newer" in spool.damage, newer.exists()) == ([], True, True)


def test_a_full_spool_drops_the_oldest_and_counts_them(tmp_path):
    spool = Spool(tmp_path, MEGABYTE // 4)
    fill(spool, 10_000)
    assert contents(spool) == list(range(spool.dropped, 10_000))
    assert MEGABYTE // 5 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= MEGABYTE // 4


@pytest.mark.parametrize("tail", [b"", b"\0" * 300])
@pytest.mark.parametrize("kept", [0, 3, 9, 12, 500])
def test_a_line_torn_by_a_power_cut_is_no_damage(tmp_path, kept, tail):
    last = fill(Spool(tmp_path, MEGABYTE), 30)[-1]
    path = tmp_path / last.segment
    path.write_bytes(path.read_bytes()[: last.span[0] + kept] + tail)
    spool = Spool(tmp_path, MEGABYTE)
    assert (contents(spool), spool.damage) == (list(range(20)), None)


def test_a_damaged_file_is_set_aside_and_its_sound_rows_are_sent(tmp_path):
    path = tmp_path / fill(Spool(tmp_path, MEGABYTE), 30)[0].segment
    path.write_bytes(path.read_bytes().replace(b"[15,", b"[51,"))
    spool = Spool(tmp_path, MEGABYTE)
    assert contents(spool) == [*range(10), *range(20, 30)]
    assert "damaged" in spool.damage
    assert (tmp_path / "damaged" / path.name).exists()


def test_a_file_of_rubbish_does_not_block_the_rest(tmp_path):
    (tmp_path / "v1-000000000000-00.seg").write_bytes(bytes(range(256)) * 9)
    spool = Spool(tmp_path, MEGABYTE)
    fill(spool, 10)
    assert (contents(spool), len(list(spool.pending())), bool(spool.damage)) == (list(range(10)), 1, True)


@pytest.fixture
def full_disk(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "pwrite", refuse)
    return monkeypatch


def test_on_a_full_disk_rows_wait_in_memory_and_are_written_later(tmp_path, full_disk):
    spool = Spool(tmp_path, 10 * MEGABYTE)
    fill(spool, 5000)
    assert "No space" in spool.disk_problem
    assert contents(spool) == list(range(5000))
    full_disk.undo()
    spool.sync()
    assert spool.disk_problem is None
    assert contents(Spool(tmp_path, 10 * MEGABYTE)) == list(range(5000))


def test_on_a_full_disk_memory_is_bounded(tmp_path, full_disk):
    spool = Spool(tmp_path, 100 * MEGABYTE)
    fill(spool, 60_000)
    assert spool.pending_bytes <= spool_module.MEMORY_BYTES
    assert contents(spool) == list(range(spool.dropped, 60_000))


def test_only_what_is_not_yet_stored_is_synced(tmp_path, monkeypatch):
    syncs = []
    monkeypatch.setattr(os, "fsync", syncs.append)
    spool = Spool(tmp_path, MEGABYTE)
    for batch in fill(spool, 100):
        spool.acknowledge(batch)
    spool.sync()
    assert syncs == []
    fill(spool, 100)
    spool.sync()
    spool.sync()
    assert len(syncs) == 2  # the file, and once its folder


@pytest.mark.parametrize("token", ["", "a:b:c", "x:5:2", "../state.json:0:9"])
def test_a_strange_acknowledgement_removes_nothing(tmp_path, token):
    spool = Spool(tmp_path, MEGABYTE)
    fill(spool, 10)
    batch = SpoolBatch.parse(token)
    assert batch is None or not spool.acknowledge(batch)
    assert contents(spool) == list(range(10))


def test_with_no_file_descriptors_a_backlog_waits_and_is_then_sent_whole(tmp_path):
    spool, sent = Spool(tmp_path, 10 * MEGABYTE), []
    fill(spool, 10_000)
    outbox = Outbox(spool, "rows", lambda payload: sent.append(json.loads(payload)) or True)

    def drain(seconds):
        for now in seconds:
            outbox.send_backlog(now)
            for message in sent:
                outbox.acknowledge(SpoolBatch.parse(message["batch"]), now)

    with no_file_descriptors():
        drain(range(10))
    assert "Too many open files" in spool.disk_problem
    drain(range(10, 30))
    assert sorted(row[0] for message in sent for row in message["rows"]) == list(range(10_000))
    assert (spool.dropped, spool.damage, spool.disk_problem) == (0, None, None)


def test_a_backlog_that_could_not_be_listed_at_the_start_is_found_later(tmp_path):
    fill(Spool(tmp_path, MEGABYTE), 3000)
    with no_file_descriptors():
        spool = Spool(tmp_path, MEGABYTE)
        spool.append(rows([3000]))
    spool.sync()
    assert (contents(spool), spool.disk_problem) == (list(range(3001)), None)


def test_a_file_that_is_never_readable_holds_up_no_other(tmp_path):
    spool, sent = Spool(tmp_path, 10 * MEGABYTE), []
    first = tmp_path / fill(spool, 5000)[0].segment
    first.unlink()
    first.mkdir()  # This stops root too, as permissions would not.
    Outbox(spool, "rows", lambda payload: sent.append(payload) or True).send_backlog(0)
    assert (len(sent), first.name in spool.disk_problem, spool.dropped) == (1, True, 0)


@pytest.mark.parametrize(
    "harm",
    [
        lambda path: path.write_bytes(path.read_bytes().replace(b"[15,", b"[51,")),
        lambda path: path.write_bytes(path.read_bytes().replace(b"\n", b" ", 2)),
        lambda path: path.write_bytes(path.read_bytes()[:50_000]),
        lambda path: path.unlink(),
    ],
    ids=["a changed byte", "joined lines", "cut short", "deleted"],
)
def test_rows_that_are_lost_to_damage_are_counted_once(tmp_path, harm):
    spool = Spool(tmp_path, 10 * MEGABYTE)
    harm(tmp_path / fill(spool, 5000)[0].segment)
    contents(spool)
    lost = 5000 - len(contents(spool))
    assert lost > 0
    assert spool.dropped == pytest.approx(lost, rel=0.01)


def test_rows_that_are_dropped_unread_are_counted(tmp_path):
    spool = Spool(tmp_path, MEGABYTE // 4)
    fill(spool, 2000)
    with no_file_descriptors():
        fill(spool, 2000)
    assert spool.dropped == 4000 - len(contents(spool)) > 0


def test_no_message_is_larger_than_aws_iot_takes(tmp_path):
    spool, sent = Spool(tmp_path, 10 * MEGABYTE), []
    spool.append(rows(range(5000)))
    Outbox(spool, "rows", lambda payload: sent.append(payload) or True).send_backlog(0)
    assert 64_000 < max(map(len, sent)) <= 128_000


def test_the_larger_segments_of_the_first_release_are_read_whole(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(spool_module, "SEGMENT_BYTES", 192 * 1024)
        patch.setattr(spool_module, "_LINE_BYTES", 48 * 1024)
        spool = Spool(tmp_path, 10 * MEGABYTE)
        spool.append(rows(range(5000)))
        spool.sync()
    assert contents(Spool(tmp_path, 10 * MEGABYTE)) == list(range(5000))
