"""The association request, and the manager's response to it."""

from dataclasses import dataclass
from enum import IntEnum

from gateway.protocols._base import Introduction
from gateway.protocols.ieee11073._apdus import AARE, AARQ, apdu_size, tag_of
from gateway.protocols.ieee11073._mder import Malformed, Reader, listed, octets, tagged, words

# A locally administered EUI-64, which claims no maker's prefix.
MANAGER_ID = bytes.fromhex("025647FFFE000001")

_IEEE_20601 = 0x5079
_VERSION_1, _MDER = 0x80000000, 0x8000
_MANAGER, _AGENT = 0x80000000, 0x00800000
_SENDS_UNASKED = bytes.fromhex("0001 01 00")
_SYSTEM_ID_BYTES = 8


class Result(IntEnum):
    ACCEPTED = 0
    REJECTED_PERMANENTLY = 1
    SEND_CONFIGURATION = 3
    NO_COMMON_PROTOCOL = 4
    NO_COMMON_PARAMETER = 5
    UNAUTHORIZED = 7
    UNSUPPORTED_VERSION = 8


class Unacceptable(ValueError):
    def __init__(self, result: Result, why: str) -> None:
        super().__init__(f"association refused: {why}")
        self.result = result


@dataclass(frozen=True, slots=True)
class Applicant:
    system_id: str
    configuration_id: int


def read_request(apdu: bytes) -> Applicant:
    """Raises Malformed or Unacceptable."""
    reader = Reader(apdu[4:])
    if not reader.u32() & _VERSION_1:
        raise Unacceptable(Result.UNSUPPORTED_VERSION, "its association version is not 1")
    protocols = dict(reader.items(Reader.tagged))
    if _IEEE_20601 not in protocols:
        raise Unacceptable(Result.NO_COMMON_PROTOCOL, "the device does not offer 20601")
    block = Reader(protocols[_IEEE_20601])
    if not block.u32() & _VERSION_1:
        raise Unacceptable(Result.NO_COMMON_PROTOCOL, "the device does not offer version 1")
    if not (block.u16() & _MDER and block.u32() & _VERSION_1):
        why = "the device does not offer MDER with nomenclature version 1"
        raise Unacceptable(Result.NO_COMMON_PARAMETER, why)
    block.u32()  # functional units: a request for a test association is declined by ours being 0
    system_type, system_id, configuration_id = block.u32(), block.octets(), block.u16()
    block.take(len(_SENDS_UNASKED))
    block.attributes()
    block.end()
    if not system_type & _AGENT or len(system_id) != _SYSTEM_ID_BYTES:
        raise Unacceptable(Result.REJECTED_PERMANENTLY, "it is not an agent with an EUI-64")
    return Applicant(system_id.hex().upper(), configuration_id)


def _block(system_type: int, system_id: bytes, configuration_id: int, requests: bytes) -> bytes:
    versions = _VERSION_1.to_bytes(4) + words(_MDER) + _VERSION_1.to_bytes(4) + bytes(4)
    identity = system_type.to_bytes(4) + octets(system_id) + words(configuration_id)
    return tagged(_IEEE_20601, versions + identity + requests + listed(()))


def request(system_id: bytes, configuration_id: int) -> bytes:
    block = _block(_AGENT, system_id, configuration_id, _SENDS_UNASKED)
    return tagged(AARQ, _VERSION_1.to_bytes(4) + listed([block]))


def response(result: Result) -> bytes:
    accepted = result in (Result.ACCEPTED, Result.SEND_CONFIGURATION)
    block = _block(_MANAGER, MANAGER_ID, 0, bytes(4)) if accepted else tagged(0, b"")
    return tagged(AARE, words(result) + block)


def _system_id(data: bytes) -> str | None:
    size = apdu_size(data)
    if size == 0 or (len(data) >= 2 and tag_of(data) != AARQ):
        raise Malformed("not an association request")
    return read_request(data[:size]).system_id if size and size <= len(data) else None


INTRODUCTION = Introduction(_system_id, response(Result.UNAUTHORIZED))
