"""The few packets that a publisher needs, in MQTT 5 and 3.1.1. Sections are those of version 5.

paho reads the reasons and properties. Its client takes several times as long for a message as all
the rest of the gateway, so the packets are written here.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from paho.mqtt.client import convert_connack_rc_to_reason_code
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from gateway.mappers._mqtt import QOS, Publication

CONNACK, PUBACK, DISCONNECT = 0x20, 0x40, 0xE0
GOODBYE = bytes((DISCONNECT, 0))
FIRST_FAILURE, UNSUPPORTED_VERSION, QUOTA_EXCEEDED = 0x80, 0x84, 0x97
MAX_PACKET_ID = 0xFFFF

_CONNECT, _PUBLISH = 0x10, 0x30 | QOS << 1
_CLEAN_START, _WILL, _WILL_RETAIN, _LOGIN = 0x02, 0x04 | QOS << 3, 0x20, 0xC0
_MESSAGE_EXPIRY = b"\x02"
_MAX_ANSWER_BYTES = 256 * 1024


class Version(IntEnum):
    V311 = 4
    V5 = 5


class NotMqtt(Exception):
    pass


@dataclass(frozen=True, slots=True)
class Welcome:
    reason: ReasonCode
    receive_maximum: int = MAX_PACKET_ID


def _sized(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


@lru_cache(maxsize=2048)
def _header(first: int, length: int) -> bytes:
    """Section 1.5.5."""
    header = bytearray((first,))
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes((*header, length))


@lru_cache(maxsize=32768)
def _topic(name: str) -> bytes:
    if "+" in name or "#" in name:
        raise ValueError("a wildcard in a topic")
    return _sized(name.encode())


def properties(version: Version, expiry_s: int | None = None) -> bytes:
    if version is Version.V311:
        return b""
    return b"\x05" + _MESSAGE_EXPIRY + expiry_s.to_bytes(4) if expiry_s else b"\x00"


def connect(
    version: Version,
    client_id: str,
    keep_alive_s: int,
    will: Publication,
    login: tuple[str, str] | None,
) -> bytes:
    """Section 3.1."""
    flags = _CLEAN_START | _WILL | _WILL_RETAIN * will.retain | _LOGIN * bool(login)
    none = properties(version)
    body = _sized(b"MQTT") + bytes((version, flags)) + keep_alive_s.to_bytes(2) + none
    body += _sized(client_id.encode()) + none + _topic(will.topic) + _sized(will.payload)
    body += b"".join(_sized(each.encode()) for each in login or ())
    return _header(_CONNECT, len(body)) + body


def publish(publication: Publication, packet_id: int, its_properties: bytes) -> bytes:
    """Section 3.3."""
    topic, payload = _topic(publication.topic), publication.payload
    length = len(topic) + 2 + len(its_properties) + len(payload)
    header = _header(_PUBLISH | publication.retain, length)
    return b"".join((header, topic, packet_id.to_bytes(2), its_properties, payload))


def split(data: bytes) -> tuple[list[tuple[int, bytes]], bytes]:
    """Each whole packet's first byte and body, and what is left. Raises NotMqtt."""
    packets, start, size = [], 0, len(data)
    while start + 1 < size:
        kind, length, at = data[start], data[start + 1], start + 2
        if kind not in (PUBACK, CONNACK, DISCONNECT):
            raise NotMqtt
        if length > 0x7F:
            digits = data[start + 1 : start + 5]
            count = next((n for n, digit in enumerate(digits, 1) if digit <= 0x7F), 0)
            length = sum((digit & 0x7F) << 7 * n for n, digit in enumerate(digits[:count]))
            if length > _MAX_ANSWER_BYTES or (not count and len(digits) == 4):
                raise NotMqtt
            if not count:
                break
            at = start + 1 + count
        if at + length > size:
            break
        start = at + length
        packets.append((kind, data[at:start]))
    return packets, data[start:]


def welcome(version: Version, body: bytes) -> Welcome:
    """From a CONNACK, section 3.2. Raises NotMqtt."""
    try:
        if version is Version.V311:
            return Welcome(convert_connack_rc_to_reason_code(body[1]))  # type: ignore[arg-type]
        if body[1] == 1 or body[1:] == b"\x00":  # as a broker of version 3.1.1 answers
            return Welcome(ReasonCode(PacketTypes.CONNACK, identifier=UNSUPPORTED_VERSION))
        stated = Properties(PacketTypes.CONNACK)  # type: ignore[no-untyped-call]
        stated.unpack(body[2:] or b"\x00")  # type: ignore[no-untyped-call]
        reason = ReasonCode(PacketTypes.CONNACK, identifier=body[1])
        return Welcome(reason, getattr(stated, "ReceiveMaximum", MAX_PACKET_ID))
    except Exception:  # paho lets a malformed packet escape as any of several errors
        raise NotMqtt from None


def refusal_words(code: int) -> str:
    """Of a PUBACK. Raises NotMqtt."""
    try:
        return str(ReasonCode(PacketTypes.PUBACK, identifier=code))
    except (KeyError, ValueError):
        raise NotMqtt from None
