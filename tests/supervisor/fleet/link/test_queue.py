from heatloop.fleet.link.queue import FairQueue, QueuedMessage
from heatloop_edge.protocol.topics import Topic


def message(agent):
    return QueuedMessage(Topic("plant1", agent, "telemetry"), b"x" * 488, 0.0)


COST = message("any").cost


def test_agents_take_turns_however_much_one_has_sent():
    queue = FairQueue(100 * COST, 10 * COST)
    assert sum(queue.put(message("flood")) for _ in range(50)) == 10
    assert queue.put(message("a"))
    assert queue.put(message("b"))
    assert [each.topic.agent for each in queue.take(4 * COST)] == ["flood", "a", "b", "flood"]
    assert queue.size == 8 * COST


def test_many_floods_leave_room_for_a_quiet_agent_and_never_pass_the_capacity():
    queue = FairQueue(40 * COST, 10 * COST)
    for number in range(1000):
        queue.put(message(f"flood{number % 8}"))
    assert queue.put(message("quiet"))
    for number in range(1000):
        queue.put(message(f"new{number}"))
    assert queue.size == 40 * COST


def test_a_closed_queue_gives_nothing():
    queue = FairQueue(10 * COST, COST)
    queue.put(message("a"))
    queue.close()
    assert queue.take(COST) == []
