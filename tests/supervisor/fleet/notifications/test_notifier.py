"""The notifier on a real database, with a real mail server and HTTP listeners. The tests run its rounds."""

from types import SimpleNamespace

import pytest

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.states import AlarmCondition
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.fleet.notifications import heartbeat, mailbox, notifier
from heatloop.fleet.notifications.apprise_urls import Wording, send
from heatloop.fleet.notifications.routes import RouteRules
from heatloop.fleet.runs.record import RunHeading, RunNews
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.topics import LoopId
from tests.support.inboxes import SECRET, MailServer, http_listener
from tests.support.services import wait_until

pytestmark = pytest.mark.slow
OVEN = "plant1/pi/oven"


class Rig:
    def __init__(self, database):
        self.database, self.present = database, {}
        loops = [
            SimpleNamespace(id=LoopId.parse(name), machine_id=None) for name in (OVEN, "plant1/pi-2/kiln")
        ]
        self.fleet = SimpleNamespace(connected=True, loops=lambda: loops)
        self.restart()

    def restart(self):
        """As after a kill: nothing is saved on the way out."""
        audit = Audit(self.database)
        self.alarms = Alarms(self.database, audit)
        self.notifier = notifier.Notifier(self.database, audit, self.alarms, self.fleet)

    def route(self, name, *urls, **rules):
        self.notifier.routes.add(name, urls, RouteRules(**rules), "ada")

    def alarm(self, source=OVEN, code="trip", priority="high", text="Too hot."):
        self.present[source, code] = AlarmCondition(priority, text)
        self.look()

    def look(self):
        self.alarms.update(self.present, lambda _: True, 0.0)

    def program(self, outcome):
        run = RunHeading(loop=OVEN, recipe="bisque", lot="7\r\nBcc: thief@example.com", started=1.0)
        self.notifier.tell_end(RunNews(run, outcome, "so it goes"))

    def until(self, condition=lambda: True):
        return wait_until(lambda: list(self.notifier.round()) and condition())

    def until_all_is_sent(self):
        routes = self.notifier.routes.by_name
        self.until(
            lambda: not any(to.waiting for name in routes for to in self.notifier.status(name).destinations)
        )

    def problems(self):
        return {code: condition.text for (_, code), condition in self.notifier.conditions()}


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(mailbox, "_RETRY_PAUSES", (0.05, 0.05))
    database = Database(tmp_path)
    yield Rig(database)
    database.close()


@pytest.fixture
def listener():
    with http_listener() as running:
        yield running


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, "oven warm kiln agent store disk"),
        ({"priority": "low"}, "oven warm kiln agent store disk spool"),
        ({"priority": "high"}, "oven kiln agent store"),
        ({"loops": ["supervisor"]}, "store disk"),
        ({"loops": ["plant1/*/oven"]}, "oven warm agent store"),
        ({"loops": ["plant1/pi"]}, "oven warm agent store"),
        ({"loops": ["KILN", "plant2"]}, "kiln store"),
    ],
)
def test_a_route_takes_its_priorities_its_loops_and_what_keeps_them_from_being_seen(
    rig, listener, rules, expected
):
    rig.route("shift", listener.url, **rules)
    rig.alarm(text="oven")
    rig.alarm(code="deviation", priority="medium", text="warm")
    rig.alarm("plant1/pi-2/kiln", text="kiln")
    rig.alarm("plant1/pi", "offline", text="agent")
    rig.alarm("plant1/pi", "spool", "low", "spool")
    rig.alarm("supervisor", "store", text="store")
    rig.alarm("supervisor", "disk", "medium", "disk")
    rig.until_all_is_sent()
    (message,) = listener.taken
    assert {each.split("\n")[1] for each in message["message"].split("\n\n")} == set(expected.split())


def test_a_silent_destination_holds_up_no_other_and_a_failing_one_is_an_alarm(rig, listener):
    mail = MailServer()
    with http_listener(None) as silent, http_listener(503) as failing:
        rig.route("shift", f"{silent.url}?rto=600", failing.url, mail.url, listener.url)
        rig.alarm()
        rig.until(lambda: listener.taken and rig.problems().get("notification:shift", "").count("URL") == 2)
        assert rig.problems()["notification:shift"].endswith(
            "URL 2 (JSON): it answered with HTTP status 503; URL 3 (E-Mail): the connection was refused."
        )
        failing.status = 200
        with mail:
            rig.until(lambda: not rig.problems())
        assert (silent.tries, len(failing.taken), len(mail.mails), len(listener.taken)) == (1, 1, 1, 1)


def test_a_sending_that_never_ends_is_given_up_and_tried_again(rig, monkeypatch):
    monkeypatch.setattr(notifier, "LONGEST_SENDING", 0.1)
    with http_listener(None) as silent:
        rig.route("shift", f"{silent.url}?rto=600")
        rig.alarm()
        assert "did not answer in time" in rig.until(rig.problems)["notification:shift"]
        silent.status = 200
        rig.until(lambda: silent.taken)


