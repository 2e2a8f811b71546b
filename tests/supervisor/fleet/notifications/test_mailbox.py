"""When one destination is told what, on a clock that the tests turn."""

from heatloop.fleet.alarms.states import Alarm, AlarmCondition
from heatloop.fleet.notifications.mailbox import MOST_WAITING, URGENT_WAIT, Mailbox, SavedMailbox
from heatloop.fleet.notifications.notices import MOST_LISTED, digest, subject_of
from heatloop.fleet.notifications.routes import RouteRules

DAY = 86400


def raised(now=0, priority="high", loop="oven", alarm=None):
    alarm = alarm or Alarm(id=1, source=f"plant1/pi/{loop}", code="trip")
    return alarm.raise_(AlarmCondition(priority, "Too hot."), now)


class Rig:
    def __init__(self, **rules):
        self.rules, self.problem, self.tries, self.sent = RouteRules(**rules), "", [], {}
        self.mailbox = Mailbox(SavedMailbox(route="shift", address="a"))

    def run(self, times, *alarms):
        for now in times:
            self.mailbox.review({subject_of(alarm): alarm for alarm in alarms}, self.rules, now)
            if bundle := self.mailbox.take(now):
                self.mailbox.settle(bundle, self.problem, now, now)
                self.tries.append(now)
                if not self.problem:
                    self.sent[now] = digest(*bundle)
        return list(self.sent)

    def restart(self):
        self.mailbox = Mailbox(SavedMailbox.model_validate_json(self.mailbox.saved().model_dump_json()))


def test_a_high_alarm_repeats_until_it_is_acknowledged_and_a_restart_keeps_the_pace():
    rig, alarm = Rig(), raised()
    rig.run(range(0, 1000, 10), alarm)
    rig.restart()
    rig.run(range(1000, 2000, 10), alarm)
    assert rig.run(range(2000, 9000, 10), alarm.acknowledge("ada", 2000)) == [0, 900, 1800]
    assert rig.sent[900].title == "[high] plant1/pi/oven: trip, unacknowledged for 15 min"


def test_a_medium_alarm_and_a_route_without_repeats_tell_once():
    assert Rig().run(range(0, 9000, 10), raised(priority="medium")) == [0]
    assert Rig(repeat=0).run(range(0, 9000, 10), raised()) == [0]


def test_an_escalation_waits_and_is_not_put_off_by_an_alarm_that_comes_and_goes():
    rig, alarm = Rig(after=600), raised()
    for now in range(0, 601, 100):
        alarm = raised(now, alarm=alarm.clear(now))
        rig.run([now], alarm)
    assert list(rig.sent) == [600]


def test_an_acknowledgement_ends_an_escalation_even_one_that_waits_for_a_retry():
    rig, alarm = Rig(after=600), raised()
    rig.problem = "down"
    rig.run(range(0, 700, 10), alarm)
    rig.problem = ""
    assert rig.tries and rig.run(range(700, 9000, 10), alarm.acknowledge("ada", 700)) == []


def test_a_shelved_alarm_is_silent_and_is_told_when_it_comes_back():
    rig, shelved = Rig(), raised().shelve("ada", 0, 3600)
    assert rig.run(range(0, 3600, 100), shelved) == []
    assert rig.run([3600], shelved.unshelve(3600)) == [3600]


def test_a_clock_that_is_set_back_puts_no_repeat_off():
    rig = Rig()
    rig.run([DAY], raised(DAY))
    rig.mailbox.review({"plant1/pi/oven trip": raised(DAY)}, rig.rules, 0)
    assert list(rig.mailbox.waiting) == [("reminder", "plant1/pi/oven trip")]


def test_the_end_of_an_alarm_is_told_only_where_it_is_asked_for():
    for cleared, titles in ((True, ["[high]", "[over]"]), (False, ["[high]"])):
        rig = Rig(cleared=cleared)
        rig.run([0], raised())
        rig.run([10, 20], raised().clear(10))
        rig.run([30])
        assert [each.title.split()[0] for each in rig.sent.values()] == titles


def test_what_a_dead_destination_missed_goes_out_once_after_a_restart():
    rig = Rig()
    rig.problem = "down"
    rig.run(range(0, DAY, 20), raised())
    assert 50 < len(rig.tries) < 150
    rig.restart()
    rig.problem = ""
    assert rig.run(range(DAY, DAY + 100)) == [DAY]
    assert rig.sent[DAY].title == "[high] plant1/pi/oven: trip"


def test_a_flood_is_one_message_with_the_most_urgent_first():
    rig = Rig()
    flood = [raised(priority="medium", loop=f"zone-{number}") for number in range(2000)]
    rig.mailbox.review({subject_of(each): each for each in flood}, rig.rules, 0)
    assert len(rig.mailbox.waiting) == MOST_WAITING
    assert rig.run([1, 2], *flood, raised()) == [1]
    assert rig.sent[1].title == "[high] plant1/pi/oven: trip (and 2000 more)"
    assert f"And {2001 - MOST_LISTED} more" in rig.sent[1].body


def test_a_day_of_chatter_is_bounded_and_holds_no_new_high_alarm_up():
    rig, chatter = Rig(), raised(loop="loose")
    for now in range(0, DAY, 20):
        rig.run([now], chatter := raised(now, alarm=chatter.clear(now)))
    assert len(rig.sent) < 320
    rig.run(range(DAY, DAY + int(URGENT_WAIT) + 1), chatter, raised(DAY))
    assert "plant1/pi/oven" in rig.sent[max(rig.sent)].body
