import json

import pytest

from gateway.model._events import Quality
from gateway.model._reports import Damage, Frame, Samples
from gateway.simulation._scenarios import steady
from tests.protocols.bluetooth.support import facts, only, reasons, samples, sent, vectors
from tests.support import wire
from tests.support.bedside import Bedside, reading
from tests.support.conversation import converse
from tests.support.needs import outside

PROFILE = "creative-pc60fw"


def packet(token, digits):
    body = bytes.fromhex(digits)
    data, crc = bytes((0xAA, 0x55, token, len(body) + 1)) + body, 0
    for bit in (byte >> n & 1 for byte in data for n in range(8)):
        crc = crc >> 1 ^ (0x8C if (crc ^ bit) & 1 else 0)
    return data + bytes((crc,))


def values(status=0):
    return packet(0x0F, f"01 60 0401 2d {status:02x} 80")


def real_notifications():
    lines = outside("data/bluetooth/pc60fw-notifications.hex").read_text().split()
    return list(map(bytes.fromhex, lines))


def test_the_real_capture():
    expected = json.loads(outside("data/bluetooth/pc60fw-expected.json").read_text())
    decoder, notifications = wire.decoder(PROFILE), real_notifications()
    reports = [report for value in notifications for report in decoder.notify("", value)]
    assert [(*wire.numbers(f).values(), f.status, f.unmapped) for f in only(Frame, reports)] == [
        (p["spo2"], p["pulse_rate"], float(p["perfusion_index"] or 0) or None, frozenset(), ())
        for p in expected["parameters"]
    ]
    wave = samples(reports)
    assert (len(wave), sum(wave)) == (expected["wave_sample_count"], expected["wave_sum"])
    assert wave[:10] == expected["wave_first_10"]
    assert reasons(reports) == []
    (tail,) = decoder.flush()
    assert tail.size == expected["trailing_bytes"]
    assert wire.decode(PROFILE, b"".join(notifications), 1) == [*reports, tail]


def test_a_lost_notification_costs_only_its_own_packets():
    notifications = real_notifications()
    whole = [wire.numbers(frame) for frame in wire.frames(PROFILE, b"".join(notifications))]
    for lost in range(len(notifications)):
        frames = wire.frames(PROFILE, b"".join(notifications[:lost] + notifications[lost + 1 :]))
        assert len(frames) >= len(whole) - 1
        assert all(wire.numbers(frame) in whole for frame in frames)


def test_published_packets_without_values():
    for row in vectors("vendor", protocol=("pc60fw",)):
        (frame,) = wire.frames(PROFILE, bytes.fromhex(row["hex"]))
        assert list(wire.numbers(frame).values()) == [None] * 3
        assert wire.conditions(frame) == ({"sensor_off"} if row["expected"]["probe_off"] else set())


@pytest.mark.parametrize(
    ("status", "conditions"), [(0, set()), (2, {"sensor_off"}), (4, {"pulse_search"}), (8, set())]
)
def test_values_and_status_which_the_waveform_shares(status, conditions):
    frame, wave = wire.decode(PROFILE, values(status) + packet(0x0F, "02 01 02 83 04 7f"))
    assert wire.numbers(frame) == {"spo2": 96, "pulse_rate": 260, "perfusion_index": 4.5}
    assert wire.conditions(frame) == wave.conditions == conditions
    assert bool(frame.unmapped) == (status == 8)
    assert (wave.counts, wave.trace.rate_hz) == ((1, 2, 3, 4, 127), 50)


def test_damage_is_named():
    assert wire.damage(PROFILE, values()[:-1] + b"\0" + values()) == [Damage.BAD_CHECKSUM]
    reports = wire.decode(PROFILE, packet(0x0F, "01 60 48") + packet(0x0F, "02 01"))
    assert (reasons(reports), only(Frame | Samples, reports)) == ([Damage.UNSUPPORTED] * 2, [])


@pytest.mark.parametrize(
    ("mode", "quality"),
    [("0102", Quality.GOOD), ("0103", Quality.QUESTIONABLE), ("0203", Quality.GOOD)],
)
def test_values_after_a_spot_check_are_not_vouched_for(mode, quality):
    groups = Bedside(PROFILE).send(packet(0x0F, f"21 {mode} 0000") + values())
    assert reading(groups).quality is quality


def test_the_serial_number_is_asked_for_until_it_comes_but_not_for_ever():
    decoder, request = wire.decoder(PROFILE), packet(0xF0, "82").hex()
    asked = decoder.start() + [report for now_s in range(60) for report in decoder.tick(now_s)]
    assert sent(asked) == [request] * 4
    decoder.start()
    assert facts(decoder.feed(packet(0xF0, "02 3432"))) == {"serial_number": "42"}
    assert not any(decoder.tick(now_s) for now_s in range(60, 120))


def test_the_simulator_answers():
    assert facts(converse(PROFILE, steady, 1).reports) == {"serial_number": "0000000001"}
