from datetime import datetime

import pytest

from gateway.model._events import Quality, Reading
from gateway.model._reports import Age, Damage, Frame, Send
from tests.protocols.bluetooth.support import (
    deliver,
    exact,
    notify,
    number,
    one_frame,
    only,
    reasons,
    reconnect,
    vectors,
)
from tests.support import wire
from tests.support.bedside import Bedside, events, reading

PROFILE = "ble-oximeter"
STAMP = "ea07 03 01 08 00 00"
HAS_STORAGE = "0c00"
UNSET = f"11 6100 4800 {STAMP}"


def spot(decoder, digits):
    return one_frame(decoder.notify("2a5e", bytes.fromhex(digits)))


def with_status(measurement=0, sensor=0):
    words = measurement.to_bytes(2, "little") + sensor.to_bytes(3, "little")
    return "0c 6100 4800" + words.hex()


def test_published_values():
    conditions = {
        "choicemmed-spot": {"low_perfusion"},
        "plx-no-finger": {"device_invalid", "sensor_off"},
        "plx-inadequate": {"device_doubt", "extended_update", "low_signal_quality"},
        "plx-demo": {"test_data"},
    }
    metrics = {
        "spo2": "spo2",
        "pulse_rate": "pulse_rate",
        "pulse_amplitude_index": "perfusion_index",
    }
    for row in vectors("gatt", uuid=("2A5E", "2A5F")):
        reports, expected = notify(PROFILE, row["uuid"].lower(), row["hex"]), row["expected"]
        if "error" in expected:
            assert (len(reports), reasons(reports)) == (1, [Damage.MALFORMED])
            continue
        (frame,) = reports
        assert exact(frame) == {m: number(expected[k]) for k, m in metrics.items() if k in expected}
        assert wire.conditions(frame) == conditions.get(row["id"], set())
        assert frame.spot == (row["uuid"] == "2A5E")
        stamp = None if expected.get("clock_not_set") else expected.get("time_stamp")
        assert frame.device_time == (stamp and datetime.fromisoformat(stamp))
        assert frame.age is (Age.STORED if row["id"] == "spot-stored" else Age.LIVE)


def test_published_features():
    for row in vectors("gatt", uuid=("2A60",)):
        decoder, expected = wire.decoder(PROFILE), row["expected"]
        asked = decoder.notify("2a60", bytes.fromhex(row["hex"]))
        assert bool(asked) == bool(int(expected["features"], 16) & 0x04)
        extras = one_frame(decoder.notify("", bytes.fromhex(with_status()))).extras
        for word, bits in (("measurement", 0xFFE0), ("sensor", 0xFFFF)):
            unknown = bits & ~int(expected.get(f"{word}_status_support", "0"), 16)
            assert (f"{word}_status_unknown=0x{unknown:04X}" in extras) == bool(unknown)


@pytest.mark.parametrize("flags", range(0x20))
def test_continuous_fields_follow_the_flags(flags):
    fields = ("5000 5100", "5200 5300", "0040", "200000", "7de0")
    digits = f"{flags | 0xE0:02x} cff3 4800" + "".join(
        field for bit, field in enumerate(fields) if flags >> bit & 1
    )
    (frame,) = notify(PROFILE, "2a5f", digits)
    index = {"perfusion_index": 1.25} if flags & 0x10 else {}
    assert wire.numbers(frame) == {"spo2": 97.5, "pulse_rate": 72} | index
    assert ("device_doubt" in wire.conditions(frame)) == bool(flags & 0x04)
    assert ("low_perfusion" in wire.conditions(frame)) == bool(flags & 0x08)
    assert reasons(notify(PROFILE, "2a5f", digits[:-2])) == [Damage.MALFORMED]


@pytest.mark.parametrize("flags", range(0x20))
def test_spot_check_fields_follow_the_flags(flags):
    fields = (STAMP, "0040", "200000", "7de0")
    digits = f"{flags:02x} 6100 4800" + "".join(f for n, f in enumerate(fields) if flags >> n & 1)
    (frame,) = notify(PROFILE, "2a5e", digits)
    dated = flags & 0x11 == 0x01
    assert (frame.spot, frame.age) == (True, Age.DATED if dated else Age.LIVE)
    assert frame.device_time == (datetime(2026, 3, 1, 8) if dated else None)
    assert ("device_doubt" in wire.conditions(frame)) == bool(flags & 0x02)
    assert ("low_perfusion" in wire.conditions(frame)) == bool(flags & 0x04)
    assert wire.numbers(frame).get("perfusion_index") == (1.25 if flags & 0x08 else None)


@pytest.mark.parametrize(
    ("measurement", "sensor", "quality"),
    [
        *((bits, 0, Quality.GOOD) for bits in (0x001F, 0x0020, 0x0080, 0x0100)),
        *((bits, 0, Quality.QUESTIONABLE) for bits in (0x0040, 0x1000, 0x4000)),
        *((bits, 0, Quality.INVALID) for bits in (0x0400, 0x0800, 0x2000, 0x8000)),
        (0, 0xFF0000, Quality.GOOD),
        *((0, 1 << n, Quality.QUESTIONABLE) for n in (0, *range(2, 11), 13)),
        *((0, 1 << n, Quality.INVALID) for n in (1, 11, 12, 14, 15)),
    ],
)
def test_status_decides_the_quality(measurement, sensor, quality):
    spo2 = reading(deliver(Bedside(PROFILE), "2a5f", with_status(measurement, sensor)))
    assert (spo2.quality, spo2.value) == (quality, None if quality is Quality.INVALID else 97)


