"""The broker's folder: its authority, the files for Mosquitto and the supervisor, and who is enrolled."""

import fcntl
import os
import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from heatloop.enrolment import certificates
from heatloop.enrolment.acl import SUPERVISOR, acl_text
from heatloop.enrolment.certificates import KeyedCertificate
from heatloop.enrolment.files import PRIVATE, PUBLIC, SystemUser, write
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_bytes, read_json
from heatloop_edge.protocol.base import NAME_PATTERN, Report, parse

DEFAULT_PORT = 8883
_REGISTRY = "enrolled.json"
_OWN_NAMES = ("localhost", "127.0.0.1", "mosquitto")  # The last of these is the broker's name under Compose.

_EDGE_TOML = """\
site = "{site}"
agent = "{agent}"
# The Pi's service may write only here. To run the agent in any other way, name a folder of your own.
state_dir = "/var/lib/heatloop-edge"

[mqtt]
url = "{url}"
ca_file = "ca.crt"
cert_file = "agent.crt"
key_file = "agent.key"

# A simulated loop, to prove the link. `heatloop-edge init` puts the real one in its place.
# Then run `heatloop forget {site}/{agent}/trial` on the server, which would else miss this one.
[loops.trial]
period = 1
device = {{ kind = "simulated", plant = "oven" }}
limits = {{ max_temperature = 90 }}
"""


class Enrolled(Report):
    format: Literal[1] = 1
    url: str
    identities: dict[str, str] = {}


def create(folder: Path, hosts: Sequence[str], port: int) -> None:
    """Set up a broker's folder. Agents will reach the broker at the first of `hosts`."""
    if (folder / "authority.key").exists():
        raise InputError(f"{folder} is set up already; a new authority would lock out every enrolled agent")
    authority = certificates.authority(f"Heatloop authority {secrets.token_hex(4)}")
    # Started as root, Mosquitto becomes its own user before it opens its key.
    _issue(folder, authority, hosts, SystemUser.named("mosquitto") if os.geteuid() == 0 else None, None)
    _save(folder, Enrolled(url=_url(hosts[0], port)))
    _write(folder, {"authority.key": authority.key_pem})


def renew(folder: Path, hosts: Sequence[str], port: int | None = None) -> None:
    """Give the broker and the supervisor new certificates. The authority stays, so agents keep theirs."""
    with _locked(folder):
        enrolled = read_enrolled(folder)
        broker, supervisor = (
            SystemUser.owning(folder / name / key) or SystemUser.owning(folder / name)
            for name, key in (("mosquitto", "broker.key"), ("supervisor", "supervisor.key"))
        )
        _issue(folder, _authority(folder), hosts, broker, supervisor)
        url = _url(hosts[0], port or urlsplit(enrolled.url).port or DEFAULT_PORT)
        _save(folder, enrolled.model_copy(update={"url": url}))


def change_port(folder: Path, port: int) -> None:
    """Have agents that are enrolled from now on seek the broker at another port."""
    with _locked(folder):
        enrolled = read_enrolled(folder)
        url = _url(urlsplit(enrolled.url).hostname or "", port)
        _save(folder, enrolled.model_copy(update={"url": url}))


def _issue(
    folder: Path,
    authority: KeyedCertificate,
    hosts: Sequence[str],
    broker_user: SystemUser | None,
    supervisor_user: SystemUser | None,
) -> None:
    broker = certificates.server("Heatloop broker", [*dict.fromkeys([*hosts, *_OWN_NAMES])], authority)
    # This certificate signs itself and is the only one that the supervisor's listener trusts, so no agent can
    # use that listener.
    supervisor = certificates.client(SUPERVISOR)
    trust = {"ca.crt": authority.certificate_pem, "supervisor.crt": supervisor.certificate_pem}
    own = {"broker.crt": broker.certificate_pem, "broker.key": broker.key_pem}
    _write(folder / "mosquitto", trust | own, broker_user)
    _write(folder / "supervisor", trust | {"supervisor.key": supervisor.key_pem}, supervisor_user)


def _url(host: str, port: int) -> str:
    return f"mqtts://{f'[{host}]' if ':' in host else host}:{port}"


def enroll(folder: Path, name: str, out: Path, replace: bool = False) -> None:
    """Write the credentials of `site/agent`, and a first config; or those of the bridge of `site`."""
    key = _key(name)
    with _editing(folder) as enrolled:
        if key in enrolled.identities and not replace:
            raise InputError(f"{name} is enrolled already: --replace voids its present certificate")
        if (out / "agent.key").exists() and not replace:
            raise InputError(f"{out} already holds credentials: name another folder with --out")
        authority = _authority(folder)
        # Each certificate has a name of its own, so dropping that name from the ACL is enough to void it.
        enrolled.identities[key] = identity = f"agent-{secrets.token_hex(8)}"
        agent = certificates.client(identity, authority)
        files = {"ca.crt": authority.certificate_pem, "agent.crt": agent.certificate_pem}
        site, _, device = name.partition("/")
        if device and not (out / "edge.toml").exists():
            files["edge.toml"] = _EDGE_TOML.format(site=site, agent=device, url=enrolled.url).encode()
        _write(out, files | {"agent.key": agent.key_pem})


def revoke(folder: Path, name: str) -> None:
    with _editing(folder) as enrolled:
        if enrolled.identities.pop(_key(name), None) is None:
            raise InputError(f"{name} is not enrolled")


def read_enrolled(folder: Path) -> Enrolled:
    return parse(Enrolled, read_json(folder / _REGISTRY), str(folder / _REGISTRY))


def _key(name: str) -> str:
    if not re.fullmatch(f"{NAME_PATTERN}(/{NAME_PATTERN})?", name):
        raise InputError(f"{name[:200]!r} is not site/agent, each of letters, digits, - and _")
    return name if "/" in name else f"{name}/+"


def _authority(folder: Path) -> KeyedCertificate:
    certificate, key = (read_bytes(folder / name, 1) for name in ("mosquitto/ca.crt", "authority.key"))
    try:
        return KeyedCertificate.load(certificate, key)
    except (ValueError, TypeError):
        raise InputError(f"the authority's certificate or key in {folder} is damaged") from None


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if not (folder / _REGISTRY).exists():
        raise InputError(f"{folder} is not a broker's folder: make it with `heatloop broker DIR --host NAME`")
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
    finally:
        os.close(lock)


@contextmanager
def _editing(folder: Path) -> Iterator[Enrolled]:
    with _locked(folder):
        enrolled = read_enrolled(folder)
        yield enrolled
        _save(folder, enrolled)


def _save(folder: Path, enrolled: Enrolled) -> None:
    _write(folder, {_REGISTRY: enrolled.model_dump_json(indent=1).encode()})
    # Mosquitto warns of an ACL that all can read, so it goes to whoever has the broker's key. It stays open
    # to all where that cannot be done, or where root has the key, since Mosquitto gives up being root.
    reader = SystemUser.owning(folder / "mosquitto/broker.key")
    is_private = reader is not None and reader.uid != 0 and os.geteuid() in (0, reader.uid)
    acl = acl_text(enrolled.identities).encode()
    write(folder / "mosquitto/acl", acl, *((PRIVATE, reader) if is_private else (PUBLIC, None)))


def _write(folder: Path, files: Mapping[str, bytes], owner: SystemUser | None = None) -> None:
    for name, content in files.items():
        write(folder / name, content, PRIVATE if name.endswith(".key") else PUBLIC, owner)
