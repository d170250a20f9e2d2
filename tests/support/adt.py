"""ADT and PCIM messages, and an MLLP sender that shares no code with the listener."""

import asyncio
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from itertools import count

from tests.support.receivers import HOST

_numbers = count(1)


def hl7_time(time):
    """From milliseconds since 1970. Text is kept, and None is empty."""
    if not isinstance(time, int):
        return time or ""
    moment = datetime.fromtimestamp(time // 1000, UTC)
    return f"{moment:%Y%m%d%H%M%S}.{time % 1000:03d}+0000"


def segment(name, fields):
    first = 2 if name == "MSH" else 1
    return "|".join([name, *(fields.get(n) or "" for n in range(first, max(fields) + 1))])


def header(kind, control_id=None, msh=None):
    fields = {2: "^~\\&", 3: "HIS", 4: "HOSP", 7: "20260301080000+0000", 9: kind, 11: "P"}
    fields |= {10: control_id or f"M{next(_numbers)}", 12: "2.5"}
    return segment("MSH", fields | (msh or {}))


def pid(patient, name="Doe^Jo"):
    """A bare identifier becomes a medical record number of HOSP."""
    identifier = patient if "^" in patient else f"{patient}^^^HOSP^MR"
    return segment("PID", {1: "1", 3: identifier, 5: name})


def pv1(bed, visit=None, fields=None):
    return segment("PV1", {1: "1", 2: "I", 3: bed, 19: visit} | (fields or {}))


def message(event, *segments, time=None, control_id=None, msh=None):
    """`time` goes in EVN-6. `msh` replaces header fields by number."""
    evn = segment("EVN", {1: event, 6: hl7_time(time)})
    return "\r".join([header(f"ADT^{event}", control_id, msh), evn, *segments, ""])


def adt(event, patient="MRN1", bed="ICU^3^12", *, name="Doe^Jo", visit=None, **keys):
    return message(event, pid(patient, name), pv1(bed, visit), **keys)


def swap(patient, bed, other_patient, other_bed, **keys):
    """A17. Each patient is given with the new bed."""
    return message("A17", pid(patient), pv1(bed), pid(other_patient), pv1(other_bed), **keys)


def merge(retired, survivor, event="A40", **keys):
    return message(event, pid(survivor), "MRG|" + pid(retired).split("|")[3], **keys)


def pcim(device, patient="MRN1", *, begin=None, end=None, associate=True, status="R", **keys):
    """`reference` is OBR-3 and `parent` OBR-29.2."""
    event = "198332^MDC_EVT_ASSOCIATION" if associate else "198334^MDC_EVT_DISASSOCIATION"
    order = {3: keys.pop("reference", f"R{next(_numbers)}"), 29: f"^{keys.pop('parent', '')}"}
    segments = [
        header("ORU^R01^ORU_R01", **keys),
        pid(patient),
        segment("OBR", order | {4: "69136^MDC_OBS_ASSOCIATION_PATIENT_DEVICE^MDC"}),
        f"OBX|1|CWE|68487^MDC_ATTR_EVT_COND^MDC||{event}_PATIENT_DEVICE^MDC||||||{status}",
        segment("PRT", {2: "UC", 4: "EQUIP", 10: device, 11: hl7_time(begin), 12: hl7_time(end)}),
        segment("PRT", {2: "UC", 4: "AUT", 5: "N17^Nurse"}),
    ]
    return "\r".join([*segments, ""])


def frame(content):
    return b"\x0b" + (content.encode() if isinstance(content, str) else content) + b"\x1c\r"


class Ack:
    def __init__(self, raw):
        self.raw = raw
        self.text = raw.decode(errors="replace")
        msa = next(line for line in self.text.split("\r") if line.startswith("MSA"))
        self.code, self.control_id = msa.split(msa[3])[1:3]


class Sender:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    async def send(self, content):
        """Gives the next Ack. Raises ConnectionError if the listener hangs up first."""
        self.writer.write(frame(content))
        return await self.ack()

    async def ack(self):
        try:
            return Ack((await self.reader.readuntil(b"\x1c\r"))[1:-2])
        except asyncio.IncompleteReadError:
            raise ConnectionResetError("no acknowledgement") from None


@asynccontextmanager
async def sender(port, **connection):
    reader, writer = await asyncio.open_connection(HOST, port, **connection)
    try:
        yield Sender(reader, writer)
    finally:
        writer.transport.abort()


async def send(port, content, **connection):
    """One message on a connection of its own."""
    async with sender(port, **connection) as link:
        return await link.send(content)
