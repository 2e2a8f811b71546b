"""X.509 certificates on P-256 keys."""

import datetime
import ipaddress
from collections.abc import Sequence
from typing import NamedTuple, Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from heatloop_edge.errors import InputError

# A Pi that boots with no clock thinks that it is 1970, and must still trust its broker.
_VALID_FROM = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_LIFE = datetime.timedelta(days=20 * 365)
_SIGNS_CERTIFICATES = x509.KeyUsage(True, False, False, False, False, True, True, False, False)


class KeyedCertificate(NamedTuple):
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def load(cls, certificate: bytes, key: bytes) -> Self:
        """Read a certificate and its key from PEM, or raise ValueError."""
        private = serialization.load_pem_private_key(key, None)
        if not isinstance(private, ec.EllipticCurvePrivateKey):
            raise ValueError("the key is not an elliptic-curve key")
        return cls(x509.load_pem_x509_certificate(certificate), private)

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )


def authority(name: str) -> KeyedCertificate:
    return _issue(name, None, [(x509.BasicConstraints(True, 0), True), (_SIGNS_CERTIFICATES, True)])


def server(name: str, hosts: Sequence[str], issuer: KeyedCertificate | None = None) -> KeyedCertificate:
    """Issue a server's certificate for these hosts. Without `issuer` it signs itself."""
    names = x509.SubjectAlternativeName([_host(host) for host in hosts])
    use = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
    return _issue(name, issuer, [(names, False), (use, False)])


def client(name: str, issuer: KeyedCertificate | None = None) -> KeyedCertificate:
    return _issue(name, issuer, [(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), False)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not (host.isascii() and all(part.replace("-", "").isalnum() for part in host.split("."))):
            raise InputError(f"{host[:100]!r} is not a host name or an address") from None
        return x509.DNSName(host)


def _issue(
    name: str, issuer: KeyedCertificate | None, extensions: list[tuple[x509.ExtensionType, bool]]
) -> KeyedCertificate:
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    signer = issuer.key if issuer else key
    builder = x509.CertificateBuilder(
        issuer.certificate.subject if issuer else subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        _VALID_FROM,
        datetime.datetime.now(datetime.UTC) + _LIFE,
    )
    own_id = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
    signer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
    for extension, is_critical in [*extensions, (own_id, False), (signer_id, False)]:
        builder = builder.add_extension(extension, is_critical)
    return KeyedCertificate(builder.sign(signer, hashes.SHA256()), key)
