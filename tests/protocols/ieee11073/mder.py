"""APDUs laid out from the standard's tables, apart from the gateway's own encoders."""

import json
from datetime import datetime, timedelta
from functools import cache

from gateway.model._reports import Discarded, Facts, Frame, HangUp, Send
from tests.support import wire
from tests.support.needs import outside

PROFILE = "ieee-11073-phd"
SYSTEM_ID = "0011223344556677"
NOON = datetime(2026, 3, 1, 12)

SPO2, PULSE, PERFUSION, PLETH, SENSOR = 150456, 149530, 150448, 150452, 150604
PRESSURES, CUFF_PULSE, CUFF_STATUS = 150020, 149546, 8410608
PERCENT, PER_MINUTE, MMHG, KPA, NO_UNIT = 544, 2720, 3872, 3843, 512
VALUE, STAMP, BITS, COMPOUND = (0x0A4C, 2), (0x0990, 8), (0x0A66, 2), (0x0A75, 10)

RLRQ, RLRE = bytes.fromhex("E400 0002 0000"), bytes.fromhex("E500 0002 0000")


@cache
def _rows(path):
    return {row["id"]: row for row in json.loads(path.read_text())}


def rows():
    return _rows(outside("data/ieee11073/apdus.json"))


def vector(*names):
    return b"".join(bytes.fromhex(rows()[name]["hex"]) for name in names)


def u16(*numbers):
    return b"".join(number.to_bytes(2) for number in numbers)


def sized(data):
    return u16(len(data)) + data


def many(*items):
    return u16(len(items)) + sized(b"".join(items))


def attrs(attributes):
    return many(*(u16(key) + sized(data) for key, data in attributes.items()))


def value_map(*entries):
    return many(*(u16(*entry) for entry in entries))


def at(seconds=0, start=NOON):
    return bytes.fromhex(f"{start + timedelta(seconds=seconds):%Y%m%d%H%M%S}00")


def abrt(reason=0):
    return u16(0xE600, 2, reason)


def aarq(configuration=0x0190, system_id=SYSTEM_ID, **changes):
    fields = {"version": "80000000", "encodings": "8000", "nomenclature": "80000000"}
    fields |= {"units": "00000000", "type": "00800000"} | changes
    association, protocol = fields.pop("association", "80000000"), fields.pop("protocol", 0x5079)
    block = bytes.fromhex("".join(fields.values())) + sized(bytes.fromhex(system_id))
    block += u16(configuration) + bytes.fromhex("00010100") + many()
    return u16(0xE200) + sized(bytes.fromhex(association) + many(u16(protocol) + sized(block)))


def aare(result):
    if result not in (0, 3):
        return u16(0xE300, 6, result, 0, 0)
    block = "80000000 8000 80000000 00000000 80000000 0008 025647FFFE000001 0000 00000000 00000000"
    return u16(0xE300, 0x2C, result, 0x5079, 0x26) + bytes.fromhex(block)


def prst(choice, body, invoke=7):
    return u16(0xE700) + sized(sized(u16(invoke, choice) + sized(body)))


def event(kind, info, handle=0, choice=0x0101, invoke=7):
    return prst(choice, u16(handle, 0xFFFF, 0xFFFF, kind) + sized(info), invoke)


def ack(kind=0x0D1D, invoke=7):
    return bytes.fromhex(f"E7000012 0010 {invoke:04X} 0201000A 0000 FFFFFFFF {kind:04X} 0000")


def verdict(result=0, identifier=0x4000):
    head = "E7000016 0014 0007 0201000E 0000 FFFFFFFF 0D1C 0004"
    return bytes.fromhex(head) + u16(identifier, result)


def get_mds(invoke=1):
    return bytes.fromhex(f"E700000E 000C {invoke:04X} 01030006 0000 00000000")


def metric(handle, code, unit, *layout, kind=6, more=None):
    attributes = {0x092F: code.to_bytes(4), 0x0996: u16(unit), 0x0A55: value_map(*layout)}
    return u16(kind, handle) + attrs(attributes | (more or {}))


