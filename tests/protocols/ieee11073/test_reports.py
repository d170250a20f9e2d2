from datetime import datetime

import pytest

from gateway.model._metrics import Module
from gateway.model._reports import Age, Clock, Damage, Discarded, Frame, Samples
from tests.protocols.ieee11073 import mder as m
from tests.protocols.ieee11073.mder import Link, at, configured, numbers, only, sent, u16
from tests.support import wire

BOTH = {"spo2": 97, "pulse_rate": 72}
RESULT = {"nibp_systolic": 120, "nibp_diastolic": 80, "nibp_mean": 93, "pulse_rate": 66}
SENSOR = m.metric(5, m.SENSOR, m.NO_UNIT, m.BITS, kind=5)

FIXED = [u16(1, 2, 97), u16(10, 2, 72)]
VARIABLE = [u16(1) + m.attrs({0x0A4C: u16(97)}), u16(10) + m.attrs({0x0A4C: u16(72)})]
GROUPED = [m.sized(u16(72, 97))]
FORMS = {
    kind: (handle, items, extras)
    for kinds, items, extras in (
        ((0x0D1D, 0x0D23, 0x0D29), FIXED, ()),
        ((0x0D1E, 0x0D22, 0x0D28), VARIABLE, ()),
        ((None, 0x0D24, 0x0D2A), GROUPED, ()),
        ((0x0D1F, 0x0D26, 0x0D2C), [u16(2) + m.many(*FIXED)], ("person=2",)),
        ((0x0D20, 0x0D25, 0x0D2B), [u16(2) + m.many(*VARIABLE)], ("person=2",)),
        ((None, 0x0D27, 0x0D2D), [u16(2) + GROUPED[0]], ("person=2",)),
    )
    for kind, handle in zip(kinds, (0, 55, 40), strict=True)
    if kind
}
SCANNERS = [m.scanner(h, {10: [m.VALUE], 1: [m.VALUE]}, k) for h, k in ((55, 18), (40, 19))]


def monitor():
    return Link(m.aarq(0x02BC), m.mds())


@pytest.mark.parametrize("kind", FORMS, ids=hex)
def test_every_report_form(kind):
    handle, items, extras = FORMS[kind]
    link = configured(*m.oximetry(m.VALUE), *SCANNERS)
    frame, answer = link.hear(m.scan(kind, *items, handle=handle))
    assert (wire.numbers(frame), frame.extras, frame.age) == (BOTH, extras, Age.LIVE)
    assert answer.data == m.event(kind, b"", handle, choice=0x0201)


def test_scanners_are_switched_on_one_at_a_time():
    def enable(handle, invoke):
        return m.prst(0x0105, u16(handle, 1, 8, 0, 0x0953, 2, 1), invoke)

    def enabled(handle):
        return m.prst(0x0205, u16(handle) + m.attrs({0x0953: u16(1)}))

    link = configured(*m.oximetry(m.VALUE), *SCANNERS)
    assert sent(link.opening)[-2:] == [m.get_mds(), enable(55, 2)]
    assert link.hear(enabled(40)) == []
    assert sent(link.hear(enabled(55))) == [enable(40, 3)]
    assert link.hear(enabled(40)) + link.wait(20) == []


def test_objects_are_known_by_type_and_not_by_handle():
    link = configured(
        m.metric(1, m.PULSE, m.PER_MINUTE, m.VALUE), m.metric(10, m.SPO2, m.PERCENT, m.VALUE)
    )
    assert numbers(link.hear(m.reading(72, 97))) == [BOTH]


