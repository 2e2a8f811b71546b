"""An MQTT session that reconnects for ever and outlives any error in its callbacks."""

import logging
import socket
import ssl
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import Field, SecretStr, field_validator, model_validator

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Spec

log = logging.getLogger(__name__)

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_RECONNECT_DELAY = 5  # s; paho's default of two minutes would leave loops out of reach after an outage


class MqttSettings(Spec):
    url: str = Field(description="mqtt://host[:port], or mqtts:// for TLS.")
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = Field(None, description="Who signed the broker; else the system's authorities.")
    cert_file: Path | None = Field(None, description="This client's certificate.")
    key_file: Path | None = None
    keepalive: Annotated[int, Field(ge=2, le=3600)] = Field(10, description="Seconds.")

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @field_validator("url")
    @classmethod
    def _is_a_broker(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in _PORTS or not parts.hostname or parts.port == 0 or parts.path.strip("/"):
            raise ValueError("write mqtt://host:port or mqtts://host:port")
        if parts.username is not None:
            raise ValueError("give the username and password as settings of their own, not in the URL")
        parts.hostname.encode("idna")  # This raises a ValueError that would otherwise end the network thread
        return url

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.uses_tls and (self.ca_file or self.cert_file):
            raise ValueError("certificates need an mqtts:// url")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.password and not self.username:
            raise ValueError("password needs username")
        return self


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class MqttSession:
    """Everything goes at QoS 0, and nothing is queued while offline.

    The broker's acknowledgement proves nothing about the receiver, and paho would replay old QoS 1 messages
    after a reconnect. So each sender repeats its message until the other end itself has answered.
    """

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        subscriptions: Sequence[str],
        on_message: Callable[[Message], None],
        on_connect: Callable[[], None] | None = None,
        will: tuple[str, bytes] | None = None,
    ) -> None:
        """The callbacks run on the network thread. `on_connect` is called once the subscriptions hold."""
        self.connected = False
        self.problem: str | None = None  # This says why it is not connected.
        self._settings = settings
        self._subscriptions = subscriptions
        self._on_message = on_message
        self._on_connect = on_connect
        self._stopping = False
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id=client_id, clean_session=True)
        if settings.username:
            password = settings.password.get_secret_value() if settings.password else None
            client.username_pw_set(settings.username, password)
        if settings.uses_tls:
            client.tls_set_context(_tls_context(settings))
        if will:
            client.will_set(*will, qos=1, retain=True)
        client.reconnect_delay_set(1, _MAX_RECONNECT_DELAY)
        client.on_socket_open = _send_at_once
        client.on_connect = self._handle_connect
        client.on_subscribe = self._handle_subscribe
        client.on_connect_fail = lambda *_: self._note_problem("it cannot be reached, or TLS failed")
        client.on_disconnect = lambda *_: self._note_problem(self.problem or "the connection was lost")
        client.on_message = self._handle_message

    def start(self) -> None:
        """Start connecting and return at once, whether or not a broker is there."""
        self._client.connect_async(*self._settings.address, keepalive=self._settings.keepalive)
        self._client.loop_start()

    def stop(self) -> None:
        """Send what is pending and disconnect, so that the last will is not published."""
        self._stopping = True
        self._client.disconnect()
        self._client.loop_stop()
        self.connected = False

    def publish(self, topic: str, payload: bytes | str, retain: bool = False) -> bool:
        """Send a message. If there is no connection, drop it and return False."""
        return (
            self.connected
            and self._client.publish(topic, payload, retain=retain).rc == MQTTErrorCode.MQTT_ERR_SUCCESS
        )

    def fetch_retained(self, topic: str) -> None:
        """Have the broker send a retained message again: it drops those past its queue's length."""
        if self.listen(topic):
            self.listen(topic, is_wanted=False)

    def listen(self, topic: str, is_wanted: bool = True) -> bool:
        """Add or drop a subscription for the present connection. Return False if there is none."""
        change = self._client.subscribe if is_wanted else self._client.unsubscribe
        return self.connected and change(topic)[0] == MQTTErrorCode.MQTT_ERR_SUCCESS

    def _handle_connect(
        self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _props: Any
    ) -> None:
        if reason.is_failure:
            self._note_problem(f"it refused the connection: {reason}")
        elif self._subscriptions:
            client.subscribe([(topic, 0) for topic in self._subscriptions])
        else:
            self._become_connected()

    def _handle_subscribe(
        self, _client: Any, _data: Any, _id: int, reasons: list[ReasonCode], _: Any
    ) -> None:
        if self.connected:
            return
        for topic, reason in zip(self._subscriptions, reasons, strict=False):
            if reason.is_failure:
                log.error("the broker refused the subscription to %s", topic)
        self._become_connected()

    def _become_connected(self) -> None:
        self.connected, self.problem = True, None
        log.info("connected to %s", self._settings.url)
        try:
            if self._on_connect:
                self._on_connect()
        except Exception:
            log.exception("failed after connecting")

    def _handle_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        try:
            self._on_message(Message(message.topic, bytes(message.payload), bool(message.retain)))
        except Exception:
            log.exception("failed on a message")

    def _note_problem(self, problem: str) -> None:
        if problem != self.problem and not self._stopping:
            log.warning("no broker at %s: %s; trying again", self._settings.url, problem)
        self.connected, self.problem = False, problem


def _send_at_once(_client: Client, _data: Any, connection: Any) -> None:
    # Nagle's algorithm would hold a reply back for up to 40 ms.
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"mqtt.ca_file: cannot use {settings.ca_file}: {error.strerror}") from None
    try:
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file)
    except OSError as error:
        raise InputError(f"mqtt.cert_file: cannot use it with its key_file: {error.strerror}") from None
    return context
