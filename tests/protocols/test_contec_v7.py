import csv
from datetime import datetime

import pytest

from gateway.model._reports import Frame, Samples, Send
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.support.conversation import converse
from tests.support.needs import outside, outside_records
from tests.support.oximeters import contec9, only_frames, pleth, vectors
from tests.support.wire import PROFILES, conditions, damage, decode, decoder, frames, numbers

V7 = "contec-cms50dplus"


def command(code):
    return bytes.fromhex(f"7D 81 {code} 80 80 80 80 80 80")


def one(packet):
    (frame,) = frames(V7, packet * 3)
    return frame


def capture(model):
    table = outside(f"data/serial/contec-v7-{model}.expected.csv").read_text().splitlines()
    rows = [{k: int(v) if v else None for k, v in row.items()} for row in csv.DictReader(table)]
    return outside(f"data/serial/contec-v7-{model}.bin").read_bytes(), rows


@pytest.mark.parametrize(("model", "count", "cut"), [("cms50dplus", 29, 0), ("cms50e", 2, 1)])
@pytest.mark.parametrize("size", [1, 7, 64, None])
def test_real_captures(model, count, cut, size):
    data, rows = capture(model)
    reports, seen, finger_out = decode(f"contec-{model}", data, size), 0, []
    for report in reports:
        if isinstance(report, Samples):
            seen += len(report.counts)
            finger_out += ["sensor_off" in report.conditions] * len(report.counts)
        elif isinstance(report, Frame):
            row = rows[seen - 1]
            assert list(numbers(report).values()) == [row["spo2"], row["pr"], row["strength"]]
            assert conditions(report) == ({"sensor_off"} if row["probe_error"] else set())
    assert pleth(reports) == [row["pleth"] for row in rows]
    assert finger_out == [bool(row["probe_error"]) for row in rows]
    assert (len(only_frames(reports)), len(damage(V7, data))) == (count, cut)


def test_the_real_handshake():
    rows = outside_records("data/serial/contec-v7-handshake.jsonl")
    host, device = ([bytes.fromhex(row[side]) for row in rows] for side in ("host", "device"))
    assert [report.data for report in decoder(V7).start()] == [host[0], host[1], host[-1]]
    simulator = SimulatedDevice(PROFILES.get(V7), steady, datetime(2026, 3, 1))
    assert [simulator.answer(each, 0) for each in host[:2]] == device[:2]
    (frame,) = frames(V7, b"".join(device))
    assert numbers(frame) == {"spo2": 97, "pulse_rate": 65, "pulse_amplitude": 5}
    assert damage(V7, b"".join(device)) == []


def test_the_vectors():
    for data, expected in vectors("contec-v7"):
        (frame,) = frames(V7, data)
        keys = ("spo2", "pr", "strength", "pi")
        assert list(numbers(frame).values()) == [expected[key] for key in keys]
        assert pleth(decode(V7, data)) == [expected["pleth"]]


@pytest.mark.parametrize(
    ("changes", "spo2", "rate", "expected"),
    [
        ({"high": 0xE8, "rate": 12}, 97, 140, set()),
        ({"high": 0xE8, "rate": 127, "spo2": 127}, None, None, set()),
        ({"rate": 0, "spo2": 0}, None, None, set()),
        ({"high": 0xF0}, None, 72, set()),
        ({"high": 0xE1}, None, None, {"sensor_off"}),
        ({"high": 0xE2}, 97, 72, {"pulse_search"}),
        ({"d0": 0x95}, None, None, {"no_signal"}),
        ({"d0": 0xE5}, 97, 72, set()),
    ],
)
def test_numbers_and_flags(changes, spo2, rate, expected):
    frame = one(contec9(**changes))
    assert numbers(frame) == {"spo2": spo2, "pulse_rate": rate, "pulse_amplitude": 5}
    assert conditions(frame) == expected


def test_strength_is_capped():
    assert numbers(one(contec9(d0=0x8C)))["pulse_amplitude"] == 8


def test_the_perfusion_index_is_listed_once_the_device_has_given_one():
    with_index, flagged = (contec9(high=0x80, d2=d2, index=b"\xac\x81") for d2 in (0x83, 0x93))
    decoded = frames(V7, contec9() * 60 + with_index * 60 + flagged * 60)
    assert [numbers(f).get("perfusion_index", "absent") for f in decoded] == ["absent", 3.0, None]


def test_a_stored_recording_is_never_live():
    data = bytes.fromhex("0F 80 E1 C8 E1 C8 E1 C8 09 80 E1 C8 90 81") * 50
    assert (frames(V7, data), pleth(decode(V7, data))) == ([], [])
    assert set(damage(V7, data)) == {"history"}


def sent(stream_until_s):
    instance, log = decoder(V7), []
    instance.start()
    for step in range(81):
        if step / 5 <= stream_until_s:
            instance.feed(contec9() * 12)
        log += [(step / 5, report.data) for report in instance.tick(step / 5)]
    return log


def test_a_stream_is_kept_alive_every_five_seconds():
    assert sent(20) == [(at, command("AF")) for at in (5, 10, 15)]


def test_two_seconds_of_silence_start_it_again():
    assert [at for at, data in sent(9) if data == command("A1")] == [11, 13, 15]
    assert {data for _, data in sent(-1)} == {command("A1"), command("AF")}


def test_the_simulator_streams_only_while_it_is_asked_to():
    device = SimulatedDevice(PROFILES.get(V7), steady, datetime(2026, 3, 1))
    device.answer(command("AF"), 0)
    assert device.transmit(0) == b""
    for byte in command("A1"):
        device.answer(bytes([byte]), 1)
    device.answer(command("AF"), 20)
    assert [len(device.transmit(at)) for at in (21, 49, 51)] == [540, 540, 0]
    assert device.answer(command("A1") + command("A2"), 52) == b"\x0c\x80"
    assert device.transmit(53) == b""


def test_decoder_and_simulator_keep_each_other_going():
    talk = converse(V7, steady, 70)
    assert all(talk.periods)
    asked = {report.data for report in talk.reports if isinstance(report, Send)}
    assert asked == set(map(command, ("A7", "A2", "A1", "AF")))
