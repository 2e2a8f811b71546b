import pytest

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.deviation import Deviation
from heatloop.fleet.alarms.states import AlarmCondition
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.errors import Conflict
from heatloop_edge.protocol.telemetry import Sample
from tests.support.services import wait_until

KEY = ("site/pi/oven", "trip")
HOT = AlarmCondition("high", "too hot")


@pytest.fixture
def database(tmp_path):
    database = Database(tmp_path)
    yield database
    database.close()


@pytest.fixture
def alarms(database):
    return Alarms(database, Audit(database))


def look(alarms, condition, clock=0.0, is_known=True):
    alarms.update({KEY: condition} if condition else {}, lambda _: is_known, clock)
    return next((alarm.state for alarm in alarms.listed()), "normal")


def test_both_ways_round_the_states(alarms):
    assert look(alarms, HOT) == "unacknowledged"
    assert alarms.acknowledge(1, "ada").state == look(alarms, HOT) == "acknowledged"
    assert [look(alarms, each) for each in (None, HOT, None)] == ["normal", "unacknowledged", "returned"]
    assert alarms.acknowledge(1, "ada").state == "normal"
    with pytest.raises(Conflict):
        alarms.acknowledge(1, "ada")
    events = [each.event for each in reversed(alarms.history())]
    assert events == ["raised", "acknowledged", "cleared", "raised", "cleared", "acknowledged"]


def test_delays_start_again_when_the_condition_flickers(alarms):
    slow = HOT._replace(on_delay=10, off_delay=5)
    looks = [(slow, 0), (None, 9), (slow, 10), (slow, 19), (slow, 20), (None, 21), (None, 25), (None, 26)]
    assert [look(alarms, *each) for each in looks] == 4 * ["normal"] + 3 * ["unacknowledged"] + ["returned"]


def test_a_shelved_alarm_is_silent_until_its_time_is_up(alarms):
    look(alarms, HOT)
    alarms.shelve(1, 3600, "ada", "new sensor ordered")
    heard = []
    alarms.listeners.append(heard.append)
    assert (look(alarms, None), look(alarms, HOT), heard) == ("shelved", "shelved", [])
    alarms.shelve(1, 0.01, "ada", "nearly done")
    wait_until(lambda: look(alarms, HOT) == "unacknowledged")
    assert heard[-1].event == "unshelved"


def test_a_restart_keeps_states_and_repeats_nothing(alarms, database):
    look(alarms, HOT)
    alarms.announce(("site/pi/oven", "trial-reverted"), HOT, "trial-1")
    alarms.acknowledge(1, "ada")
    alarms.acknowledge(2, "ada")
    again = Alarms(database, Audit(database))
    again.announce(("site/pi/oven", "trial-reverted"), HOT, "trial-1")
    assert look(again, None, is_known=False) == look(again, HOT) == "acknowledged"
    assert len(again.history()) == 4


def test_alarms_are_raised_while_the_database_fails_and_are_saved_later(alarms, database):
    database.execute("PRAGMA query_only = 1")
    assert look(alarms, HOT) == "unacknowledged"
    with pytest.raises(StorageError):
        alarms.save()
    database.execute("PRAGMA query_only = 0")
    assert [each.event for each in alarms.history()] == ["raised"]


@pytest.mark.parametrize(
    ("output", "setpoint", "first"),
    [
        pytest.param(lambda t: min(20 + t / 20, 60), lambda t: 60, None, id="warm-up"),
        pytest.param(
            lambda t: max(60 - max(t - 100, 0) / 40, 40), lambda t: 60 - 20 * (t >= 100), None, id="step"
        ),
        pytest.param(lambda t: 20 + t / 20, lambda t: 20 + t / 10, None, id="lagging a ramp"),
        pytest.param(lambda t: min(20 + t / 10, 40), lambda t: 60, 500, id="stalled warm-up"),
        pytest.param(lambda t: 20 + t / 10, lambda t: 60, 460, id="overshoot"),
        pytest.param(lambda t: 60 - 10 * (t >= 100), lambda t: 60, 100, id="load"),
    ],
)
def test_a_deviation_is_excused_only_on_the_way_to_a_setpoint(output, setpoint, first):
    deviation = Deviation()
    samples = (Sample("oven", t, t, "auto", output(t), 0.0, setpoint(t), None) for t in range(0, 2000, 10))
    assert next((each.time for each in samples if deviation.exceeds(each, 5, 300)), None) == first


def test_acknowledging_all_audits_each_and_spares_an_alarm_that_was_raised_anew(alarms, database):
    keys = [(f"site/pi/zone-{number}", "trip") for number in range(3)]
    alarms.update(dict.fromkeys(keys, HOT), lambda _: True, 0)
    seen = alarms.listed()
    for present in (keys[1:], keys):
        alarms.update(dict.fromkeys(present, HOT), lambda _: True, 0)
    assert sorted(alarm.id for alarm in alarms.acknowledge_all(seen, "ada", "power cut")) == [2, 3]
    assert [alarm.id for alarm in alarms.listed(state="unacknowledged")] == [1]
    entries = Audit(database).entries(action="alarm")
    assert {(each.user, each.reason, each.after["id"]) for each in entries} == {
        ("ada", "power cut", 2),
        ("ada", "power cut", 3),
    }


def test_alarms_are_acknowledged_on_a_full_disk_and_the_audit_follows(alarms, database):
    alarms.update({KEY: HOT, ("supervisor", "database"): HOT}, lambda _: True, 0)
    database.execute("PRAGMA query_only = 1")
    alarms.acknowledge(1, "ada")
    alarms.acknowledge_all(alarms.listed(), "otto")
    assert {alarm.state for alarm in alarms.listed()} == {"acknowledged"}
    database.execute("PRAGMA query_only = 0")
    database.write_kept()
    assert [entry.user for entry in Audit(database).entries()] == ["otto", "ada"]
