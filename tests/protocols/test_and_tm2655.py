from datetime import datetime

import pytest

from tests.support.needs import real_capture
from tests.support.wire import and_frame, conditions, damage, decode, decoder, frames, numbers

AND = "and-tm2655"
RESULT = {"nibp_systolic": 121, "nibp_mean": 93, "nibp_diastolic": 79, "pulse_rate": 66}


def result(fields="E00|S121|M 93|D 79|P 66", minute=0, amplitude=101):
    return and_frame(f"TM2655|26030108{minute:02d}|RB|M|{fields}|I16|L{amplitude:3d}|")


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
