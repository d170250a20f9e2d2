"""Blood pressure modules' bytes, laid out apart from the gateway's own encoders."""

from gateway.model._reports import Frame
from tests.support.needs import outside_records
from tests.support.wire import numbers

PRESSURES = ("nibp_systolic", "nibp_mean", "nibp_diastolic")


def par(text, marks=b"\x02\x03"):
    return marks[:1] + text.encode() + marks[1:] + b"\r"


def par_status(state=1, message="00", shown="121079093", pulse="066", head="A0;C00", **framing):
    """`shown` is systolic, diastolic, mean."""
    text = f"S{state};{head};M{message};P{shown};R{pulse};T    ;;"
    return par(text + f"{sum(map(ord, text)) & 0xFF:02X}", **framing)


def suntech(*data):
    packet = [0x3E, len(data) + 3, *data]
    return bytes([*packet, (0x100 - sum(packet)) & 0xFF])


def suntech_reply(letters):
    return b"".join(suntech(ord(letter)) for letter in letters)


def suntech_cuff(*pressures):
    return b"".join(suntech(pressure & 0xFF, pressure >> 8) for pressure in pressures)


def suntech_result(systolic=121, mean=93, diastolic=79, pulse=66, error=0):
    packet = bytearray(24)
    for offset, word in ((2, systolic), (4, diastolic), (18, mean)):
        packet[offset : offset + 2] = word.to_bytes(2, "little")
    packet[6], packet[7], packet[16], packet[17], packet[20] = 30, 1, pulse, 0xEE, error
    return suntech(*packet[2:23])


def berry(kind, *data):
    body = [len(data) + 3, kind, *data]
    return bytes([0x55, 0xAA, *body, 0xFF - sum(body) % 256])


def berry_nibp(state=0, systolic=121, mean=93, diastolic=79, cuff=0, patient=0):
    return berry(3, state * 4 + patient, cuff, systolic, mean, diastolic)


def results(reports):
    frames = (report for report in reports if isinstance(report, Frame))
    return [frame for frame in frames if "nibp_systolic" in numbers(frame)]


def pressures(frame):
    return tuple(numbers(frame)[metric] for metric in PRESSURES)


def vectors(name, protocol):
    records = outside_records(f"data/serial/{name}.jsonl")
    found = [(bytes.fromhex(r["hex"]), r["expect"]) for r in records if r["protocol"] == protocol]
    assert found
    return found
