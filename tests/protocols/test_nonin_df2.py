import json

import pytest

from gateway.model._reports import Frame, Samples
from tests.support.needs import outside, real_capture
from tests.support.wire import conditions, damage, decode, decoder, frames, nonin_packet, numbers

DF2 = "nonin-df2"
NORMAL = {"spo2": 97, "pulse_rate": 72}


def pleth(data):
    return [count for r in decode(DF2, data) if isinstance(r, Samples) for count in r.counts]


def test_real_frames():
    expected = json.loads(outside("data/serial/nonin-9560-df2.expected.json").read_text())
    data, packet = real_capture(DF2), expected["packet"]
    (frame,) = frames(DF2, data)
    assert numbers(frame) == {"spo2": packet["spo2"], "pulse_rate": packet["pr"]}
    assert frame.facts == {("firmware_version", None): str(packet["firmware"])}
    assert conditions(frame) == set()
    assert pleth(data) == expected["pleth_all_frames"]


def test_the_pulse_rate_shifts_by_seven():
    assert numbers(frames(DF2, nonin_packet({1: 1, 2: 2}))[0])["pulse_rate"] == 130


@pytest.mark.parametrize("slots", [{1: 3, 2: 127, 3: 127}, {1: 0, 2: 0, 3: 0}])
def test_sentinels_are_missing_and_display_values_ignored(slots):
    display = {9: 96, 17: 96, 21: 72, 23: 72}
    assert set(numbers(frames(DF2, nonin_packet(slots | display))[0]).values()) == {None}


def test_a_slot_may_have_its_top_bit_set():
    (frame,) = frames(DF2, nonin_packet({4: 0x94, 5: 0xFF, 8: 0x84}))
    assert (numbers(frame), frame.facts["firmware_version", None]) == (NORMAL, "148")


@pytest.mark.parametrize(
    ("bit", "expected"), [(0x08, "sensor_off"), (0x10, "out_of_track"), (0x20, "artifact")]
)
def test_a_flag_on_one_frame_marks_its_packet(bit, expected):
    decoded = frames(DF2, nonin_packet(status={19: bit}) + nonin_packet())
    assert [conditions(frame) for frame in decoded] == [{expected}, set()]


def test_reserved_bits_differ_between_models():
    data = nonin_packet({8: 0x01}, {5: 0x40})
    assert conditions(frames(DF2, data)[0]) == {"battery_low"}
    assert conditions(frames("nonin-oem3", data)[0]) == {"sensor_disconnected"}


def test_red_perfusion_holds_until_the_next_pulse():
    data = nonin_packet(status={3: 0x04}) + nonin_packet() + nonin_packet(status={3: 0x06})
    assert [conditions(f) for f in frames(DF2, data)] == [{"low_perfusion"}] * 2 + [set()]


@pytest.mark.parametrize(
    "reply", ["06", "15", "02 F3 02 94 06 03", "02 F4 0B 02 35 30 30 30 30 30 30 30 31 B8 03"]
)
@pytest.mark.parametrize("size", [1, 200])
def test_a_command_reply_inside_a_packet_costs_nothing(reply, size):
    data = nonin_packet()[:50] + bytes.fromhex(reply) + nonin_packet()[50:]
    assert decode(DF2, data, size) == decode(DF2, nonin_packet())


def test_a_bad_sum_loses_only_its_own_packet():
    data = bytearray(nonin_packet({3: 91}) + nonin_packet({3: 92}) + nonin_packet({3: 93}))
    data[125 + 13] ^= 0x02
    assert [numbers(frame)["spo2"] for frame in frames(DF2, bytes(data))] == [91, 93]
    assert damage(DF2, bytes(data)) == ["bad_checksum"]


def test_lost_frames_never_shift_one_slot_into_another():
    data = nonin_packet() * 4
    for start in range(125, 250, 5):
        for lost in range(5, 130, 5):
            decoded = frames(DF2, data[:start] + data[start + lost :])
            assert [numbers(frame) for frame in decoded] == [NORMAL] * len(decoded)


def test_the_last_packet_is_released_when_the_stream_pauses():
    instance = decoder(DF2)
    assert instance.feed(nonin_packet()) == []
    assert [type(report) for report in instance.pause()] == [Samples, Frame]
    assert instance.feed(nonin_packet()[:60]) + instance.pause() == []
