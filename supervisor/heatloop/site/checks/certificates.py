"""Certificates, keys and the ACL: whether each is sound, fits the others, and can be read by its service."""

import datetime
import ipaddress
import os
import shlex
from collections.abc import Generator, Iterator
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from heatloop.enrolment.acl import acl_text
from heatloop.enrolment.registry import read_enrolled
from heatloop.site.checks.findings import IF_UNREADABLE, CheckResult, Examined, check_access
from heatloop.site.installation import Daemon
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_bytes

_NOTICE = datetime.timedelta(days=60)  # This leaves time to visit every Pi.
_RESTORE = (
    "restore the broker's folder from a backup; without one, make a new one and enroll every agent again"
)
_REPLACE = "get a new certificate and key, and restart the supervisor"

_Reading = Generator[CheckResult, None, x509.Certificate | None]


def check_certificates(examined: Examined) -> Iterator[CheckResult]:
    site, mqtt = examined.installation, examined.mqtt
    found: list[CheckResult] = []
    renew = _REPLACE
    if site.broker_folder:
        folder = site.broker_folder
        try:
            host = urlsplit(read_enrolled(folder).url).hostname or ""
        except InputError as error:
            yield CheckResult("failed", str(error), _RESTORE)
            return
        command = shlex.join(["heatloop", "broker", str(folder), "--renew", "--host", host])
        renew = f"run `{command}`, and restart the broker and the supervisor"
        found += _broker_folder(folder, host, site.broker, renew)
    pairs = [(mqtt.cert_file, mqtt.key_file, renew), (examined.tls_cert, examined.tls_key, _REPLACE)]
    for certificate, key, remedy in pairs:
        if certificate:
            found += _certificate(certificate, key or certificate, site.supervisor, remedy)
    for authority in (mqtt.ca_file, examined.influx and examined.influx.ca_file):
        if authority:
            found += _certificate(authority, None, site.supervisor, renew)
    if found:
        yield from found
    elif site.broker_folder or mqtt.ca_file or mqtt.cert_file or examined.tls_cert:
        yield CheckResult("ok", "all are in date, fit their keys and hosts, and can be read")
    else:
        yield CheckResult("skipped", "none is in use")


def _broker_folder(folder: Path, host: str, broker: Daemon, renew: str) -> Iterator[CheckResult]:
    own = folder / "mosquitto"
    # The authority's key is not for any service, and may be kept elsewhere or by someone else.
    key = folder / "authority.key" if os.access(folder / "authority.key", os.R_OK) else None
    if not os.access(folder / "authority.key", os.F_OK):
        yield CheckResult(
            "warning",
            f"there is no {folder / 'authority.key'}, so no agent can be enrolled and no certificate renewed",
            f"unless you keep that key elsewhere, {_RESTORE}",
        )
    authority = yield from _certificate(own / "ca.crt", key, None, _RESTORE)
    yield from check_access(broker, own / "ca.crt")
    served = yield from _certificate(own / "broker.crt", own / "broker.key", broker, renew)
    if served and not _names(served, host):
        yield CheckResult(
            "failed", f"{own / 'broker.crt'} is not for {host}, where agents seek the broker", renew
        )
    if served and authority and not _is_signed(served, authority):
        yield CheckResult("failed", f"{own / 'broker.crt'} is not signed by the site's authority", renew)
    yield from _certificate(own / "supervisor.crt", None, broker, renew)
    for name in ("ca.crt", "supervisor.crt"):
        copies = own / name, folder / "supervisor" / name
        if (
            all(os.access(each, os.R_OK) for each in copies)
            and len({each.read_bytes() for each in copies}) > 1
        ):
            yield CheckResult("failed", f"{copies[0]} and {copies[1]} differ", renew)
    yield from _acl(folder, broker, renew)


def _acl(folder: Path, broker: Daemon, renew: str) -> Iterator[CheckResult]:
    path = folder / "mosquitto/acl"
    yield from check_access(broker, path)
    try:
        lines = set(read_bytes(path, 64).decode(errors="replace").splitlines())
    except InputError as error:
        yield CheckResult("failed", str(error), renew)
    else:
        wanted = set(acl_text(read_enrolled(folder).identities).splitlines())
        if any(line.startswith(("user ", "topic ")) for line in lines ^ wanted):
            yield CheckResult("failed", f"{path} does not match the list of enrolled agents", renew)


def _certificate(path: Path, key: Path | None, reader: Daemon | None, remedy: str) -> _Reading:
    """Check a certificate, and its key if one is given. Return the certificate, if it can be read."""
    for file in dict.fromkeys(filter(None, (path, key))):
        barred = list(check_access(reader, file)) if reader else []
        if os.access(file, os.F_OK) and not os.access(file, os.R_OK):
            yield from barred or [CheckResult("failed", f"you cannot read {file}", IF_UNREADABLE)]
            return None
        yield from barred
    try:
        certificates = x509.load_pem_x509_certificates(read_bytes(path, 4))
    except ValueError as error:
        yield CheckResult("failed", _cause(error, f"{path} is not a PEM certificate"), remedy)
        return None
    # A file with no key may be a bundle of authorities, of which only one needs to be valid.
    certificate = certificates[0] if key else max(certificates, key=lambda each: each.not_valid_after_utc)
    now = datetime.datetime.now(datetime.UTC)
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if now > end:
        yield CheckResult("failed", f"{path} expired on {end:%Y-%m-%d}", remedy)
    elif now < start:
        yield CheckResult(
            "failed", f"{path} is not valid before {start:%Y-%m-%d}", f"set the clock, or {remedy}"
        )
    elif now > end - _NOTICE:
        yield CheckResult("warning", f"{path} expires on {end:%Y-%m-%d}", remedy)
    if key:
        try:
            if load_pem_private_key(read_bytes(key, 4), None).public_key() != certificate.public_key():
                yield CheckResult("failed", f"{key} is not the key of {path}", remedy)
        except (ValueError, TypeError, UnsupportedAlgorithm) as error:
            yield CheckResult("failed", _cause(error, f"{key} is not an unencrypted PEM key"), remedy)
    return certificate


def _cause(error: Exception, otherwise: str) -> str:
    return str(error) if isinstance(error, InputError) else otherwise


def _names(certificate: x509.Certificate, host: str) -> bool:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return False
    try:
        return ipaddress.ip_address(host) in names.get_values_for_type(x509.IPAddress)
    except ValueError:
        wanted = host, f"*.{host.partition('.')[2]}"
        return any(name.lower() in wanted for name in names.get_values_for_type(x509.DNSName))


def _is_signed(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True