@pytest.mark.parametrize(
    ("code", "unit", "more", "named"),
    [
        (192530, m.NO_UNIT, {}, "type 192530"),
        (m.SPO2, m.PERCENT, m.supplement(150580), "type 150456 (fast)"),
        (m.SPO2, m.PERCENT, m.supplement(150584), "type 150456 (slow)"),
        (m.SPO2, m.PERCENT, m.supplement(1), "type 150456 (1)"),
        (m.SPO2, m.PERCENT, {0x0A46: u16(0x0004)}, "type 150456 (a setting or a manual entry)"),
        (m.SPO2, m.PERCENT, {0x092B: u16(1)}, "type 131073"),
        (m.SPO2, m.NO_UNIT, {}, "type 150456 in unit 512"),
        (m.PULSE, m.PERCENT, {}, "type 149530 in unit 544"),
        (150021, m.PERCENT, {}, "type 150021 in unit 544"),
    ],
)
def test_what_is_not_the_metric_is_skipped_and_counted(code, unit, more, named):
    link = configured(*m.oximetry(m.VALUE), m.metric(3, code, unit, m.VALUE, more=more))
    reports = link.hear(m.fixed((3, u16(55)), (1, u16(97)), (10, u16(72))))
    assert only(Discarded, reports) == [Discarded(Damage.UNSUPPORTED, 2, named)]
    assert (numbers(reports), sent(reports)) == ([BOTH], [m.ack()])


def test_a_strange_handle_and_surplus_bytes_are_counted():
    reports = Link(m.aarq(), m.mds()).hear(m.fixed((1, u16(97, 1)), (10, u16(72)), (4, u16(1))))
    assert numbers(reports) == [BOTH]
    assert m.advice(reports) == [
        "surplus to the value map of type 150456",
        "handle 4, which is not in the configuration",
    ]


@pytest.mark.parametrize(
    ("attributes", "number", "decimals", "conditions", "unmapped"),
    [
        ({0x0A4C: u16(0xF3CF)}, 97.5, 1, set(), ()),
        ({0x0A56: bytes.fromhex("FE002616")}, 97.5, 2, set(), ()),
        *(({0x0A4C: u16(word)}, None, 0, set(), ()) for word in range(0x07FE, 0x0803)),
        ({0x0A56: bytes.fromhex("007FFFFF")}, None, 0, set(), ()),
        ({0x0950: u16(19384, 0x4000, 544, 0, 97)}, 97, 0, {"device_doubt"}, ()),
        ({0x0A4C: u16(97), 0x0947: u16(0x0840)}, 97, 0, {"test_data", "early_estimate"}, ()),
        ({0x0A4C: u16(97), 0x0947: u16(0x00A0)}, 97, 0, set(), ()),
        ({0x0A4C: u16(97), 0x0947: u16(2)}, 97, 0, set(), ("150456.status=0x0002",)),
        ({0x0947: u16(0x8000)}, None, 0, {"device_invalid"}, ()),
    ],
)
def test_values_and_their_own_status(attributes, number, decimals, conditions, unmapped):
    link = Link(m.aarq(), m.mds())
    (frame,) = only(Frame, link.hear(m.variable((1, attributes), (10, {0x0A4C: u16(72)}))))
    spo2, pulse = frame.values
    assert (spo2.number, spo2.decimals, spo2.conditions) == (number, decimals, conditions)
    assert (pulse.conditions, frame.status, frame.unmapped) == (set(), set(), unmapped)
    assert not only(Frame, link.hear(m.reading()))[0].values[0].conditions


def test_pressures_follow_the_order_that_the_device_gives():
    link = configured(m.pressures(order=(18951, 18949, 18950)))
    assert numbers(link.hear(m.fixed((1, m.three(0, 120, 80) + at())))) == [
        {"nibp_mean": None, "nibp_systolic": 120, "nibp_diastolic": 80}
    ]


@pytest.mark.parametrize("order", [(), (18949, 18950), (18949, 18949, 18951)])
def test_pressures_without_names_are_not_guessed(order):
    reports = configured(m.pressures(order=order)).hear(m.fixed((1, m.three(120, 80, 93) + at())))
    assert numbers(reports) == []
    assert "metric ids" in m.advice(reports)[0]


def test_compounds_of_floats_and_of_full_values():
    floats = {0x0A74: m.many(u16(0, 120), u16(0, 80), u16(0, 93))}
    parts = ((18950, 80), (18951, 93), (18949, 120))
    full = {0x094B: m.many(*(u16(term, 0, m.MMHG, 0, number) for term, number in parts))}
    for each in (floats, full):
        assert numbers(monitor().hear(m.variable((1, each), (2, {0x0A4C: u16(66)})))) == [RESULT]


