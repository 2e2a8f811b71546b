from heatloop.fleet.link.queue import FairQueue, Parcel
from heatloop_edge.protocol.topics import Topic


def parcel(agent):
    return Parcel(Topic("plant1", agent, "telemetry"), b"x" * 488, 0.0)


COST = parcel("any").cost


def test_agents_take_turns_however_much_one_has_sent():
    queue = FairQueue(100 * COST, 10 * COST)
    assert sum(queue.put(parcel("flood")) for _ in range(50)) == 10
    assert queue.put(parcel("a"))
    assert queue.put(parcel("b"))
    assert [each.topic.agent for each in queue.take(4 * COST)] == ["flood", "a", "b", "flood"]
    assert queue.size == 8 * COST


def test_many_floods_leave_room_for_a_quiet_agent_and_never_pass_the_capacity():
    queue = FairQueue(40 * COST, 10 * COST)
    for number in range(1000):
        queue.put(parcel(f"flood{number % 8}"))
    assert queue.put(parcel("quiet"))
    for number in range(1000):
        queue.put(parcel(f"new{number}"))
    assert queue.size == 40 * COST


def test_a_closed_queue_gives_nothing():
    queue = FairQueue(10 * COST, COST)
    queue.put(parcel("a"))
    queue.close()
    assert queue.take(COST) == []
