import json
import random

from heatloop_edge.link.outbox import Outbox
from heatloop_edge.link.spool import Spool, SpoolBatch


class Line:
    def __init__(self, folder, backlog=0):
        self.is_up, self.sent, self.now, self.count = False, [], 0.0, 0
        self.outbox = Outbox(Spool(folder, 100_000_000), "samples", self._publish)
        self.second(backlog)
        self.is_up = True

    def _publish(self, payload):
        if self.is_up:
            self.sent.append(json.loads(payload))
        return self.is_up

    def second(self, rows=1):
        """Returns the messages of this second."""
        self.now += 1
        self.sent = []
        self.outbox.add((b'[%d,"%b"]' % (self.count + each, b"x" * 100) for each in range(rows)), self.now)
        self.count += rows
        self.outbox.send_backlog(self.now)
        return self.sent

    def store(self, message):
        self.outbox.acknowledge(SpoolBatch.parse(message["batch"]), self.now)
        return [row[0] for row in message["samples"]]


def test_after_an_outage_live_rows_go_first_and_the_backlog_follows(tmp_path):
    line = Line(tmp_path, backlog=20_000)
    stored = [number for _ in range(10) for message in line.second() for number in line.store(message)]
    assert stored[0] == 20_000
    assert sorted(stored) == list(range(20_010))


def test_no_backlog_is_sent_to_a_supervisor_that_does_not_answer(tmp_path):
    line = Line(tmp_path, backlog=20_000)
    assert sum(len(message["samples"]) for _ in range(100) for message in line.second()) == 100


def test_a_backlog_is_sent_also_when_no_live_rows_come(tmp_path):
    line = Line(tmp_path, backlog=5000)
    assert sum(len(line.store(message)) for _ in range(10) for message in line.second(0)) == 5000


def test_a_batch_that_is_never_stored_does_not_block_the_rest(tmp_path):
    line = Line(tmp_path, backlog=20_000)
    messages = (message for _ in range(60) for message in line.second() if message["samples"][0][0] != 0)
    assert {number for message in messages for number in line.store(message)} >= set(range(3000, 20_060))


def test_all_arrives_over_a_line_that_loses_messages_both_ways(tmp_path):
    chance, line, stored = random.Random(1), Line(tmp_path), set()
    for second in range(1500):
        line.is_up = not 200 < second < 400
        for message in line.second(20 if second < 600 else 0):
            if chance.random() < 0.7:
                stored |= {row[0] for row in message["samples"]}
                if chance.random() < 0.7:
                    line.store(message)
    assert (stored, line.outbox.spool.pending_bytes) == (set(range(12_000)), 0)
