"""Mosquitto's ACL: who may say and hear what."""

from collections.abc import Iterator, Mapping

from heatloop_edge.protocol.topics import PREFIX

SUPERVISOR = "supervisor"
_FROM_AGENT = ("status", "state/+", "telemetry", "event", "reply")
_TO_AGENT = ("command", "stored")


def acl_text(identities: Mapping[str, str]) -> str:
    """`identities` gives the certificate's name for each site/agent, or for a bridge's site/+."""
    lines = ["# Written by `heatloop enroll`, which overwrites any edit. Whoever is not here can do nothing."]
    # The supervisor also clears the retained status and states of an agent that is gone.
    lines += _rules(SUPERVISOR, "+/+", writes=(*_TO_AGENT, "status", "state/+"), reads=_FROM_AGENT)
    for name, identity in sorted(identities.items()):
        lines += _rules(identity, name, writes=_FROM_AGENT, reads=_TO_AGENT)
    return "\n".join(lines) + "\n"


def _rules(user: str, name: str, writes: tuple[str, ...], reads: tuple[str, ...]) -> Iterator[str]:
    yield f"\nuser {user}"
    for channel in dict.fromkeys(writes + reads):
        access = ("read" if channel in reads else "") + ("write" if channel in writes else "")
        yield f"topic {access} {PREFIX}/{name}/{channel}"
