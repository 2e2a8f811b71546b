import pytest

from heatloop.fleet.alarms.states import Alarm, AlarmEvent
from heatloop.fleet.alarms.webhook import MOST_WAITING, Webhook
from heatloop_edge.errors import InputError
from tests.support.services import wait_until
from tests.support.webhooks import receiver


def event(id):
    return AlarmEvent(time=0, event="raised", alarm=Alarm(id=id, source="site/pi", code="offline"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statuses", "sent", "lost"),
    [
        ((503, None), [1, 1, 1, 2], 0),
        ((500, 500, 500), [1, 1, 1, 2], 1),
        ((307,), [1, 2], 1),
        ((404,), [1, 2], 1),
    ],
)
def test_it_retries_in_order_gives_up_and_follows_no_redirect(statuses, sent, lost):
    with receiver(*statuses) as server, Webhook(server.url, retries=(0, 0), timeout=2) as webhook:
        webhook.offer(event(1))
        webhook.offer(event(2))
        wait_until(lambda: len(server.posts) == len(sent))
        assert [(post["path"], post["alarm"]["id"]) for post in server.posts] == [
            ("/hook", id) for id in sent
        ]
        assert webhook.lost == lost


def test_a_silent_receiver_holds_nothing_up_and_the_queue_is_bounded():
    with receiver(None) as server, Webhook(server.url, timeout=60) as webhook:
        webhook.offer(event(0))
        wait_until(lambda: server.posts)
        for id in range(MOST_WAITING + 5):
            webhook.offer(event(id))
        assert webhook.lost == 5


@pytest.mark.parametrize("url", ["hook", "http://", "http://[bad"])
def test_a_bad_address_is_refused(url):
    with pytest.raises(InputError, match="http:// or https://"):
        Webhook(url)