def test_an_unsupported_bit_is_unknown_but_a_warning_still_counts():
    decoder = wire.decoder(PROFILE)
    decoder.notify("2a60", bytes.fromhex("0300 e0ff 200000"))
    frame = one_frame(decoder.notify("2a5f", bytes.fromhex(with_status(sensor=0x0800))))
    assert wire.conditions(frame) == {"sensor_off"}
    assert frame.extras == ("sensor_status_unknown=0xF7DF",)
    decoder.start()  # perhaps another device
    assert one_frame(decoder.notify("2a5f", bytes.fromhex(with_status()))).extras == ()


def test_surplus_bytes_are_reported_and_cost_the_last_field():
    reports = notify(PROFILE, "2a5f", "10 6100 4800 7de0 00")
    assert reasons(reports) == [Damage.UNSUPPORTED]
    assert one_frame(reports).unmapped
    assert wire.numbers(one_frame(reports))["perfusion_index"] is None
    (padded,) = notify(PROFILE, "2a5f", "10 6100 4800 7de0 00", padded=True)
    assert wire.numbers(padded)["perfusion_index"] == 1.25


def test_records_are_asked_for_only_where_there_is_storage():
    assert notify(PROFILE, "2a60", HAS_STORAGE) == [Send(b"\x01\x01", "2a52")]
    assert notify(PROFILE, "2a60", "0800") == []


@pytest.mark.parametrize(("code", "trouble"), [(1, []), (6, []), (10, [Damage.INCOMPLETE])])
def test_undated_records_are_never_live_until_the_fetch_ends(code, trouble):
    decoder = wire.decoder(PROFILE)
    decoder.notify("2a60", bytes.fromhex(HAS_STORAGE))
    assert spot(decoder, UNSET).age is Age.UNKNOWN
    assert spot(decoder, f"13 6100 4800 {STAMP} 0002").age is Age.STORED
    assert spot(decoder, f"01 6100 4800 {STAMP}").age is Age.DATED
    reports = decoder.notify("2a52", bytes((6, 0, 1, code)))
    assert (reasons(reports), only(Send, reports)) == (trouble, [])
    assert spot(decoder, UNSET[:-2] + "30").age is Age.LIVE


def test_an_unanswered_fetch_ends_after_30_s_without_a_record():
    decoder = wire.decoder(PROFILE)
    decoder.notify("2a60", bytes.fromhex(HAS_STORAGE))
    for start_s, quiet_s, age in ((0, 29, Age.UNKNOWN), (30, 29, Age.UNKNOWN), (60, 30, Age.LIVE)):
        decoder.tick(start_s)
        decoder.tick(start_s + quiet_s)
        decoder.flush()
        assert spot(decoder, f"{UNSET[:-2]}{start_s // 2:02x}").age is age


@pytest.mark.parametrize(
    "memory",
    [
        (UNSET, "11 6100 4800 ea07 03 01 08 05 00"),
        ("11 6100 4800 00000000000000",) * 2,
        ("03 6100 4800 e807 03 01 08 00 00 0002", "03 6100 4800 e807 03 01 08 05 00 0002"),
    ],
)
def test_each_record_is_taken_once_and_held(memory):
    bed = Bedside(PROFILE)
    for _ in range(3):
        reconnect(bed)
        deliver(bed, "2a60", HAS_STORAGE)
        for record in memory:
            deliver(bed, "2a5e", record)
    results = [group for group in bed.groups if events([group], Reading)]
    assert [(group.patient, bool(group.hold)) for group in results] == [(None, True)] * 2


def test_a_continuous_value_from_storage_is_not_live():
    assert only(Frame, notify(PROFILE, "2a5f", with_status(0x0200)))[0].age is Age.STORED


def test_an_unnamed_value_with_a_date_is_a_spot_check():
    frame = one_frame(notify(PROFILE, "", f"03 6100 4800 {STAMP} 0002"))
    assert (frame.age, frame.device_time) == (Age.STORED, datetime(2026, 3, 1, 8))
    frame = one_frame(notify(PROFILE, "", "03 6100 4800 6000 4700 6200 4900"))
    assert (frame.age, frame.spot) == (Age.LIVE, False)


def test_a_spot_check_from_an_unset_clock_is_not_published_twice():
    bed = Bedside(PROFILE)
    assert events(deliver(bed, "2a5e", UNSET), Reading)
    reconnect(bed)
    assert not events(deliver(bed, "2a5e", UNSET), Reading)
    assert events(deliver(bed, "2a5e", UNSET[:-2] + "30"), Reading)


def test_raw_bytes_are_refused_with_the_way_to_give_them():
    (refusal,) = wire.decode(PROFILE, bytes.fromhex("00 6100 4800"))
    assert ".hex file" in refusal.advice