def test_a_changed_unit_is_converted_marked_afterwards_and_gone_with_the_association():
    link, kpa = monitor(), m.three(0xF0A0, 0xF06B, 0xF07C)
    changed = m.variable((1, {0x0A75: kpa, 0x0996: u16(m.KPA), 0x0990: at()}))
    first, second = only(Frame, link.hear(changed, m.fixed((1, kpa + at(60)))) + link.wait(1))
    for frame in (first, second):
        assert [value.number for value in frame.values] == [120.0, 80.3, 93.0]
    assert (first.unmapped, second.unmapped) == ((), ("unit_from_earlier_report=3843",))
    assert numbers(link.hear(m.RLRQ, m.aarq(0x02BC), m.mds(), m.result())) == [RESULT]


def test_a_result_is_dated_and_its_person_is_only_a_memory_slot():
    parts = m.many(u16(1) + m.sized(m.three(120, 80, 93) + at()), u16(2, 10, 66) + at())
    frames = only(Frame, monitor().hear(m.scan(0x0D1F, u16(1) + parts, u16(0xFFFF) + parts)))
    assert [(f.record, f.extras) for f in frames] == [("person=1", ("person=1",)), ("", ())]
    for frame in frames:
        assert (frame.module, frame.age, frame.spot) == (Module.NIBP, Age.DATED, True)
        assert (wire.numbers(frame), frame.device_time) == (RESULT, m.NOON)


@pytest.mark.parametrize(
    ("stamp", "age", "time", "record"),
    [
        ({}, Age.LIVE, None, ""),
        ({0x0987: at()}, Age.DATED, m.NOON, ""),
        ({0x0990: b"\xff" * 8}, Age.UNKNOWN, None, ""),
        ({0x0990: bytes.fromhex("2026023012000000")}, Age.UNKNOWN, None, ""),
        ({0x0991: u16(0, 80)}, Age.UNKNOWN, None, "relative_time=80"),
        ({0x09E9: u16(0, 0, 0, 9)}, Age.UNKNOWN, None, "relative_time=9"),
        # 2,208,988,800 s lie between 1900 and 1970.
        (
            {0x0A82: (2_208_988_800).to_bytes(4) + u16(0x8000, 0x10000 - 300)},
            Age.DATED,
            datetime(1969, 12, 31, 19, 0, 0, 500_000),
            "",
        ),
    ],
)
def test_the_age_of_a_spot_check(stamp, age, time, record):
    link = Link(m.aarq(0x0191), m.mds(), m.reading(stamp=at(-5)))
    report = m.variable((1, {0x0A4C: u16(97)} | stamp), (10, {0x0A4C: u16(72)}))
    (frame,) = only(Frame, link.hear(report))
    assert (frame.age, frame.device_time, frame.record, frame.spot) == (age, time, record, True)
    assert wire.numbers(frame) == BOTH


def test_several_results_without_stamps_cannot_all_be_new():
    one = [(1, {0x0A4C: u16(97)}), (10, {0x0A4C: u16(72)})]
    frames = only(Frame, Link(m.aarq(0x0191), m.mds()).hear(m.variable(*one, *one)))
    assert [(wire.numbers(frame), frame.age) for frame in frames] == [(BOTH, Age.UNKNOWN)] * 2


def test_pulses_sent_straight_after_their_pressures_join_them():
    link = monitor()
    assert link.hear(m.fixed(*((1, m.three(120 + n, 80, 93) + at(-n)) for n in (0, 9)))) == []
    reports = link.hear(m.fixed((2, u16(75) + at(-9)), (2, u16(66) + at())))
    assert numbers(reports) == [RESULT, RESULT | {"nibp_systolic": 129, "pulse_rate": 75}]
    assert [type(each).__name__ for each in reports] == ["Frame", "Frame", "Send", "Send"]


def test_a_monitor_that_waits_for_each_acknowledgement_loses_nothing():
    link, frames = monitor(), []
    for part in ((1, m.three(120, 80, 93) + at()), (2, u16(66) + at())):
        reports = link.hear(m.fixed(part)) + link.wait(0.6)
        assert sent(reports) == [m.ack()]
        frames += only(Frame, reports)
    assert wire.numbers(frames[0]) | wire.numbers(frames[1]) == RESULT
    assert {(f.module, f.device_time, f.spot) for f in frames} == {(Module.NIBP, m.NOON, True)}