def test_notifications_go_out_on_a_full_disk_and_are_not_repeated_once_it_has_room(rig, listener):
    rig.route("shift", listener.url)
    rig.database.execute("PRAGMA query_only = 1")
    rig.alarm()
    rig.until_all_is_sent()
    rig.database.execute("PRAGMA query_only = 0")
    rig.alarms.save()
    rig.until()
    rig.restart()
    rig.until_all_is_sent()
    assert len(listener.taken) == 1


def test_an_alarm_that_was_saved_just_before_a_kill_is_told(rig, listener):
    rig.route("shift", listener.url)
    rig.alarm()
    rig.alarms.save()
    rig.restart()
    rig.until(lambda: listener.about("Too hot."))


def test_the_end_of_a_run_is_told_once_also_if_a_restart_follows_at_once(rig, listener):
    with http_listener() as other:
        rig.route("potter", listener.url, programs=True, priority="high")
        rig.route("shift", other.url)
        for outcome in ("done", "aborted"):
            rig.program(outcome)
            for _ in range(2):
                rig.restart()
                rig.until_all_is_sent()
    titles = [each["title"] for each in listener.taken]
    assert titles == [f"{OVEN}: program bisque done", f"{OVEN}: program bisque aborted"]
    assert other.tries == 0


def test_what_waited_for_a_mistyped_url_goes_to_the_mended_one(rig, listener):
    rig.route("potter", MailServer().url, programs=True)
    rig.program("done")
    rig.until(rig.problems)
    rig.notifier.routes.change("potter", (listener.url,), {}, "ada")
    rig.until(lambda: listener.about("bisque done") and not rig.problems())


@pytest.mark.parametrize("suffix", ["", "&format=html"])
def test_an_agents_words_stay_text_in_a_mail(rig, suffix):
    with MailServer() as mail:
        rig.route("shift", mail.url + suffix)
        rig.alarm(text="<b>201 °C</b>\r\nBcc: thief@example.com\r\n\r\n.\r\n")
        (message,) = rig.until(lambda: mail.mails)
    assert (message["Subject"], message["Bcc"]) == (f"[high] {OVEN}: trip", None)
    body = message.get_body()
    assert "°C" in body.get_content()
    assert body.get_content_type() == "text/plain" or "<b>" not in body.get_content()


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("syslog://", "own machine"),
        ("DBUS://", "own machine"),
        (f"mailto://127.0.0.1?from=a@example.com&pgppub={{file}}&pass={SECRET}", "names a file"),
        (f"workflow://127.0.0.1/abc/{SECRET}?template={{file}}", "names a file"),
        (f"fcm://project/{SECRET}?keyfile={{file}}", "names a file"),
        ("file://{file}", "does not know it"),
        (f"http://127.0.0.1/{SECRET}", "json://"),
        (f"tgram://{SECRET}", "Apprise"),
        (f"json://127.0.0.1/{SECRET}\nX: y", "control character"),
    ],
)
def test_a_url_that_is_wrong_or_local_is_refused_without_being_quoted(rig, tmp_path, url, cause):
    (file := tmp_path / "own.json").write_text("{}")
    with pytest.raises(InputError, match=f"URL 1 is refused: .*{cause}") as refusal:
        rig.route("shift", url.format(file=file))
    assert SECRET not in str(refusal.value) and not rig.notifier.routes.by_name


def test_a_url_cannot_hide_its_failures():
    with http_listener(404) as listener:
        assert send(f"{listener.url}?optional=yes", Wording("a", "b")) == "it answered with HTTP status 404"


def test_a_route_that_cannot_be_read_is_an_alarm_until_it_is_removed(rig):
    rig.database.execute("INSERT INTO notification_routes VALUES ('shift', '{\"version\": 9}')")
    rig.database.execute("INSERT INTO notifications (document) VALUES ('damaged')")
    rig.restart()
    assert "cannot be read" in rig.problems()["notification:shift"]
    rig.notifier.routes.remove("shift", "ada")
    assert not rig.problems()


def test_the_heartbeat_beats_only_while_alarms_can_be_seen_and_told(rig, listener, monkeypatch):
    rig.notifier.heartbeat.change(listener.http_url, 60, "ada")
    assert listener.tries == 1
    rig.restart()
    calls = []
    monkeypatch.setattr(heartbeat.threading.Thread, "start", lambda thread: calls.append(thread.name))

    def beats(look=True):
        rig.notifier.heartbeat._called -= 60
        calls.clear()
        if look:
            rig.look()
        rig.until()
        return "heartbeat" in calls

    assert [beats(), beats(look=False), beats()] == [True, False, True]
    rig.fleet.connected = False
    assert not beats() and "no broker" in rig.notifier.heartbeat.status().problem
    rig.fleet.connected = True
    monkeypatch.setattr(notifier, "_UNREACHABLE_AFTER", 0.0)
    rig.route("shift", listener.url)
    rig.alarm()  # No thread starts, so its sending fails.
    assert [beats(), beats()] == [True, False]


def test_a_heartbeat_that_fails_is_an_alarm(rig):
    with http_listener(404) as listener:
        rig.notifier.heartbeat.change(listener.http_url, 60, "ada")
    assert rig.problems() == {"heartbeat": "The heartbeat fails: it answered 404."}
