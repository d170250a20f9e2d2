"""What must hold for any bytes at all. Shared by the seeded tests and the fuzzer."""

import math
import random
from contextlib import suppress

from gateway.journal._codec import encode_group
from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import transaction
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.mappers._hl7v2 import Hl7Mapper, Hl7Options
from gateway.mappers._mqtt import MqttMapper
from gateway.model._reports import Facts, Frame, Samples
from gateway.protocols.ieee11073._apdus import apdu_size
from gateway.protocols.ieee11073._protocol import PROTOCOL
from tests.protocols.ieee11073 import mder as m
from tests.protocols.ieee11073.mder import at, u16
from tests.protocols.ieee11073.test_reports import FORMS, SCANNERS, SENSOR, wave
from tests.support import wire
from tests.support.bedside import CODES, Bedside

_DESCRIBED = {0x0928: m.sized(b"A") + m.sized(b"B"), 0x099C: u16(5), 0x098F: u16(0, 9)}
_STORED = m.segments(m.segment(1, [(m.SPO2, 1, m.VALUE), (m.PULSE, 10, m.VALUE)]))
_FULL = {0x094B: m.many(u16(18949, 0, m.KPA, 0xFF00, 160)), 0x0A82: u16(0xE000, 0, 0, 60)}

SEEDS = [
    m.aarq(0x02BC) + m.result() + m.mds(_DESCRIBED | m.serial(b"1")) + m.variable((1, _FULL)),
    m.aarq(0x0191) + m.reading(stamp=at()) + m.RLRQ + m.reading() + m.result(),
    m.aarq(0x4000)
    + m.config(*m.oximetry(m.VALUE, more={0x094A: u16(0, 2)}), *SCANNERS)
    + b"".join(m.scan(kind, *items, handle=handle) for kind, (handle, items, _) in FORMS.items()),
    m.aarq(0x4000)
    + m.config(*m.oximetry(m.VALUE, m.STAMP), m.store())
    + (m.mds() + _STORED + m.transfer(1) + m.entries(1, at(-9) + u16(97, 72)))
    + m.reading(stamp=at(-60))
    + m.variable((0, {0x0A62: bytes(6)}), (1, {0x0A56: u16(0, 97), 0x0991: u16(0, 1)})),
    *(
        m.aarq(0x4000)
        + m.config(source, SENSOR)
        + m.mds({0x0A81: u16(0xE000, 0, 0, 60)}, None)
        + m.variable((20, {0x0A48: m.sized(b"\0\1\0\2"), 0x0947: u16(0)}), (5, {0x0A66: u16(1)}))
        for source in (
            wave(8, 8, "00000000 00000064 00C8"),
            wave(16, 255, "00FFFFFF 00000001 FC18 03E8"),
        )
    ),
]

_HL7, _FHIR = Hl7Mapper(CODES, Hl7Options()), FhirMapper(CODES, FhirOptions())
_MQTT = MqttMapper(CODES, "icu", False)


def mutated(data, seed, change):
    """Changes a few bytes, mostly in place: otherwise the first length check ends every try."""
    chance = random.Random(seed)
    start = chance.randrange(len(data) + 1)
    end = start + chance.choice((1, 2, 4, 8))
    part = change(data[start:end] or b"\0")
    if chance.random() < 0.85:
        part = (part + data[start:end])[: end - start]
    return data[:start] + part + data[end:]


def exercise(data):
    with suppress(ValueError):
        PROTOCOL.introduction.system_id(data)
    whole = wire.decode(m.PROFILE, data)
    kinds = Frame | Facts | Samples
    assert m.only(kinds, wire.decode(m.PROFILE, data, len(data) // 4 + 1)) == m.only(kinds, whole)
    link, live = m.Link(), []
    for start in range(0, len(data), 64):
        live += link.hear(data[start : start + 64]) + link.wait(0.2)
    live += link.wait(4) + link.decoder.flush()
    for answer in m.sent(live):
        assert apdu_size(answer) == len(answer)
        assert answer[8:10] != u16(0x0107) or answer[14:16] in (u16(0x0C0D), u16(0x0C1C))
    _publish(whole)


def _publish(reports):
    bed = Bedside(m.PROFILE)
    for report in reports:
        if isinstance(report, Frame):
            assert len(wire.numbers(report)) == len(report.values)
            assert all(math.isfinite(value.number or 0) for value in report.values)
        bed.send(report)
    bed.keep(bed.core.close_waveforms())
    for group in bed.groups:
        encode_group(group)
        _HL7.message(group)
        _MQTT.publications(group)
        list(map(transaction, _FHIR.self_contained(group)))