def test_a_stream_sent_an_object_at_a_time_gives_one_frame_a_second():
    link = configured(*m.oximetry(m.VALUE), m.metric(3, m.PERFUSION, m.PERCENT, m.VALUE))
    second = [m.fixed((h, u16(n)), choice=0x0100) for h, n in ((1, 97), (10, 72), (3, 4))]
    assert numbers(link.hear(*second) + link.wait(1)) == [BOTH, {"perfusion_index": 4}]
    assert numbers(link.hear(*second)) == [BOTH | {"perfusion_index": 4}]


def test_sensor_status_goes_with_its_moment_and_stands_until_replaced():
    link = configured(*m.oximetry(m.VALUE), SENSOR)
    together = m.fixed((1, u16(97)), (10, u16(72)), (5, u16(0x0820)))
    frames = only(Frame, link.hear(together, m.reading(), m.fixed((5, u16(0))), m.reading()))
    off = {"sensor_off", "low_perfusion"}
    assert [(wire.numbers(f), wire.conditions(f)) for f in frames] == [
        (BOTH, off),
        (BOTH, off),
        ({}, set()),
        (BOTH, set()),
    ]


@pytest.mark.parametrize(
    ("code", "bits", "conditions", "unmapped"),
    [
        (m.CUFF_STATUS, {0x0A66: u16(0x8000)}, {"motion"}, ()),
        (m.CUFF_STATUS, {0x0A66: u16(0x6000)}, {"cuff_loose", "irregular_pulse"}, ()),
        (m.CUFF_STATUS, {0x0A66: u16(0x1400)}, {"pulse_above_range", "improper_position"}, ()),
        (m.CUFF_STATUS, {0x0A66: u16(0x0801)}, {"pulse_below_range"}, ("8410608=0x0001",)),
        (m.SENSOR, {0x0A65: u16(0x8000, 1)}, {"sensor_disconnected"}, ("150604=0x00000001",)),
        (150605, {0x0A66: u16(0x8000)}, set(), ()),
        (150605, {0x0A66: u16(0x1000)}, {"questionable_pulse"}, ()),
    ],
)
def test_status_words(code, bits, conditions, unmapped):
    link = configured(m.metric(5, code, m.NO_UNIT, kind=5))
    (frame,) = only(Frame, link.hear(m.variable((5, bits))))
    assert (wire.conditions(frame), frame.unmapped) == (conditions, unmapped)


def test_the_status_of_one_result_says_nothing_of_the_next():
    status = m.metric(5, m.CUFF_STATUS, m.NO_UNIT, m.BITS, m.STAMP, kind=5)
    link = configured(m.pressures(), status)
    results = [(1, m.three(120, 80, 93) + at(n)) for n in (-60, 0)]
    reports = link.hear(m.fixed((5, u16(0x8000) + at(-60)), *results)) + link.wait(1)
    assert list(map(wire.conditions, only(Frame, reports))) == [{"motion"}, set()]


def wave(bits, significant, scale, period=160):
    scale_id = {8: 0x0971, 16: 0x096F, 32: 0x0970}[bits]
    shape = {0x098D: period.to_bytes(4), 0x096D: u16(4, bits << 8 | significant, 0)}
    return m.metric(20, m.PLETH, m.NO_UNIT, kind=9, more=shape | {scale_id: bytes.fromhex(scale)})


@pytest.mark.parametrize(
    ("source", "data", "counts", "bounds"),
    [
        (wave(8, 8, "00000000 00000064 00C8"), "0001C8FF", (0, 0.5, 100, None), (0, 100)),
        (wave(8, 7, "00000000 0000007F 007F"), "8102", (1, 2), (0, 127)),
        (wave(8, 8, "00000000 00000064 6400"), "0A64", (90, 0), (0, 100)),
        (wave(16, 255, "00FFFFFF 00000001 FC18 03E8"), "FE0C0001", (-0.5, 0.001), (-1, 1)),
        (wave(32, 32, "0000000A 00000014 00000000 000186A0"), "0000C350", (15,), (10, 20)),
    ],
    ids=range(5),
)
def test_samples_are_scaled_and_carry_the_sensor_status(source, data, counts, bounds):
    report = m.variable((20, {0x0A48: m.sized(bytes.fromhex(data))}), (5, {0x0A66: u16(0x20)}))
    (samples,) = only(Samples, configured(source, SENSOR).hear(report))
    trace = samples.trace
    assert (samples.counts, samples.conditions) == (counts, {"low_perfusion"})
    assert (trace.metric, trace.rate_hz, (trace.low, trace.high)) == ("pleth", 50, bounds)


