import pytest

from gateway.simulation._scenarios import sensor_off
from tests.support.conversation import converse
from tests.support.needs import outside
from tests.support.wire import conditions, damage, frames, nonin1, numbers, xmodem

X100M = "nonin-x100m"


def one(line):
    (frame,) = frames(X100M, line)
    return frame


def test_the_tests_own_crc_has_the_published_check_value():
    assert xmodem(b"123456789") == 0x31C3


def test_vectors_from_the_manuals_table():
    first, second, third = frames(
        X100M, outside("data/nirs/vectors/nonin1_synthetic.txt").read_bytes()
    )
    assert numbers(first) == {"rso2/1": 68, "rso2/2": 71}
    assert list(numbers(second).values()) == [47, 12.3, 70, 9.8]
    assert conditions(second) == {"rso2_low/1"}
    assert set(numbers(third).values()) == {None}
    assert conditions(third) == {
        "low_signal_quality/1",
        "sensor_fault/2",
        "battery_low",
        "battery_critical",
    }


def test_a_channel_never_used_is_not_a_missing_value():
    first, second = frames(X100M, nonin1("---,---,100,  5") + nonin1("---,---,---,  5"))
    assert numbers(first) == {"rso2/3": 100, "rso2/4": 5}
    assert numbers(second) == {"rso2/3": None, "rso2/4": 5}


def test_hbi_is_not_thi_and_has_two_marks_for_missing():
    assert numbers(one(nonin1(HbI="11.5,---,--.-,--.-"))) == {
        "rso2/1": 64,
        "hemoglobin_index/1": 11.5,
        "rso2/2": 70,
    }


def test_limits_are_per_channel_and_off_is_none():
    facts = one(nonin1()).facts
    assert (facts["rso2_limit_high", "1"], facts["rso2_limit_high", "2"]) == (None, 90)
    assert facts["rso2_limit_low", "1"] == 45


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, set()),
        ({"ALM": " HI,MAR,OFF,OFF", "marks": "12"}, {"rso2_high/1", "rso2_marginal/2"}),
        ({"ALM": "HI ,LOW,OFF,OFF"}, {"rso2_high/1", "rso2_low/2"}),
        ({"POD_COMM_ALM": "0,1,0,0", "marks": "&"}, {"pod_disconnected/2"}),
        ({"marks": "&*"}, {"equipment_alarm"}),
        ({"marks": "$"}, {"battery_critical"}),
        ({"LCD_FLT": 1, "SND_ERR": 1, "STK_KEY": 1}, {"display_fault", "sound_fault", "key_stuck"}),
    ],
)
def test_status(changes, expected):
    assert conditions(one(nonin1(**changes))) == expected


def test_the_crc_may_be_in_either_case():
    line = nonin1()
    assert line[-6:].lower() != line[-6:]
    assert one(line[:-6] + line[-6:].lower()) == one(line)


def test_a_changed_digit_fails_the_crc():
    assert damage(X100M, nonin1().replace(b" 64", b" 94")) == ["bad_checksum"]


def test_the_two_copies_of_rso2_must_agree():
    assert damage(X100M, nonin1(head=" 65, 70,---,---")) == ["malformed"]


def test_a_header_is_skipped():
    assert len(frames(X100M, b"Nonin X-100M 08:00 2026-03-01\r\n" + nonin1())) == 1


def test_a_number_wider_than_its_field_is_refused():
    assert damage(X100M, nonin1(LOW_LIM="9" * 20 + ",1,1,1")) == ["malformed"]


def test_the_7600_marks_a_missing_hbi_with_three_dashes():
    (frame,) = frames("nonin-7600", nonin1(HbI="---,---,---,---"))
    assert numbers(frame) == {"rso2/1": 64, "rso2/2": 70}


def test_the_simulator_shows_a_sensor_that_comes_off():
    frame = converse(X100M, sensor_off, 20).frames[-1]
    assert conditions(frame) == {"sensor_fault/1", "sensor_fault/2"}
