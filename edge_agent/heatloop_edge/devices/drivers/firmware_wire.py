"""The bytes of the firmware's protocol. firmware/core/link.h is the other side."""

import struct
import zlib
from enum import IntEnum, IntFlag
from typing import NamedTuple

PROTOCOL = 1
_FIRST_WITH_IDLE = (0, 2, 0)
FULL_DUTY = 10_000
END = b"\xc0"
SENSORS = ("none", "thermistor", "tmp36", "current", "max31855", "max31865")
OUTPUTS = ("none", "pwm", "relay")
STARTING = 1
FAULTS = {
    STARTING: "the board has no reading yet",
    2: "the channel has no sensor",
    3: "the sensor's circuit is open",
    4: "the sensor is short-circuited",
    5: "the thermocouple is shorted to ground",
    6: "the thermocouple is shorted to the supply",
    7: "the sensor's chip does not answer",
    8: "the sensor's chip reports a voltage out of range",
    9: "the sensor's chip reports a broken lead",
    10: "the reading is beyond the sensor's range",
}

_ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_REPLY = 0x80
_REQUEST = struct.Struct("<BHIIBi")
_HEAD = struct.Struct("<BH")
_IDENTITY = struct.Struct("<BB3BIH16s4B")
_STATUS = struct.Struct("<BII?")
_CHANNEL = struct.Struct("<iiHBB?")


class Kind(IntEnum):
    HELLO = 1
    STATUS = 2
    DRIVE = 3
    OFF = 4
    TRIP = 5
    RESET = 6
    LIMIT = 7
    IDLE = 8


class Result(IntEnum):
    DONE = 0
    MALFORMED = 1
    WRONG_SESSION = 2
    REPEATED = 3
    STALE = 4
    REFUSED = 5


class Latch(IntFlag):
    HOT = 0x01
    SENSOR = 0x02
    SILENCE = 0x04
    WATCHDOG = 0x08
    HOST = 0x10
    MEMORY = 0x20


class Request(NamedTuple):
    kind: Kind
    sequence: int
    session: int = 0
    stamp: int = 0
    channel: int = 0
    value: int = 0

    def encode(self) -> bytes:
        return frame(_REQUEST.pack(*self))

    def answer_in(self, data: bytes) -> bytes | None:
        """What follows the kind and sequence number, if `data` is an intact reply to this request."""
        data = data.strip(END).replace(_ESCAPED_END, END).replace(_ESCAPED_ESCAPE, _ESCAPE)
        payload, head = data[:-4], _HEAD.pack(self.kind | _REPLY, self.sequence)
        is_reply = payload.startswith(head) and data[-4:] == _checksum(payload)
        return payload[len(head) :] if is_reply else None


class BoardIdentity(NamedTuple):
    firmware: str
    session: int
    silence: float  # s
    id: str
    sensors: tuple[str, ...]
    outputs: tuple[str, ...]

    @property
    def knows_idle(self) -> bool:
        return tuple(map(int, self.firmware.split("."))) >= _FIRST_WITH_IDLE


class ChannelStatus(NamedTuple):
    temperature: float
    limit: float
    duty: int
    fault: int
    latches: Latch
    is_blocked: bool  # the other channel has opened their contactor


class Status(NamedTuple):
    result: Result
    session: int
    stamp: int
    is_contactor_closed: bool
    channels: tuple[ChannelStatus, ...]


def frame(payload: bytes) -> bytes:
    data = payload + _checksum(payload)
    return END + data.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(END, _ESCAPED_END) + END


def parse_identity(answer: bytes) -> BoardIdentity:
    """Raises ValueError, with words that follow the board's name."""
    if len(answer) > 1 and answer[1] != PROTOCOL:
        raise ValueError(f"speaks protocol {answer[1]}, not {PROTOCOL}: flash this release's firmware")
    try:
        _, _, major, minor, patch, session, silence, name, *parts = _IDENTITY.unpack(answer)
        sensors, outputs = (SENSORS[each] for each in parts[::2]), (OUTPUTS[each] for each in parts[1::2])
        id = name.rstrip(b"\0").decode("ascii", "replace")
        return BoardIdentity(
            f"{major}.{minor}.{patch}", session, silence / 1000, id, (*sensors,), (*outputs,)
        )
    except (struct.error, IndexError):
        raise ValueError("sent an identity that this release cannot read") from None


def parse_status(answer: bytes) -> Status:
    """Raises ValueError, like `parse_identity`."""
    try:
        result, session, stamp, is_closed = _STATUS.unpack_from(answer)
        first, second = (
            ChannelStatus(temperature / 1000, limit / 1000, duty, fault, Latch(latches), is_blocked)
            for temperature, limit, duty, fault, latches, is_blocked in _CHANNEL.iter_unpack(
                answer[_STATUS.size :]
            )
        )
        return Status(Result(result), session, stamp, is_closed, (first, second))
    except (struct.error, ValueError):
        raise ValueError("sent a status that this release cannot read") from None


def _checksum(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(4, "little")
