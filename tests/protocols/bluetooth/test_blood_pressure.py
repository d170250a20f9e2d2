from datetime import UTC, datetime

import pytest

from gateway.model._events import Quality, Reading
from gateway.model._reports import Age, Damage, Discarded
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

PROFILE, BEURER = "ble-blood-pressure", "beurer-bm85"
PRESSURES, STAMP = "7800 5000 5d00", "ea07 03 01 08 00 00"
NUMBERS = {"nibp_systolic": 120, "nibp_diastolic": 80, "nibp_mean": 93}
UNTIMED, BLANK_STAMP = f"00 {PRESSURES}", f"02 {PRESSURES} 00000000000000"


def result(digits, profile=PROFILE, **options):
    (frame,) = notify(profile, "2a35", digits, **options)
    return frame


def age(decoder, digits=UNTIMED):
    return one_frame(decoder.notify("2a35", bytes.fromhex(digits))).age


def test_published_values():
    conditions = {
        "boso-failed": {"measurement_failed"},
        "beurer-bm85-irregular": {"irregular_pulse"},
        "bp-pulse-low": {"pulse_below_range"},
        "bp-all-status": {
            *("motion", "cuff_loose", "irregular_pulse", "pulse_above_range", "improper_position")
        },
    }
    metrics = {key: f"nibp_{key}" for key in ("systolic", "diastolic", "mean")}
    metrics |= {"pulse_rate": "pulse_rate", "cuff_pressure": "cuff_pressure"}
    for row in vectors("gatt", uuid=("2A35", "2A36")):
        (frame,) = notify(BEURER if "quirk" in row else PROFILE, row["uuid"].lower(), row["hex"])
        expected = row["expected"]
        numbers = {m: number(expected[key]) for key, m in metrics.items() if key in expected}
        if expected.get("mean") == "0":
            numbers["nibp_mean"] = (None, 0)
        if expected["unit"] == "kPa":
            numbers |= {m: (round(numbers[m][0] * 7.50062, 1), 1) for m in NUMBERS}
        assert exact(frame) == numbers
        assert wire.conditions(frame) == conditions.get(row["id"], set())
        stamp = expected.get("time_stamp", "0000")
        dated = not stamp.startswith("0000")
        assert frame.device_time == (datetime.fromisoformat(stamp) if dated else None)
        assert frame.age is (Age.DATED if dated else Age.LIVE)
        user = expected.get("user_id", 255)
        assert frame.record == ("" if user == 255 else f"user={user}")


def test_real_beurer_values_under_the_plain_profile():
    for row in vectors("gatt", id=("beurer-bm85", "beurer-bm85-irregular")):
        discarded, frame = notify(PROFILE, "2a35", row["hex"])
        assert BEURER in discarded.advice
        assert wire.numbers(frame)["pulse_rate"] is None
        assert wire.numbers(frame)["nibp_systolic"] == int(row["expected"]["systolic"])


@pytest.mark.parametrize("flags", [n for n in range(0x20) if not n & 1])
def test_fields_follow_the_flags(flags):
    fields = ("", STAMP, "4800", "02", "0400")
    digits = f"{flags | 0xE0:02x} {PRESSURES}" + "".join(
        field for bit, field in enumerate(fields) if flags >> bit & 1
    )
    frame = result(digits)
    assert wire.numbers(frame) == NUMBERS | ({"pulse_rate": 72} if flags & 0x04 else {})
    assert frame.device_time == (datetime(2026, 3, 1, 8) if flags & 0x02 else None)
    assert ("user=2" in frame.extras) == bool(flags & 0x08)
    assert wire.conditions(frame) == ({"irregular_pulse"} if flags & 0x10 else set())
    assert reasons(notify(PROFILE, "2a35", digits[:-2])) == [Damage.MALFORMED]


def test_kilopascals_become_mmhg():
    numbers = wire.numbers(result("05 c8f0 64f0 ff07 3c00"))
    assert numbers == {
        "nibp_systolic": 150,
        "nibp_diastolic": 75,
        "nibp_mean": None,
        "pulse_rate": 60,
    }


@pytest.mark.parametrize("pressures", ["ff07 ff07 ff07", "7800 0008 5d00", "fe07 5000 5d00"])
def test_a_special_word_is_a_failed_measurement(pressures):
    readings = events(deliver(Bedside(PROFILE), "", f"04 {pressures} 4800"), Reading)
    assert [(r.value, "measurement_failed" in r.flags) for r in readings] == [(None, True)] * 4


@pytest.mark.parametrize("mean", ["0000", "00f0", "ff07"])
def test_a_mean_that_was_not_measured_spoils_nothing(mean):
    groups = deliver(Bedside(PROFILE), "2a35", f"00 7800 5000 {mean}")
    assert reading(groups, "nibp_systolic").quality is Quality.GOOD
    assert reading(groups, "nibp_mean").flags == ("no_value",)


def test_no_beurer_pulse_is_misread_under_the_plain_profile():
    for rate in range(20, 256):
        digits = f"56 {PRESSURES} {STAMP} 00{rate:02x} 01 0004"
        frame = result(digits, BEURER)
        assert (wire.numbers(frame)["pulse_rate"], wire.conditions(frame)) == (
            rate,
            {"irregular_pulse"},
        )
        discarded, frame = notify(PROFILE, "2a35", digits)
        assert BEURER in discarded.advice
        assert (wire.numbers(frame)["pulse_rate"], frame.status) == (None, frozenset())
        assert frame.unmapped


