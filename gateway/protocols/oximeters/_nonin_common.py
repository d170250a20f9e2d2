"""What Nonin's binary formats share, from the 9560 technical specification."""

from gateway.model._reports import Value

NO_RATE, NO_SPO2 = 511, 127
ACK = b"\x06"

_NAK, _STX, _ETX = b"\x15", 0x02, 0x03
_REPLY_CODES = (0xF2, 0xF3, 0xF4)  # clock, revisions, and serial number or model
_MAX_REPLY_DATA = 11


def values_of(spo2: int, rate: int) -> tuple[Value, ...]:
    return (
        Value("spo2", None if spo2 in (0, NO_SPO2) else spo2),
        Value("pulse_rate", None if rate in (0, NO_RATE) else rate),
    )


def reply_size(data: bytes, at: int) -> int:
    """Of a command reply inside the stream: 0 if there is none, beyond the data if unfinished."""
    if data.startswith((ACK, _NAK), at):
        return 1
    if data[at] != _STX:
        return 0
    if at + 3 > len(data):
        return 3
    code, length = data[at + 1 : at + 3]
    if code not in _REPLY_CODES or length > _MAX_REPLY_DATA:
        return 0
    size = length + 4
    return size if at + size > len(data) or data[at + size - 1] == _ETX else 0
