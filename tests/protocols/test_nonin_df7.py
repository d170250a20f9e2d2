import random

import pytest

from gateway.model._reports import Damage
from tests.support.oximeters import nonin7_packet, pleth, vectors
from tests.support.wire import PROFILES, conditions, damage, decode, frames, nonin_packet, numbers

DF7 = "nonin-df7"
NORMAL = {"spo2": 97, "pulse_rate": 72}


def test_the_vectors():
    for data, expected in vectors(DF7):
        assert pleth(decode(DF7, data)) == expected["pleth"]


def test_a_packet():
    data = nonin7_packet({1: 1, 2: 2, 4: 0x94, 8: 0x01, 9: 90}, {7: 0x20})
    (frame,) = frames(DF7, data)
    assert numbers(frame) == {"spo2": 97, "pulse_rate": 130}
    assert conditions(frame) == {"artifact", "battery_low"}
    assert frame.facts == {("firmware_version", None): "148"}
    assert pleth(decode(DF7, data)) == list(range(0x7F01, 0x7F01 + 25))


def test_a_flat_pleth_is_never_read_one_byte_late():
    data = nonin7_packet(flat=True) * 3
    for start in range(1, 125):
        assert pleth(decode(DF7, data[start:])) == [0x8000] * 50


@pytest.mark.parametrize("reply", ["06", "15", "02 F3 02 94 06 03"])
@pytest.mark.parametrize("size", [1, 200])
def test_a_command_reply_inside_a_packet_costs_nothing(reply, size):
    data = nonin7_packet()[:50] + bytes.fromhex(reply) + nonin7_packet()[50:]
    assert decode(DF7, data, size) == decode(DF7, nonin7_packet())


def test_lost_bytes_never_shift_one_slot_into_another():
    data = nonin7_packet() * 4
    for start in range(125, 250, 3):
        for lost in (1, 2, 3, 4, 5, 10, 120):
            decoded = frames(DF7, data[:start] + data[start + lost :])
            assert len(decoded) >= 1
            assert [numbers(frame) for frame in decoded] == [NORMAL] * len(decoded)


@pytest.mark.parametrize(("profile", "packet"), [(DF7, nonin7_packet), ("nonin-df2", nonin_packet)])
def test_bad_sums_are_told_from_lost_bytes_and_noise(profile, packet):
    data = packet() * 3
    one_bad, all_bad = bytearray(data), bytearray(data)
    one_bad[154] ^= 1
    all_bad[4::5] = bytes(byte ^ 1 for byte in data[4::5])
    assert len(frames(profile, bytes(one_bad))) == 2
    assert damage(profile, bytes(one_bad)) == [Damage.BAD_CHECKSUM]
    assert damage(profile, bytes(all_bad)) == [Damage.BAD_CHECKSUM]
    assert damage(profile, data[:152] + data[153:]) == [Damage.NO_SYNC]
    assert damage(profile, random.Random(1).randbytes(5000)) == [Damage.NO_SYNC]


@pytest.mark.parametrize(
    ("profile", "data_format", "options"),
    [(DF7, 7, 0), ("nonin-3150", 7, 0x21), ("nonin-df8", 8, 0), ("nonin-df13", 13, 1)],
)
def test_the_greeting_selects_the_format(profile, data_format, options):
    check = (0x76 + data_format + options) % 256
    assert PROFILES.get(profile).greeting == bytes([2, 0x70, 4, 2, data_format, options, check, 3])