def supplement(code):
    return {0x0A61: many(code.to_bytes(4))}


def pressures(handle=1, unit=MMHG, order=(18949, 18950, 18951), layout=(COMPOUND, STAMP)):
    return metric(handle, PRESSURES, unit, *layout, more={0x0A76: many(*map(u16, order))})


def oximetry(*layout, more=None):
    return (
        metric(1, SPO2, PERCENT, *layout, more=more),
        metric(10, PULSE, PER_MINUTE, *layout, more=more),
    )


def scanner(handle, maps, kind=18):
    layout = many(*(u16(key) + value_map(*entries) for key, entries in maps.items()))
    return u16(kind, handle) + attrs({0x0953: u16(0), 0x0A53: layout})


def store(handle=256):
    return u16(61, handle) + attrs({})


def config(*objects, identifier=0x4000):
    return event(0x0D1C, u16(identifier) + many(*objects))


def mds(attributes=None, time=NOON):
    clock = {0x0987: at(0, time)} if time else {}
    return prst(0x0203, u16(0) + attrs(clock | (attributes or {})), 1)


def serial(text):
    return {0x092D: many(u16(1, 0) + sized(text))}


def scan(kind, *items, **keys):
    return event(kind, u16(0xF000, 0) + many(*items), **keys)


def fixed(*parts, **keys):
    return scan(0x0D1D, *(u16(handle) + sized(data) for handle, data in parts), **keys)


def variable(*parts, **keys):
    return scan(0x0D1E, *(u16(handle) + attrs(each) for handle, each in parts), **keys)


def reading(spo2=97, pulse=72, stamp=b"", **keys):
    return fixed((1, u16(spo2) + stamp), (10, u16(pulse) + stamp), **keys)


def three(*numbers):
    return many(*map(u16, numbers))


def result(systolic=120, stamp=None):
    stamp = stamp or at()
    return fixed((1, three(systolic, 80, 93) + stamp), (2, u16(66) + stamp))


def segment(number, elements, header=0x8000, count=2, more=None):
    """`elements` is the type, the handle and the value map of each."""
    entries = (u16(6) + code.to_bytes(4) + u16(h) + value_map(*m) for code, h, *m in elements)
    described = {0x0A4E: u16(header) + many(*entries), 0x097B: count.to_bytes(4)}
    return u16(number) + attrs(described | (more or {}))


def segments(*items):
    return prst(0x0207, u16(256, 0x0C0D) + sized(many(*items)))


def transfer(number, outcome=0):
    return prst(0x0207, u16(256, 0x0C1C, 4, number, outcome))


def entries(number, *items, first=0, status=0xC000):
    info = u16(number, 0, first, 0, len(items), status) + sized(b"".join(items))
    return event(0x0D21, info, handle=256)


def only(kind, reports):
    return [report for report in reports if isinstance(report, kind)]


def sent(reports):
    return [report.data for report in only(Send, reports)]


def numbers(reports):
    return [wire.numbers(frame) for frame in only(Frame, reports)]


def facts(reports):
    merged = {name: v for each in only(Facts, reports) for (name, _), v in each.facts.items()}
    return {name: value for name, value in merged.items() if value is not None}


def advice(reports):
    return [report.advice for report in only(Discarded, reports)]


def hung_up(reports):
    return bool(only(HangUp, reports))


def captured(*apdus):
    return wire.decode(PROFILE, b"".join(apdus))


class Link:
    """A live decoder, ticked five times a second by a clock that the test moves."""

    def __init__(self, *opening):
        self.decoder = wire.decoder(PROFILE)
        self._ticks = 5000
        self.opening = self.decoder.start() + self.wait(0.2) + self.hear(*opening)

    def hear(self, *apdus):
        return self.decoder.feed(b"".join(apdus))

    def wait(self, seconds):
        reports = []
        for _ in range(round(seconds * 5)):
            self._ticks += 1
            reports += self.decoder.tick(self._ticks / 5)
        return reports


def configured(*objects):
    return Link(aarq(0x4000), config(*objects), mds())