@pytest.mark.parametrize(
    "source",
    [
        wave(8, 8, "00000000 00000064 0505"),
        wave(8, 8, "007FFFFF 00000064 00C8"),
        wave(8, 8, "00000000 00000064 00C8", period=0),
        m.metric(20, m.PLETH, m.NO_UNIT, kind=9),
    ],
    ids=range(4),
)
def test_samples_without_a_usable_scale_are_counted(source):
    reports = configured(source).hear(m.variable((20, {0x0A48: m.sized(b"12")})))
    assert not only(Samples, reports)
    assert "type 150452" in m.advice(reports)[0]


def test_old_samples_are_not_drawn_as_new():
    report = m.variable((20, {0x0A48: m.sized(b"12"), 0x0990: at(-600)}))
    reports = configured(wave(8, 8, "00000000 00000064 00C8")).hear(report)
    assert [each.reason for each in only(Discarded | Samples, reports)] == [Damage.HISTORY]


def test_what_the_device_says_of_itself():
    kinds = {1: b"SN1\0", 2: b"part", 3: b"h3", 4: b"s\r\n4", 5: b"f5"}
    production = m.many(*(u16(kind, 0) + m.sized(text) for kind, text in kinds.items()))
    described = {0x0928: m.sized(b"Maker\0") + m.sized(b"Ox"), 0x092D: production, 0x099C: u16(55)}
    objects = m.oximetry(m.VALUE, more={0x094A: bytes.fromhex("FF000019")})
    link = Link(m.aarq(0x4000), m.config(*objects), m.mds(described))
    assert m.facts(link.opening) == {
        "system_id": m.SYSTEM_ID,
        "manufacturer": "Maker",
        "model": "Ox",
        "serial_number": "SN1",
        "hardware_version": "h3",
        "software_version": "s4",
        "firmware_version": "f5",
        "battery_level": 55,
        "spo2_accuracy": 2.5,
        "pulse_rate_accuracy": 2.5,
    }
    assert only(Clock, link.opening) == [Clock(m.NOON)]
    assert m.facts(link.hear(m.variable((0, {0x099C: u16(54)})))) == {"battery_level": 54}
    another = link.hear(m.RLRQ, m.aarq(system_id="01" * 8))
    assert m.facts(link.opening + another) == {"system_id": "01" * 8}


def test_one_wrong_attribute_spoils_no_other():
    reports = Link(m.aarq()).hear(m.mds({0x0928: u16(9), 0x099C: u16(0xFFFF)} | m.serial(b"A")))
    assert m.facts(reports) == {"serial_number": "A"}
    assert (m.advice(reports), sent(reports)) == (["MDS attribute 0x0928"], [])


def test_the_clock_is_read_again_after_it_was_changed():
    link = monitor()
    assert m.get_mds(2) in sent(link.hear(m.variable((0, {0x0A62: u16(0, 5, 0)}))))
    assert link.hear(m.result()) == []
    kinds = [type(each) for each in only(Clock | Frame, link.hear(m.mds()))]
    assert kinds == [Clock, Frame]


def test_the_unstamped_values_of_several_persons_are_not_all_this_patients():
    link = configured(*m.oximetry(m.VALUE))
    persons = [u16(person) + m.many(*FIXED) for person in (1, 2)]
    assert [f.age for f in only(Frame, link.hear(m.scan(0x0D1F, *persons)))] == [Age.UNKNOWN] * 2


def test_several_unstamped_results_in_the_scans_of_one_report_are_of_unknown_age():
    link = configured(*m.oximetry(m.VALUE, more=m.supplement(150588)), *SCANNERS)
    frames = only(Frame, link.hear(m.scan(0x0D24, *GROUPED * 2, handle=55)))
    assert [frame.age for frame in frames] == [Age.UNKNOWN] * 2