def test_the_wrong_byte_order_shows_without_a_surplus_byte():
    assert BEURER in notify(PROFILE, "2a35", f"1c {PRESSURES} 0048 01 0000")[0].advice
    discarded, frame = notify(BEURER, "2a35", f"14 {PRESSURES} 4800 0000")
    assert PROFILE in discarded.advice
    assert wire.numbers(frame)["pulse_rate"] is None


def test_a_pulse_whose_low_byte_is_zero_can_be_right():
    assert wire.numbers(result(f"04 {PRESSURES} 00f5"))["pulse_rate"] == 128


def test_padding_is_accepted_only_on_request():
    digits = f"04 {PRESSURES} 4800 0000"
    (discarded,) = only(Discarded, notify(PROFILE, "2a35", digits))
    assert "options.padded" in discarded.advice
    assert wire.numbers(result(digits, padded=True))["pulse_rate"] == 72


def test_a_pulse_both_above_and_below_the_range_is_unmapped():
    frame = result(f"10 {PRESSURES} 1900")
    assert (wire.conditions(frame), frame.unmapped) == ({"motion"}, ("status=0x0019",))


def test_what_the_monitor_cannot_detect_is_unknown():
    decoder = wire.decoder(PROFILE)
    decoder.notify("2a49", bytes.fromhex("0c00"))
    frame = one_frame(decoder.notify("2a35", bytes.fromhex(f"10 {PRESSURES} 0000")))
    assert frame.extras == ("status_unknown=0x0023",)


@pytest.mark.parametrize("digits", [UNTIMED, BLANK_STAMP])
def test_an_untimed_result_is_live_only_if_it_cannot_be_part_of_a_backlog(digits):
    decoder = wire.decoder(PROFILE)
    decoder.start()
    for start_s, quiet_s, expected in (
        (0, 9, Age.UNKNOWN),
        (9, 9, Age.UNKNOWN),
        (18, 10, Age.LIVE),
    ):
        decoder.tick(start_s)
        decoder.tick(start_s + quiet_s)
        assert age(decoder, digits) is expected
    assert age(decoder, digits) is Age.UNKNOWN


def test_the_result_of_a_measurement_that_was_watched_is_live():
    decoder = wire.decoder(PROFILE)
    decoder.start()
    cuff = one_frame(decoder.notify("2a36", bytes.fromhex("04 9600 ff07 ff07 4800")))
    assert wire.numbers(cuff) == {"cuff_pressure": 150}
    assert [age(decoder), age(decoder)] == [Age.LIVE, Age.UNKNOWN]


def test_a_memory_sent_again_gives_each_result_once_and_only_the_new_one_to_the_patient():
    bed = Bedside(PROFILE)
    old, new = "d007 01 01 07 00 00", "d007 01 01 09 00 00"  # a clock that is 26 years slow
    for _ in range(2):
        reconnect(bed)
        deliver(bed, "2a2b", "d007 01 01 09 00 10 06 00 00")
        for stamp, user in ((old, "01"), (old, "02"), (new, "01")):
            deliver(bed, "2a35", f"0a {PRESSURES} {stamp} {user}")
    results = [group for group in bed.groups if events([group], Reading)]
    assert [group.hold for group in results] == ["stored", "stored", None]
    assert [bool(group.patient) for group in results] == [False, False, True]


def test_untimed_results_with_the_same_numbers_are_all_kept():
    bed = Bedside(PROFILE)
    for _ in range(2):
        reconnect(bed)
        deliver(bed, "2a35", f"08 {PRESSURES} 01")
    assert [g.hold for g in bed.groups if events([g], Reading)] == ["unknown_age"] * 2


def test_an_enhanced_measurement_is_dated_by_its_user_facing_time():
    day, day_and_an_hour = "80510100", "905f0100"
    (frame,) = notify(PROFILE, "2b34", f"76 {PRESSURES} {day} 4800 0400 {day_and_an_hour}")
    assert wire.numbers(frame) == NUMBERS | {"pulse_rate": 72}
    assert (frame.age, frame.device_time) == (Age.DATED, datetime(2000, 1, 2, 1))
    assert wire.conditions(frame) == {"irregular_pulse"}
    (frame,) = notify(PROFILE, "2b34", f"02 {PRESSURES} {day}")
    assert (frame.device_time, frame.extras[0]) == (None, "utc=1900-01-02T00:00:00Z")


def test_an_enhanced_measurement_with_only_utc_is_not_taken_for_live():
    (frame,) = notify(PROFILE, "2b34", f"42 {PRESSURES} 80510100")
    assert frame.age is Age.DATED
    assert frame.device_time.timestamp() == datetime(2000, 1, 2, tzinfo=UTC).timestamp()


def test_a_result_with_a_time_but_no_date_is_not_published_twice():
    bed, result = Bedside(PROFILE), f"02 {PRESSURES} 0000 00 00 08 15 00"
    deliver(bed, "2a36", "00 9600 ff07 ff07")
    assert reading(deliver(bed, "2a35", result), "nibp_systolic").flags == ()
    deliver(bed, "2a36", "00 9600 ff07 ff07")
    assert not events(deliver(bed, "2a35", result), Reading)


def test_an_unnamed_cuff_pressure_is_no_failed_measurement():
    frame = one_frame(notify(PROFILE, "", "00 9600 ff07 ff07"))
    assert (wire.numbers(frame), wire.conditions(frame)) == ({"cuff_pressure": 150}, set())
