import pytest

from gateway.model._reports import Damage, Samples
from tests.protocols.bluetooth.support import (
    facts,
    notify,
    one_frame,
    only,
    reasons,
    samples,
    vectors,
)
from tests.support import wire

FINGERTIP, WRIST = "nonin-3230", "nonin-3150-ble"
OXIMETRY, WAVE, STATUS = wire.PROFILES.get(WRIST).bluetooth.notify


def oximetry(status=0x14, numbers="60 0104"):
    return f"0a {status:02x} 1d 0141 0007 {numbers}"


def wave(counter):
    return bytes([53, *(byte for n in range(25) for byte in (1, n)), *counter.to_bytes(2)])


def test_published_values():
    for row in vectors("vendor", protocol=("nonin-oximetry",)):
        (frame,), expected = notify(FINGERTIP, OXIMETRY, row["hex"]), row["expected"]
        assert wire.numbers(frame) == {
            "spo2": expected["spo2"],
            "pulse_rate": expected["pulse_rate"],
            "perfusion_index": float(expected.get("pulse_amplitude_index", 0)) or None,
        }
        assert f"battery_v={expected['battery_v']}" in frame.extras


def test_numbers_are_big_endian_and_have_sentinels():
    frame = one_frame(notify(FINGERTIP, "", oximetry()))
    assert wire.numbers(frame) == {"spo2": 96, "pulse_rate": 260, "perfusion_index": 3.21}
    numbers = wire.numbers(one_frame(notify(FINGERTIP, "", oximetry(numbers="7f 01ff"))))
    assert (numbers["spo2"], numbers["pulse_rate"]) == (None, None)


@pytest.mark.parametrize(
    ("profile", "status", "conditions"),
    [
        (FINGERTIP, 0x54, set()),
        (FINGERTIP, 0x12, {"low_perfusion"}),
        (FINGERTIP, 0x38, {"pulse_search", "battery_low"}),
        (FINGERTIP, 0x00, {"sensor_displaced"}),
        (WRIST, 0x00, {"sensor_not_detected"}),
    ],
)
def test_status(profile, status, conditions):
    frame = one_frame(notify(profile, OXIMETRY, oximetry(status)))
    assert (wire.conditions(frame), frame.unmapped) == (conditions, ())


def test_an_unknown_bit_is_passed_on():
    assert one_frame(notify(FINGERTIP, "", oximetry(0x15))).unmapped == ("status=0x15",)


@pytest.mark.parametrize(
    "digits", ["", oximetry()[:-2], "09" + oximetry()[2:], "0b" + oximetry()[2:]]
)
def test_a_wrong_length_gives_no_value(digits):
    assert [report.reason for report in notify(FINGERTIP, "", digits)] == [Damage.MALFORMED]


def test_an_error_is_a_code_that_lasts_until_the_next():
    decoder = wire.decoder(WRIST)
    names = {1: {"sensor_disconnected"}, 5: {"sensor_fault"}, 6: {"equipment_inoperative"}}
    for code in (1, 5, 6, 7, 0):
        reports = decoder.notify(STATUS, bytes((7, 1, code, 29, 80, 0, 1)))
        assert facts(reports) == {"battery_level": 80}
        frame = one_frame(decoder.notify(OXIMETRY, bytes.fromhex(oximetry())))
        assert wire.conditions(frame) == names.get(code, set())
        assert frame.unmapped == (("error=7",) if code == 7 else ())
        assert decoder.notify(WAVE, wave(0))[0].conditions == names.get(code, set())


@pytest.mark.parametrize("step", [1, 25])
def test_the_waveform_and_its_gaps(step):
    decoder = wire.decoder(WRIST)
    reports = [r for n in (-2, -1, 0, 2) for r in decoder.notify(WAVE, wave(n * step % 0x10000))]
    assert samples(reports) == list(range(256, 281)) * 4
    assert only(Samples, reports)[0].trace.rate_hz == 75
    assert (reasons(reports), reports[-2].size) == ([Damage.INCOMPLETE], 53)


def test_a_waveform_cut_by_the_link_names_the_cause():
    (discarded,) = notify(WRIST, WAVE, wave(0)[:20].hex())
    assert "MTU" in discarded.advice


def test_an_unnamed_value_is_known_by_its_length():
    reports = notify(WRIST, "", wave(1).hex())
    assert (len(reports), samples(reports)) == (1, list(range(256, 281)))
    assert facts(notify(WRIST, "", "07 01 00 1d 50 0001")) == {"battery_level": 80}
    assert reasons(notify(WRIST, "", "0c 0014 00 0141 2060 0048 2061")) == [Damage.MALFORMED]
    assert wire.numbers(one_frame(notify(WRIST, "", oximetry())))["spo2"] == 96
