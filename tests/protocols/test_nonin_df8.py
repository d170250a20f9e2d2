import pytest

from tests.support.oximeters import nonin7_packet, only_frames, vectors
from tests.support.wire import conditions, damage, decode, decoder, frames, nonin_packet, numbers

DF8 = "nonin-df8"
GOOD = bytes.fromhex("80 48 61 20")
NORMAL = {"spo2": 97, "pulse_rate": 72}
REPLIES = [
    "06",
    "15",
    "02 F3 02 94 06 03",
    "02 F2 06 1A 03 01 08 00 00 03",
    "02 F4 07 05 39 35 36 30 00 D9 03",
    "02 F4 0B 02 35 30 30 30 30 30 30 30 31 B8 03",
]


def one(text):
    (frame,) = frames(DF8, bytes.fromhex(text))
    return frame


def test_the_vectors():
    flags = {"sensor_alarm": "sensor_off", "out_of_track": "out_of_track"}
    flags["low_battery"] = "battery_low"
    for data, expected in vectors(DF8):
        frame = one(data.hex())
        assert numbers(frame) == {"spo2": expected["spo2"], "pulse_rate": expected["pr"]}
        assert conditions(frame) == {name for key, name in flags.items() if expected.get(key)}


@pytest.mark.parametrize(
    ("text", "spo2", "rate", "expected"),
    [
        ("82 2C 5A 00", 90, 300, set()),
        ("83 7F 7F 00", None, None, set()),
        ("80 00 00 00", None, None, set()),
        ("80 50 5F 08", None, None, {"sensor_off"}),
        ("A0 50 5F 01", 95, 80, {"out_of_track", "battery_low"}),
        ("94 50 5F 00", 95, 80, {"low_perfusion", "artifact"}),
        ("88 50 5F 00", 95, 80, {"marginal_perfusion"}),
    ],
)
def test_numbers_and_flags(text, spo2, rate, expected):
    assert numbers(one(text)) == {"spo2": spo2, "pulse_rate": rate}
    assert conditions(one(text)) == expected


@pytest.mark.parametrize("reply", REPLIES)
@pytest.mark.parametrize("size", [1, 200])
def test_a_reply_between_frames_costs_nothing(reply, size):
    reply = bytes.fromhex(reply)
    assert decode(DF8, reply + GOOD + reply + GOOD, size) == decode(DF8, GOOD * 2)


@pytest.mark.parametrize("reply", REPLIES)
def test_a_reply_that_is_inside_a_frame_or_cut_gives_no_wrong_number(reply):
    reply = bytes.fromhex(reply)
    inside = [GOOD[:at] + reply + GOOD[at:] for at in (1, 2, 3)]
    for damaged in (*inside, reply[1:], reply[:-1]):
        decoded = [numbers(frame) for frame in frames(DF8, GOOD + damaged + GOOD * 3)]
        assert len(decoded) >= 3
        assert decoded == [NORMAL] * len(decoded)


def test_a_lost_byte_costs_one_frame():
    data = GOOD + GOOD[:1] + GOOD[2:] + GOOD
    assert [numbers(frame) for frame in frames(DF8, data)] == [NORMAL] * 2
    assert set(damage(DF8, data)) == {"no_sync"}


def test_silence_releases_a_frame_even_after_damage():
    instance = decoder(DF8)
    instance.start()
    for before in (b"", b"\x61\x20", b"\x02\xf4\x0b", b""):
        assert only_frames(instance.feed(before + GOOD)) == []
        assert [numbers(frame) for frame in only_frames(instance.pause())] == [NORMAL]


@pytest.mark.parametrize("packet", [nonin_packet(), nonin7_packet()], ids=["2", "7"])
def test_a_device_still_in_another_format_gives_no_number(packet):
    for start in range(25):
        instance = decoder(DF8)
        instance.start()
        assert only_frames(instance.feed((packet * 3)[start:])) == []


def test_two_frames_between_noise_and_a_cut_one_are_read():
    data = bytes.fromhex("00 ff 13 80486120 80496020 8049")
    assert [numbers(frame)["spo2"] for frame in frames("nonin-df8", data)] == [97, 96]
