import pytest

from heatloop_edge.errors import InputError
from heatloop_edge.link.session import MqttSession, MqttSettings
from heatloop_edge.protocol.base import parse
from tests.support.services import wait_until


def test_it_outlives_a_failing_callback_and_a_broker_restart(mosquitto):
    heard = []

    def hear(message):
        heard.append(message.payload)
        raise RuntimeError("a bug")

    session = MqttSession(MqttSettings(url=mosquitto.url), "test", ["a"], hear)
    session.start()
    try:
        wait_until(lambda: session.connected)
        session.publish("a", "1")
        session.publish("a", "2")
        wait_until(lambda: len(heard) == 2)
        mosquitto.kill()
        wait_until(lambda: not session.connected)
        assert not session.publish("a", "never queued")
        mosquitto.start()
        wait_until(lambda: session.publish("a", "3"))
        wait_until(lambda: len(heard) == 3)
    finally:
        session.stop()
    assert heard == [b"1", b"2", b"3"]


@pytest.mark.parametrize(
    "url", ["localhost", "http://localhost", "mqtt://", "mqtt://localhost:x", "mqtt://a..b"]
)
def test_a_wrong_url_is_named(url):
    with pytest.raises(InputError, match="url: "):
        parse(MqttSettings, {"url": url})


def test_a_password_in_the_url_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="not in the URL") as error:
        parse(MqttSettings, {"url": "mqtt://ada:hunter2@localhost"})
    assert "hunter2" not in str(error.value)
