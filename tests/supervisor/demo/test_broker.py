"""The embedded broker does what Heatloop relies on, as Mosquitto does."""

import queue
import socket
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from heatloop.demo.broker import embedded_broker
from tests.support.services import wait_until

PATIENCE = 30


class Peer:
    def __init__(self, url, name, will=None, keepalive=60, login=None):
        self.messages, self.answers = queue.Queue(), queue.Queue()
        self.client = client = Client(CallbackAPIVersion.VERSION2, name, reconnect_on_failure=False)
        client.on_message = lambda *args: self.messages.put(args[2])
        client.on_connect = lambda *args: self.answers.put(args[3])
        client.on_subscribe = lambda *args: self.answers.put(args[3])
        if will:
            client.will_set(*will, qos=1, retain=True)
        if login:
            client.username_pw_set(*login)
        client.connect("127.0.0.1", urlsplit(url).port, keepalive)
        client.loop_start()
        self.is_admitted = not self.answers.get(timeout=PATIENCE).is_failure

    def subscribe(self, topic, qos=0):
        self.client.subscribe(topic, qos)
        self.answers.get(timeout=PATIENCE)
        return self

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(PATIENCE)

    def next(self):
        message = self.messages.get(timeout=PATIENCE)
        return message.topic, message.payload, bool(message.retain)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


@pytest.fixture
def join():
    with embedded_broker() as url, ExitStack() as stack:

        def connect(name, **settings):
            peer = Peer(url, name, **settings)
            stack.callback(peer.close)
            return peer

        yield connect


@pytest.mark.slow
def test_a_retained_message_reaches_those_who_subscribe_and_nobody_else(join):
    watcher, agent = join("watcher").subscribe("status/+"), join("agent")
    agent.publish("status/a", b"here", retain=True)
    assert watcher.next() == ("status/a", b"here", False)
    late = join("late").subscribe("command")
    agent.publish("command", b"first")
    assert late.next() == ("command", b"first", False)
    assert late.subscribe("status/#").next() == ("status/a", b"here", True)
    agent.publish("status/a", b"", retain=True)
    assert watcher.next() == ("status/a", b"", False)
    later = join("later").subscribe("status/#")
    agent.publish("status/b", b"new")
    assert later.next() == ("status/b", b"new", False)


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["killed", "frozen"])
def test_the_will_of_a_lost_client_is_sent_and_retained(join, fate):
    watcher = join("watcher").subscribe("status")
    agent = join("agent", will=("status", b"gone"), keepalive=1)
    agent.client.loop_stop()
    if fate == "killed":
        agent.client.socket().shutdown(socket.SHUT_RDWR)
    assert watcher.next() == ("status", b"gone", False)
    assert join("late").subscribe("status").next() == ("status", b"gone", True)


@pytest.mark.slow
def test_all_that_is_sent_before_a_clean_stop_arrives_in_order_and_the_will_does_not(join):
    watcher = join("watcher").subscribe("status")
    agent = join("agent", will=("status", b"gone"))
    payloads = [b"%d" % number for number in range(200)] + [bytes(200_000), b"stopped"]
    for payload in payloads:
        agent.client.publish("status", payload)
    agent.close()
    assert [watcher.next()[1] for _ in payloads] == payloads
    watcher.publish("status", b"last")
    assert watcher.next()[1] == b"last"


@pytest.mark.slow
def test_a_client_that_comes_back_takes_the_place_of_its_old_connection(join):
    watcher = join("watcher").subscribe("status", qos=1)
    old = join("agent", will=("status", b"gone")).subscribe("command")
    new = join("agent").subscribe("command")
    wait_until(lambda: not old.client.is_connected(), "the old connection's end", PATIENCE)
    new.publish("status", b"back", retain=True)
    watcher.publish("command", b"off")
    assert new.next() == ("command", b"off", False)
    assert join("late").subscribe("status").next() == ("status", b"back", True)


@pytest.mark.slow
def test_a_wrong_login_is_refused_and_does_not_disturb_the_client_of_that_name():
    with embedded_broker(login=("pi", "right")) as url, ExitStack() as stack:
        logins = [("pi", "right"), ("pi", "wrong"), ("pi", None), None]
        agent = stack.enter_context(closing(Peer(url, "agent", login=logins[0]))).subscribe("command")
        others = [stack.enter_context(closing(Peer(url, "agent", login=login))) for login in logins[1:]]
        assert [peer.is_admitted for peer in (agent, *others)] == [True, False, False, False]
        agent.publish("command", b"off")
        assert agent.next() == ("command", b"off", False)
