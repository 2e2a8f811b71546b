from heatloop.enrolment import certificates


def self_signed(path):
    """Writes a certificate for 127.0.0.1, with its key in the same file."""
    identity = certificates.server("tests", ["127.0.0.1"])
    path.write_bytes(identity.certificate_pem + identity.key_pem)
    return path
