"""Serial oximeters' bytes, laid out from the makers' tables apart from the gateway's encoders."""

from gateway.model._reports import Frame, Samples
from tests.support.needs import outside_records


def vectors(protocol):
    rows = outside_records("data/serial/synthetic-vectors.jsonl")
    found = [(bytes.fromhex(r["hex"]), r["expect"]) for r in rows if r["protocol"] == protocol]
    assert found
    return found


def only_frames(reports):
    return [report for report in reports if isinstance(report, Frame)]


def pleth(reports):
    return [count for r in reports if isinstance(r, Samples) for count in r.counts]


def nonin7_packet(slots=None, status=None, flat=False):
    """Both are by frame number, from 1. By default 72 /min and 97 %, and a pleth of 0x7F01 up."""
    slots, status, data = {2: 72, 3: 97} | (slots or {}), status or {}, b""
    for n in range(1, 26):
        high, low = (0x80, 0) if flat else (0x7F, n)
        frame = [0x80 | (n == 1) | status.get(n, 0), high, low, slots.get(n, 0)]
        data += bytes([*frame, sum(frame) % 256])
    return data


def nonin13(time="2026 03 01 08 00 00", status="02 00", rate="00 48", spo2="61", more=b""):
    data = bytes.fromhex(f"{time} 00 {status} {rate} 00 {spo2}") + more
    return bytes([0, 2, 0, 13, 0, len(data)]) + data + bytes([sum(data) % 256, 3])


def contec9(spo2=97, rate=72, high=0xE0, d0=0x85, wave=40, d2=0x93, index=b"\xff\xff"):
    """`high` is the byte of top bits, as sent."""
    return bytes([1, high, d0, 0x80 | wave, d2, 0x80 | rate, 0x80 | spo2]) + index


def five_bytes(spo2=97, rate=72, first=0x85, wave=40, third=0x03):
    return bytes([first, wave, third, rate, spo2])
