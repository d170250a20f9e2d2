import pytest

from gateway.model._reports import Damage, Discarded, Frame, Samples
from gateway.simulation._scenarios import steady
from tests.protocols.bluetooth.support import facts, only, reasons, samples, vectors
from tests.support import wire
from tests.support.conversation import converse

PROFILE = "berry-20byte"


def packet(index=0, status=0, numbers=(96, 90, 130, 99), perfusion=45, pleth=50, hz=100):
    infrared = (-70_000 - index).to_bytes(4, "little", signed=True)
    data = bytes((0xFF, 0xAA, index % 256, status, *numbers, 92, 0, perfusion, 11, pleth))
    data += infrared + bytes((80, hz))
    return data + bytes((sum(data) % 256,))


def stream(indexes, **fields):
    return b"".join(packet(index, **fields) for index in indexes)


def test_published_packets():
    for row in vectors("vendor", protocol=("berry-20",)):
        reports, expected = wire.decode(PROFILE, bytes.fromhex(row["hex"])), row["expected"]
        if "spo2" not in expected:
            assert (len(reports), facts(reports)) == (1, expected)
            continue
        numbers = wire.numbers(reports[-1])
        assert numbers == {m: float(expected[m]) for m in ("spo2", "pulse_rate", "perfusion_index")}
        assert samples(reports) == [expected["pleth"]]
        assert samples(reports, "pleth_ir") == [expected["infrared"]]
        assert facts(reports) == {"battery_level": expected["battery"]}


@pytest.mark.parametrize("hz", [1, 50, 100, 200])
@pytest.mark.parametrize("size", [None, 20, 64])
def test_every_sample_and_a_frame_a_second_at_the_stated_rate(hz, size):
    data = b"".join(packet(n, status=8 * (n % 7 == 0), hz=hz) for n in range(3 * hz))
    reports = wire.decode(PROFILE, data, size)
    numbers = {"spo2": 96, "pulse_rate": 130, "perfusion_index": 4.5}
    assert [wire.numbers(frame) for frame in only(Frame, reports)] == [numbers] * 3
    assert samples(reports) == [50] * 3 * hz
    assert samples(reports, "pleth_ir") == [-70_000 - n for n in range(3 * hz)]
    assert {each.trace.rate_hz for each in only(Samples, reports)} == {hz}
    assert reasons(reports) == []


def test_sentinels():
    reports = wire.decode(PROFILE, packet(numbers=(127, 90, 255, 99), perfusion=0, pleth=0))
    assert list(wire.numbers(reports[-1]).values()) == [None] * 3
    assert samples(reports) == [None]


@pytest.mark.parametrize(("bit", "name"), [(1, "sensor_off"), (2, "sensor_off"), (4, "no_signal")])
def test_a_voiding_condition_gives_a_frame_at_once(bit, name):
    data = stream(range(9)) + stream(range(9, 12), status=bit) + stream(range(12, 20))
    reports = wire.decode(PROFILE, data)
    assert [wire.conditions(frame) for frame in only(Frame, reports)] == [set(), {name}, set()]
    voided = [each for each in only(Samples, reports) if each.conditions == {name}]
    assert samples(voided, "pleth_ir") == [-70_009, -70_010, -70_011]


def test_an_unknown_status_bit_is_passed_on():
    assert wire.frames(PROFILE, packet(status=0x28))[0].unmapped == ("status=0x28",)


def test_a_version_reply_in_the_stream_is_no_measurement():
    version = b"\xff\xaaHV3.1".ljust(19, b"\0")
    version += bytes((sum(version) % 256,))
    reports = wire.decode(PROFILE, stream(range(5)) + version * 2 + stream(range(5, 10)))
    assert facts(reports)["hardware_version"] == "V3.1"
    assert (len(samples(reports)), reasons(reports)) == (10, [])


def test_lost_packets_break_the_waveform():
    reports = wire.decode(PROFILE, stream([254, 255, 256, 260, 261]))
    assert [(r.reason, r.size) for r in only(Discarded, reports)] == [(Damage.INCOMPLETE, 60)]


def test_damage_is_named():
    assert wire.damage(PROFILE, packet()[:-1] + b"\0" + packet(1)) == [Damage.BAD_CHECKSUM]
    assert [r.reason for r in wire.decode(PROFILE, packet(hz=0))] == [Damage.MALFORMED]


def test_a_pause_gives_the_packets_that_waited_for_a_run():
    decoder = wire.decoder(PROFILE)
    decoder.feed(packet())
    assert decoder.feed(packet(1, status=2)) == []
    assert wire.conditions(decoder.pause()[-1]) == {"sensor_off"}


def test_the_simulator_answers():
    assert {"software_version", "hardware_version"} < set(
        facts(converse(PROFILE, steady, 1).reports)
    )


@pytest.mark.parametrize("size", [None, 20, 64])
def test_a_number_that_lasts_under_a_second_comes_out(size):
    data = stream(range(9)) + stream(range(9, 12), numbers=(80, 80, 130, 99))
    data += stream(range(12, 20)) + packet(20, perfusion=30)
    shown = [tuple(wire.numbers(f).values()) for f in only(Frame, wire.decode(PROFILE, data, size))]
    assert shown == [(96, 130, 4.5), (80, 130, 4.5), (96, 130, 4.5), (96, 130, 3.0)]
