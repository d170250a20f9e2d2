from datetime import datetime

import pytest

from gateway.model._reports import Age, Samples
from gateway.simulation._scenarios import steady
from tests.support.bedside import Bedside
from tests.support.conversation import converse
from tests.support.needs import real_capture
from tests.support.nibp_wire import vectors
from tests.support.wire import and_frame, conditions, damage, decode, decoder, frames, numbers

AND = "and-tm2655"
RESULT = {"nibp_systolic": 121, "nibp_mean": 93, "nibp_diastolic": 79, "pulse_rate": 66}


def result(fields="E00|S121|M 93|D 79|P 66", minute=0, amplitude=101):
    return and_frame(f"TM2655|26030108{minute:02d}|RB|M|{fields}|I16|L{amplitude:3d}|")


def envelope(beats="N  3|150,  9| 93,101| 70, 44", minute=0):
    return and_frame(f"TM2655|26030108{minute:02d}|RP|{beats}|")


def traces(reports):
    return [report for report in reports if isinstance(report, Samples)]


def test_real_result_keeps_its_own_mean_and_the_envelope_is_no_result():
    (frame,) = frames(AND, real_capture(AND))
    assert list(numbers(frame).values()) == [102, 87, 62, 83]
    assert frame.device_time == datetime(2019, 10, 29, 14, 29)
    assert damage(AND, real_capture(AND)) == []


def test_the_mean_is_the_second_field_that_starts_with_m():
    assert numbers(frames(AND, result())[0]) == RESULT


@pytest.mark.parametrize("fields", ["E21|S121|M 93|D 79|P 66", "E21|S   |M   |D  0|P000"])
def test_an_error_gives_no_number_and_passes_its_code_on(fields):
    (frame,) = frames(AND, result(fields))
    assert set(numbers(frame).values()) == {None}
    assert conditions(frame) == {"measurement_failed"}
    assert "E21" in frame.extras


def test_blanks_and_zeros_are_missing():
    (frame,) = frames(AND, result("E00|S121|M   |D 79|P  0"))
    assert list(numbers(frame).values()) == [121, None, 79, None]


def test_a_bad_bcc_gives_no_value_and_names_the_setting():
    data = result()[:-1] + b"\x00"
    (discarded,) = decode(AND, data)
    assert discarded.reason == "bad_checksum"
    assert "check_bcc = false" in discarded.advice
    assert numbers(frames(AND, data, check_bcc=False)[0]) == RESULT


@pytest.mark.parametrize("bcc", [0x01, 0x03, 0x16])
def test_the_bcc_may_look_like_a_control_byte(bcc):
    bodies = (
        f"TM2655|2603010800|RB|{chr(mode)}|E00|S121|M 93|D 79|P 66|" for mode in range(32, 124)
    )
    first = next(frame for frame in map(and_frame, bodies) if frame[-1] == bcc)
    assert (
        len(decode(AND, first + result(minute=1)))
        == len(frames(AND, first + result(minute=1)))
        == 2
    )


def test_a_result_sent_again_is_published_once_even_after_reconnecting():
    instance = decoder(AND)
    instance.feed(result())
    instance.flush()
    assert instance.feed(result())[0].reason == "history"
    assert numbers(instance.feed(result(minute=5))[0]) == RESULT


@pytest.mark.parametrize("cut", [2, 30, -2, -1])
def test_a_cut_frame_does_not_take_the_next_with_it(cut):
    data = result("E00|S150|M110|D 90|P 80")[:cut] + result()
    assert [numbers(frame) for frame in frames(AND, data)] == [RESULT]


@pytest.mark.parametrize(
    "fields", ["E00|S1 1|M 93|D 79|P 66", "E00|S121|D 79|M 93|P 66", "E00|S12"]
)
def test_another_layout_is_refused(fields):
    assert damage(AND, result(fields)) == ["malformed"]


def test_real_envelope_is_of_another_measurement():
    _, (_, expected) = vectors("nibp-frames", AND)
    pressure, amplitude = traces(decode(AND, real_capture(AND)))
    beats = zip(pressure.counts, amplitude.counts, strict=True)
    assert list(map(list, beats)) == expected["pressure_amplitude"]
    assert pressure.age is amplitude.age is Age.UNKNOWN


def test_an_envelope_is_two_traces_without_a_rate():
    assert [
        (each.trace.metric, each.trace.rate_hz, each.counts, each.age)
        for each in traces(decode(AND, result() + envelope()))
    ] == [
        ("envelope_pressure", None, (150, 93, 70), Age.LIVE),
        ("envelope_amplitude", None, (9, 101, 44), Age.LIVE),
    ]


@pytest.mark.parametrize("before", [b"", result(minute=1), result("E21|S121|M 93|D 79|P 66")])
def test_an_envelope_without_its_own_good_result_may_be_old(before):
    assert {each.age for each in traces(decode(AND, before + envelope()))} == {Age.UNKNOWN}


def test_an_envelope_that_comes_after_a_break_is_held():
    bed = Bedside(AND)
    bed.send(result())
    bed.decoder.flush()
    assert [group.hold for group in bed.send(envelope())] == [
        "unknown_age"
    ] * 3  # and our own result


def test_an_envelope_may_end_without_a_separator():
    assert decode(AND, and_frame("TM2655|2603010800|RP|N  1|150,  9")) == decode(
        AND, envelope("N  1|150,  9")
    )


def test_an_envelope_sent_again_is_dropped_whatever_its_time():
    data = result() + envelope() + result(minute=1) + envelope(minute=1)
    assert (len(traces(decode(AND, data))), damage(AND, data)) == (2, ["history"])


@pytest.mark.parametrize("beats", ["N  3|150,  9| 93,101", "N  1|150,  9| 93,101", "N  1|1 0,  9"])
def test_an_envelope_must_match_its_count_and_layout(beats):
    (discarded,) = decode(AND, envelope(beats))
    assert discarded.reason == "malformed"


def test_the_simulated_envelope_follows_each_result_and_peaks_at_its_mean():
    reports = converse(AND, steady, 8).reports
    assert len(reports) == 24
    for frame, pressure, amplitude in zip(*[iter(reports)] * 3, strict=True):
        _, at_peak = max(zip(amplitude.counts, pressure.counts, strict=True))
        assert abs(at_peak - numbers(frame)["nibp_mean"]) <= 3
        assert pressure.age is Age.LIVE
