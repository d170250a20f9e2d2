from datetime import datetime

import pytest

from tests.support.needs import outside_records, real_capture
from tests.support.wire import conditions, damage, frames, masimo, numbers

RAD8 = "masimo-rad8"


def one(line):
    (frame,) = frames(RAD8, line)
    return frame


def test_real_lines():
    expected = outside_records("data/serial/masimo-ascii1.expected.jsonl")
    decoded = frames(RAD8, real_capture(RAD8))
    for frame, row in zip(decoded, expected, strict=True):
        assert list(numbers(frame).values()) == [row["spo2"], row["pr"], row["pi"]]
        assert frame.facts["serial_number", None] == row["serial"]
        assert f"{frame.device_time:%m/%d/%y %H:%M:%S}" == row["device_time"]
    assert [conditions(frame) for frame in decoded[4:]] == [
        set(),
        {"pulse_rate_low"},
        {"low_signal_quality"},
        set(),
    ]
    assert decoded[5].facts["alarm_inactivation", None] == "audio_off"


@pytest.mark.parametrize(
    ("exc", "expected"),
    [
        ("000800", set()),
        ("000801", {"sensor_disconnected"}),
        ("000802", {"sensor_fault"}),
        ("000804", {"low_perfusion"}),
        ("000808", {"pulse_search"}),
        ("000810", {"interference"}),
        ("000820", {"sensor_off"}),
        ("000840", {"ambient_light"}),
        ("000880", {"sensor_unrecognised"}),
        ("0000C00", {"low_signal_quality"}),
    ],
)
def test_exception_bits(exc, expected):
    assert conditions(one(masimo(exc=exc))) == expected


@pytest.mark.parametrize(
    ("alarm", "expected"),
    [
        ("0011", {"spo2_high"}),
        ("0012", {"spo2_low"}),
        ("0014", {"pulse_rate_high"}),
        ("000018", {"pulse_rate_low"}),
        ("0020", set()),  # muted, where the same bit of EXC is "sensor off"
    ],
)
def test_alarm_bits_have_their_own_table(alarm, expected):
    assert conditions(one(masimo(alarm=alarm))) == expected


def test_both_low_alarms_count_only_with_a_sensor_on():
    assert conditions(one(masimo(alarm="001A", exc="000820"))) == {"sensor_off"}
    assert conditions(one(masimo(alarm="001A"))) == {"spo2_low", "pulse_rate_low"}


@pytest.mark.parametrize("missing", ["---", "000"])
def test_missing_values_need_no_exception_bit(missing):
    frame = one(masimo(missing, missing, "--.--", exc="000000"))
    assert set(numbers(frame).values()) == {None}


def test_keys_are_found_by_name_and_unknown_ones_kept():
    frame = one(b"03/01/26 08:00:00 EXC=000900 NEW=12 BPM=061 PVI=--- SPO2=093%\r\n")
    assert numbers(frame) == {"spo2": 93, "pulse_rate": 61}
    assert (frame.unmapped, frame.extras) == (("EXC=100",), ("NEW=12",))


@pytest.mark.parametrize("ending", [b"\n\r", b"\r\n", b"\n", b"\r", b"\r\r\n\n"])
def test_any_line_ending_and_leading_nuls(ending):
    data = (b"\0\0" + masimo().rstrip() + ending) * 2
    assert len(frames(RAD8, data)) == 2
    assert damage(RAD8, data) == []


@pytest.mark.parametrize(
    "line",
    [
        masimo()[25:],
        masimo(spo2="97"),
        masimo(bpm="0722"),
        masimo(exc="0008"),
        masimo().replace(b" EXC=000800", b""),
        masimo().replace(b"BPM=072", b"BPM=072 BPM=060"),
        masimo().replace(b"SPCO", b"SP\xc3\xa4"),
    ],
)
def test_damaged_lines_give_nothing(line):
    assert frames(RAD8, line) == []
    assert damage(RAD8, line) == ["malformed"]


def test_a_cut_line_does_not_lend_its_values_to_the_next():
    assert numbers(one(masimo(spo2="080")[:45] + masimo(spo2="099")))["spo2"] == 99


def test_a_trend_download_is_not_live_data():
    line = b"03/01/26 08:00:00 SpO2=091 PR=070 PI=01.00 EXC=800:SET\r\n"
    assert (frames(RAD8, line), damage(RAD8, line)) == ([], ["history"])


def test_an_unterminated_last_line_counts_only_if_whole():
    assert len(frames(RAD8, masimo().rstrip())) == 1
    assert damage(RAD8, masimo(alarm="000000", exc="0000C20")[:-3]) == ["incomplete"]


def test_the_clock_is_month_first_and_may_be_nonsense():
    assert one(masimo()).device_time == datetime(2026, 3, 1, 8)
    frame = one(masimo().replace(b"03/01", b"00/00"))
    assert (frame.device_time, numbers(frame)["spo2"]) == (None, 97)


def test_a_damaged_alarm_key_does_not_end_the_alarm():
    line = masimo("080", alarm="0012")
    assert conditions(frames(RAD8, line + line.replace(b"ALARM", b"ALRM"))[1]) == {"spo2_low"}


def test_a_last_line_with_the_widest_status_needs_no_end():
    line = masimo(alarm="000000", exc="0000800").rstrip()
    assert len(frames("masimo-radical7", line)) == 1
    assert frames("masimo-radical7", line[:-1]) == []
