import pytest

from gateway.model._reports import Damage
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.protocols.bluetooth.support import facts, one_frame, reasons, sent, vectors
from tests.support import wire
from tests.support.conversation import CLOCK

PROFILE = "viatom-o2ring"
ASK_IDENTITY, ASK_VALUES = "aa14eb00000000c6", "aa17e8000000001b"


def reply(payload, result=0):
    data, crc = bytes((0x55, result, 255 - result, 0, 0)) + len(payload).to_bytes(2, "little"), 0
    for bit in (byte >> 7 - n & 1 for byte in data + payload for n in range(8)):
        crc = crc << 1 & 0xFF ^ (0x07 if crc >> 7 ^ bit else 0)
    return data + payload + bytes((crc,))


def values(state=1):
    return reply(bytes((95, 4, 1, 9, 9, 9, 9, 80, 0, 7, 33, state, 0)))


IDENTITY = reply(b'{"Model":"1652","SN":"42","SoftwareVer":"1.4.0","HardwareVer":7}\0\0')


def test_real_payloads():
    for row in vectors("vendor", protocol=("viatom-0x17-payload",)):
        (frame,), expected = wire.frames(PROFILE, reply(bytes.fromhex(row["hex"]))), row["expected"]
        assert wire.numbers(frame) == {key: expected[key] for key in ("spo2", "pulse_rate")}
        assert wire.conditions(frame) == (set() if expected["worn"] else {"sensor_off"})
        assert facts([frame]) == {"battery_level": expected["battery"]}
        assert frame.extras == (
            f"perfusion_raw={expected['pi_raw']}",
            f"motion_raw={expected['motion']}",
        )


def test_published_packets():
    request, answer = vectors("vendor", protocol=("viatom-frame",))
    assert request["hex"] == ASK_VALUES
    frame = one_frame(wire.decode(PROFILE, bytes.fromhex(answer["hex"]), 20))
    assert wire.numbers(frame) == answer["expected"]


@pytest.mark.parametrize(("state", "conditions"), [(0x01, set()), (0xA0, {"sensor_off"})])
def test_values_leave_out_the_perfusion_index(state, conditions):
    (frame,) = wire.frames(PROFILE, values(state))
    assert wire.numbers(frame) == {"spo2": 95, "pulse_rate": 260}
    assert wire.conditions(frame) == conditions


def test_identification():
    expected = {"model": "1652", "serial_number": "42", "software_version": "1.4.0"}
    assert facts(wire.decode(PROFILE, IDENTITY)) == expected


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (reply(values()[7:-1], result=1), Damage.UNSUPPORTED),
        (reply(bytes(40)), Damage.UNSUPPORTED),
        (reply(b'{"SN":'), Damage.MALFORMED),
        (reply(b'{"SN":' + b"[" * 2000), Damage.MALFORMED),
        (values()[:-1] + b"\0", Damage.BAD_CHECKSUM),
    ],
    ids=["refusal", "other kind", "cut", "nested", "crc"],
)
def test_other_replies_give_nothing(data, reason):
    reports = wire.decode(PROFILE, data)
    assert (len(reports), reasons(reports)) == (1, [reason])


def requests(answers, seconds):
    decoder, asked = wire.decoder(PROFILE), []
    for tick in range(-1, seconds * 5):
        for request in sent(decoder.start() if tick < 0 else decoder.tick(tick / 5)):
            asked.append((max(tick, 0) / 5, request))
            decoder.feed(answers.get(request, b""))
    return asked


def test_it_is_identified_once_and_polled_each_second():
    asked = requests({ASK_IDENTITY: IDENTITY, ASK_VALUES: values()}, 60)
    assert asked == [(0, ASK_IDENTITY), *((second, ASK_VALUES) for second in range(60))]


def test_one_request_is_outstanding_until_it_times_out():
    assert requests({}, 10) == [(0, ASK_IDENTITY), *((s, ASK_VALUES) for s in (5, 7, 9))]


def test_a_lost_identification_is_asked_for_again():
    asked = requests({ASK_VALUES: values()}, 70)
    assert [time_s for time_s, request in asked if request != ASK_VALUES] == [0, 30, 60]


def test_the_simulator_speaks_only_when_asked():
    device = SimulatedDevice(wire.PROFILES.get(PROFILE), steady, CLOCK)
    assert device.transmit(0) == b""
    data = b"".join(device.answer(bytes((b,)), 0) for b in bytes.fromhex("aa" + ASK_VALUES * 2))
    assert [wire.numbers(frame)["spo2"] for frame in wire.frames(PROFILE, data)] == [97, 97]
