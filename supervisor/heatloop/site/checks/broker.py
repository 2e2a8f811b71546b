"""The broker, as the supervisor and an agent meet it, and the agents that are heard through it."""

import logging
import secrets
import socket
import sqlite3
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from heatloop.enrolment.registry import read_enrolled
from heatloop.fleet.link.directory import Directory, LiveAgent
from heatloop.fleet.state.folder import DATABASE
from heatloop.site.checks.findings import TIMEOUT, CheckResult, Examined
from heatloop.site.layout import reload_command
from heatloop.sqlite_file import reading
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.link.session import Message, MqttSession, MqttSettings
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.state import AgentStatus
from heatloop_edge.protocol.telemetry import Telemetry
from heatloop_edge.protocol.topics import Topic

_RETAINED_WITHIN = 0.3  # s after subscribing, by when the retained statuses have come
_LISTEN = 8.0  # s at most to wait for a sample of each agent; that is over one interval of its status
_POLL = 0.02  # s
_MOST_NAMED = 10

# The session's own log would repeat what is diagnosed, and promise to try again.
logging.getLogger(MqttSession.__module__).addHandler(logging.NullHandler())


class BrokerVisit:
    """Logs in once under a client id of its own, and only listens, so no supervisor or agent notices."""

    def __init__(self, examined: Examined) -> None:
        self._examined = examined
        self._directory = Directory()
        self.agents: list[LiveAgent] | None = None  # `check_broker` sets this, if the broker lets it in.
        self.heard_at = 0.0  # The server's clock read this (s) when the agents' `time` was taken.

    def check_broker(self) -> Iterator[CheckResult]:
        examined, site = self._examined, self._examined.installation
        url, trouble = examined.mqtt.url, f"{site.broker.restart}; if that fails, see {site.broker.log}"
        try:
            _greet(examined.mqtt)
            refusal = self._listen()
        except ssl.SSLCertVerificationError as error:
            remedy = f"mend the certificates, or the broker's address in {examined.config}; then {trouble}"
            yield CheckResult(
                "failed", f"the certificate of {url} is refused: {error.verify_message}", remedy
            )
        except OSError as error:
            yield CheckResult("failed", f"{url} does not answer: {error.strerror or error}", trouble)
        except InputError as error:
            yield CheckResult("failed", f"the supervisor cannot log in: {error}", "mend the certificates")
        else:
            if refusal:
                remedy = f"check the address, password and certificate in {examined.config}; then {trouble}"
                yield CheckResult("failed", f"{url} does not let the supervisor in: {refusal}", remedy)
            else:
                yield CheckResult("ok", f"{url} lets the supervisor in")
                yield from self._agents_port(site.broker_folder) if site.broker_folder else ()

    def check_agents(self) -> Iterator[CheckResult]:
        if self.agents is None:
            yield CheckResult("skipped", "they are heard only through the broker")
            return
        folder, only = self._examined.installation.broker_folder, self._examined.site
        # The broker may have lost an agent's last status, as in a restore. The supervisor still knows it.
        known = _known_agents(self._examined.state_dir)
        online = {name: False for name in known if only in (None, name.partition("/")[0])}
        online |= {f"{agent.site}/{agent.agent}": agent.online for agent in self.agents}
        enrolled = read_enrolled(folder).identities if folder else {}
        # A name that ends in + is a bridge's.
        expected = [name for name in enrolled if name[-1] != "+" and only in (None, name.partition("/")[0])]
        look = "see `journalctl -u heatloop-edge` on the Pi"
        if offline := [name for name, is_online in online.items() if not is_online]:
            yield CheckResult(
                "warning", f"offline: {listing(offline)}", f"check power and network, and {look}"
            )
        if folder and (unheard := [name for name in expected if name not in online]):
            remedy = f"run `{reload_command(folder)}`, and {look}"
            yield CheckResult("warning", f"enrolled, but never heard: {listing(unheard)}", remedy)
        yield CheckResult("ok", f"{sum(online.values())} online")

    def _agents_port(self, folder: Path) -> Iterator[CheckResult]:
        broker = self._examined.installation.broker
        settings = MqttSettings(url=read_enrolled(folder).url, ca_file=folder / "mosquitto/ca.crt")
        try:
            _greet(settings)
        except ssl.SSLCertVerificationError as error:
            detail = f"agents refuse the certificate of {settings.url}: {error.verify_message}"
            yield CheckResult("failed", detail, f"mend the certificates, and {broker.restart}")
        except OSError as error:
            # The Pis may know a name, or have a route, that this machine has not.
            detail = (
                f"the agents' address {settings.url} does not answer from here: {error.strerror or error}"
            )
            remedy = f"if the Pis cannot reach it either, run `heatloop broker {folder} --renew --host NAME`"
            yield CheckResult("warning", detail, remedy)

    def _listen(self) -> str | None:
        """Hear the agents. Return why the broker refused the login, if it did."""
        topics = [str(Topic(self._examined.site or "+", "+", channel)) for channel in ("status", "telemetry")]
        session = MqttSession(
            self._examined.mqtt, f"heatloop-doctor-{secrets.token_hex(3)}", topics, self._hear
        )
        session.start()
        try:
            deadline = time.monotonic() + TIMEOUT
            while not (session.connected or session.problem) and time.monotonic() < deadline:
                time.sleep(_POLL)
            if not session.connected:
                return session.problem or "it does not answer in MQTT"
            deadline = time.monotonic() + _LISTEN
            time.sleep(_RETAINED_WITHIN)
            while True:
                agents = self._directory.agents(time.monotonic())
                if time.monotonic() > deadline or all(
                    each.time is not None for each in agents if each.online
                ):
                    self.agents, self.heard_at = agents, time.time()
                    return None
                time.sleep(_POLL)
        finally:
            session.stop()

    def _hear(self, message: Message) -> None:
        topic = Topic.parse(message.topic)
        if topic is None:
            return
        with suppress(HeatloopError):  # The supervisor counts what is malformed.
            if topic.channel == "status":
                self._directory.note_status(topic[:2], parse(AgentStatus, message.payload), time.monotonic())
            else:
                rows = parse(Telemetry, message.payload).samples
                self._directory.note_samples(topic[:2], rows, time.monotonic())


def _known_agents(state_dir: Path) -> list[str]:
    try:
        with reading(state_dir / DATABASE) as database:
            return [name for (name,) in database.execute("SELECT agent FROM known_agents ORDER BY agent")]
    except (OSError, sqlite3.Error, UnicodeDecodeError):  # The check of the state says what is wrong.
        return []


def listing(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _greet(settings: MqttSettings) -> None:
    """Connect, and verify the broker's certificate. The MQTT library would not say why either fails."""
    with socket.create_connection(settings.address, TIMEOUT) as connection:
        if settings.uses_tls:
            try:
                context = ssl.create_default_context(cafile=settings.ca_file)
            except OSError:
                raise InputError(f"{settings.ca_file} cannot be used") from None
            try:
                context.wrap_socket(connection, server_hostname=settings.address[0]).close()
            except ssl.SSLError as error:
                # Before TLS 1.3, a broker that wants a client's certificate ends the handshake with an alert.
                if "ALERT" not in (error.reason or ""):
                    raise
