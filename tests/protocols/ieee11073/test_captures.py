import json
import pickle

import pytest

from gateway.cli._main import main
from gateway.model._reports import Damage, Discarded, Frame, HangUp, Send
from tests.protocols.ieee11073 import mder as m
from tests.protocols.ieee11073.mder import aarq, at, captured, numbers, u16
from tests.support import wire

BOTH = {"spo2": 97, "pulse_rate": 72}
SWAPPED = m.config(
    m.metric(1, m.PULSE, m.PER_MINUTE, m.VALUE), m.metric(10, m.SPO2, m.PERCENT, m.VALUE)
)
REPORT = m.reading(72, 97)
PRESSURE = m.fixed((1, m.three(120, 80, 93) + at()))
PULSE = m.fixed((2, u16(66) + at()))


@pytest.mark.parametrize(
    "apdus",
    [
        (aarq(0x4000), SWAPPED, m.mds(), REPORT, m.RLRQ),
        (aarq(0x4000), m.aare(3), SWAPPED, m.verdict(), m.get_mds(), REPORT, m.ack(), m.RLRE),
        (SWAPPED, REPORT),
        (aarq(), SWAPPED, REPORT),
        (aarq(0x4000), SWAPPED, m.RLRQ, aarq(system_id="01" * 8), aarq(0x4000), REPORT),
        (m.mds({0x0A44: u16(0x0190)}), m.variable((1, {0x0A4C: u16(97)}), (10, {0x0A4C: u16(72)}))),
        (m.reading(),),
        (m.reading(stamp=at()),),
    ],
    ids=["device", "both", "configured", "unasked", "remembered", "mds", "alone", "spot alone"],
)
def test_a_capture_is_read_as_people_have_one(apdus):
    reports = captured(*apdus)
    assert numbers(reports) == [BOTH]
    assert not m.only(Discarded | Send | HangUp, reports)


def test_pressures_alone_are_recognised_and_their_pulses_follow():
    assert numbers(captured(PRESSURE, PULSE)) == [
        {"nibp_systolic": 120, "nibp_diastolic": 80, "nibp_mean": 93, "pulse_rate": 66}
    ]


@pytest.mark.parametrize(
    ("apdus", "missing"),
    [
        ((aarq(0x4000), REPORT), "configuration 0x4000"),
        ((aarq(0x4000), SWAPPED, aarq(0x4000, "01" * 8), REPORT), "configuration 0x4000"),
        ((aarq(), m.event(0x0D1C, u16(0x4001, 1, 0)), REPORT), "configuration 0x4001"),
        ((PULSE,), "association request"),
        ((m.fixed((1, u16(37) + at())),), "association request"),
        ((m.fixed((1, m.three(0xF0A0, 0xF06B, 0xF07C) + at())),), "association request"),
        ((m.fixed((1, u16(97)), (10, u16(72)), (3, u16(1))),), "association request"),
        ((m.reading(stamp=b"\x12\xab" * 4),), "association request"),
        ((m.reading(handle=55),), "association request"),
        ((aarq(0x02BC), m.RLRQ, PULSE), "association request"),
    ],
    ids=range(10),
)
def test_a_configuration_is_not_guessed(apdus, missing):
    reports = captured(*apdus)
    assert numbers(reports) == []
    assert missing in m.advice(reports)[-1]


def test_the_clock_comes_before_a_result_that_was_sent_ahead_of_it():
    kinds = [type(each).__name__ for each in captured(aarq(0x02BC), m.result(), m.mds())]
    assert kinds == ["Facts", "Clock", "Frame"]


def test_a_long_capture_without_an_mds_is_not_held_to_its_end():
    reports = wire.decoder(m.PROFILE).feed(aarq() + m.reading() * 40)
    assert len(numbers(reports)) == 40


@pytest.mark.parametrize("size", [1, 5, None])
def test_a_cut_apdu_gives_no_number_and_loses_no_other(size):
    whole = m.reading(80, 60)
    for cut in range(1, len(whole)):
        for following, count in ((m.reading(), 1), (m.RLRQ, 0), (m.ack(), 0)):
            reports = wire.decode(m.PROFILE, aarq() + whole[:cut] + following, size)
            assert numbers(reports) == [BOTH] * count
            assert sum(each.size for each in m.only(Discarded, reports)) >= cut


def test_values_that_look_like_the_start_of_an_apdu_are_kept():
    index = m.metric(3, m.PERFUSION, m.PERCENT, m.VALUE)
    opening = m.config(index, m.metric(2, m.SPO2, m.PERCENT, m.VALUE))
    reports = captured(opening, m.fixed((3, u16(0xE400)), (2, u16(0xF3E7))))
    assert numbers(reports) == [{"perfusion_index": 10.24, "spo2": 99.9}]


def test_remembered_configurations_are_capped():
    decoder, sizes = wire.decoder(m.PROFILE), []
    for number in range(200):
        decoder.feed(aarq(0x4000, f"{number:016X}") + SWAPPED)
        sizes.append(len(pickle.dumps(decoder)))
    assert sizes[-1] < sizes[50] * 1.1


def test_noise_is_one_report():
    reports = captured(b"noise\xe7\x00" * 50, m.reading())
    assert [(each.reason, each.size) for each in m.only(Discarded, reports)] == [
        (Damage.MALFORMED, 350)
    ]
    assert len(m.only(Frame, reports)) == 1


@pytest.mark.parametrize("name", ["capture.hex", "capture.bin"])
def test_the_decode_command(tmp_path, capsys, name):
    apdus = [aarq(), m.mds(), m.reading(91), m.reading(80)[:-1], m.reading(92), m.RLRQ]
    lines = "\n".join(each.hex(" ") for each in apdus).encode()
    (tmp_path / name).write_bytes(lines if name.endswith("hex") else b"".join(apdus))
    assert main(["decode", str(tmp_path / name), "--profile", m.PROFILE]) == 0
    output = capsys.readouterr()
    events = map(json.loads, output.out.splitlines())
    assert [each["value"] for each in events if each.get("metric") == "spo2"] == [91, 92]
    assert "incomplete" in output.err
