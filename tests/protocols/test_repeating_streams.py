"""What the Contec and BCI streams share: many packets a second, and no checksum."""

import random

import pytest

from gateway.model._reports import Frame, Samples
from tests.support.oximeters import contec9, five_bytes, only_frames, pleth
from tests.support.wire import conditions, decode, decoder, frames, numbers

FINGER_OUT = {contec9: {"high": 0xE1}, five_bytes: {"third": 0x10}}
pytestmark = pytest.mark.parametrize(
    ("profile", "packet", "rate"),
    [
        ("contec-cms50dplus", contec9, 60),
        ("contec-5byte", five_bytes, 60),
        ("berry-bci", five_bytes, 100),
    ],
)


def timeline(profile, data):
    """Each SpO2, after how many packets it came."""
    seen, found = 0, []
    for report in decode(profile, data):
        if isinstance(report, Samples):
            seen += len(report.counts)
        elif isinstance(report, Frame):
            found.append((seen, numbers(report)["spo2"]))
    return found


def test_numbers_come_at_once_and_then_each_second(profile, packet, rate):
    data = packet(spo2=0, rate=0) * 10 + packet() * 20 + packet(spo2=96) * 2 * rate
    assert timeline(profile, data) == [(2, None), (12, 97), (32, 96), (32 + rate, 96)]


def test_a_finger_out_and_in_does_not_wait_for_the_second(profile, packet, rate):
    data = packet() * 10 + packet(**FINGER_OUT[packet]) * 10 + packet() * 10
    assert timeline(profile, data) == [(2, 97), (12, None), (22, 97)]


def test_the_end_of_a_capture_gives_its_last_numbers(profile, packet, rate):
    assert timeline(profile, packet() * 10 + packet(spo2=95) * 10) == [(2, 97), (12, 95)]


def test_a_number_that_lasts_under_a_second_comes_out(profile, packet, rate):
    data = packet() * 10 + packet(spo2=80) * 10 + packet() * 10
    assert timeline(profile, data) == [(2, 97), (12, 80), (22, 97)]


def test_lone_packets_in_a_file_outlast_a_cut_last_one(profile, packet, rate):
    data = b"".join(packet(spo2=spo2) for spo2 in range(70, 100)) + packet()[:3]
    assert [numbers(frame)["spo2"] for frame in frames(profile, data)] == list(range(70, 100))


def test_one_damaged_packet_changes_no_number_and_no_condition(profile, packet, rate):
    good = packet()
    flipped = [(int.from_bytes(good) ^ 1 << n).to_bytes(len(good)) for n in range(len(good) * 8)]
    cut = [good[:at] + good[at + 1 :] for at in range(len(good))]
    longer = [good[:at] + extra + good[at:] for at in range(len(good)) for extra in (b"2", b"\xb2")]
    for bad in (*flipped, *cut, *longer):
        for place in (0, 1, rate, rate + 1, rate + 6):
            decoded = frames(profile, good * place + bad + good * (rate + 6 - place))
            assert len(decoded) == 2
            for frame in decoded:
                spo2, pulse_rate, strength = numbers(frame).values()
                assert (spo2, pulse_rate, conditions(frame)) == (97, 72, set())
                assert strength in (5, None)


def test_noise_gives_no_numbers(profile, packet, rate):
    assert frames(profile, random.Random(1).randbytes(50_000)) == []


def test_lone_packets_count_in_a_file_but_not_on_a_link(profile, packet, rate):
    data = packet() + packet(spo2=90)
    assert [numbers(frame)["spo2"] for frame in frames(profile, data)] == [97, 90]
    instance = decoder(profile)
    assert only_frames(instance.start() + instance.feed(data) + instance.flush()) == []


def test_every_sample_is_kept_and_silence_releases_the_last(profile, packet, rate):
    instance, waves = decoder(profile), list(range(1, 100))
    reports = [report for wave in waves for report in instance.feed(packet(wave=wave))]
    assert pleth(reports + instance.pause()) == waves


def test_pauses_do_not_change_the_frames(profile, packet, rate):
    data, instance = packet() * rate + packet(spo2=95) * (rate + 9), decoder(profile)
    reports = [r for byte in data for r in instance.feed(bytes([byte])) + instance.pause()]
    assert only_frames(reports) == frames(profile, data)
