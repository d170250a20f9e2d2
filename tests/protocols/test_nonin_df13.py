from datetime import datetime

import pytest

from gateway.model._events import Reading
from gateway.model._reports import Age
from tests.support.bedside import Bedside, events, reading, spo2
from tests.support.oximeters import nonin13, vectors
from tests.support.wire import conditions, damage, frames, numbers

DF13 = "nonin-df13"


def one(data):
    (frame,) = frames(DF13, data)
    return frame


def test_the_vectors():
    for data, expected in vectors(DF13):
        frame = one(data)
        assert numbers(frame) == {"spo2": expected["spo2"], "pulse_rate": expected["pr"]}
        assert frame.device_time.isoformat() == expected["device_time"]
        assert (frame.age is Age.STORED) == expected.get("from_memory", False)
        assert frame.facts.get(("serial_number", None)) == expected.get("serial")
        assert ("battery_low" in conditions(frame)) == expected.get("low_battery", False)


def test_the_pulse_rate_shifts_by_eight_and_the_time_is_bcd():
    frame = one(nonin13("2025 12 31 23 59 58", rate="01 2C"))
    assert numbers(frame) == {"spo2": 97, "pulse_rate": 300}
    assert frame.device_time == datetime(2025, 12, 31, 23, 59, 58)


@pytest.mark.parametrize(
    ("status", "value", "expected"),
    [
        ("02 00", 97, set()),
        ("00 00", 97, {"device_doubt"}),
        ("01 00", None, {"measurement_failed"}),
        ("02 01", 97, {"battery_low"}),
    ],
)
def test_status(status, value, expected):
    frame = one(nonin13(status=status))
    assert (numbers(frame)["spo2"], conditions(frame)) == (value, expected)


def test_a_packet_may_grow():
    assert one(nonin13(more=b"501234567\1\2\3")).facts == {("serial_number", None): "501234567"}


def test_the_answer_to_the_greeting_is_not_damage_but_a_bad_sum_is():
    assert damage(DF13, b"\x06" + nonin13()) == []
    data = nonin13()[:19] + b"\x51" + nonin13()[20:] + nonin13(spo2="60")
    assert (numbers(one(data))["spo2"], damage(DF13, data)) == (96, ["bad_checksum"])


@pytest.mark.parametrize("time", ["2001 01 01 00 00 09", "2099 01 01 00 00 00", "FF" * 7, "00" * 7])
def test_a_fresh_result_goes_out_now_whatever_the_clock_says(time):
    bed = Bedside(DF13)
    bed.connect()
    group = bed.send(nonin13(time))[-1]
    assert (group.time_ms, group.hold, group.urgent) == (bed.now.wall_ms, None, True)
    assert (reading([group]).value, reading([group]).flags) == (97, ())
    assert events(bed.wait(60), Reading) == []


def test_a_stored_result_is_held_at_its_own_time():
    bed = Bedside(DF13)
    fresh = bed.send(nonin13("2026 03 01 09 00 00"))[-1]
    stored = bed.send(nonin13("2026 03 01 08 00 00", status="02 10"))[-1]
    assert (stored.hold, stored.patient) == ("stored", None)
    assert stored.time_ms == fresh.time_ms - 3_600_000


def test_a_result_that_comes_again_from_memory_is_published_once():
    bed = Bedside(DF13)
    bed.send(nonin13())
    bed.disconnect()
    bed.connect()
    assert spo2(bed.send(nonin13(status="02 10"), after=600)) == []
    assert spo2(bed.send(nonin13("2026 03 01 08 10 00"))) == [97]


def test_another_units_result_is_held():
    bed = Bedside(DF13, serial="501234567")
    assert bed.send(nonin13(more=b"501234567"))[-1].hold is None
    assert bed.send(nonin13(spo2="60", more=b"509999999"))[-1].hold == "wrong_device"
