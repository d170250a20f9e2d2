import pytest

from gateway.model._reports import Age, Facts
from tests.support.needs import outside_records, real_capture
from tests.support.wire import (
    conditions,
    damage,
    decode,
    decoder,
    frames,
    nellcor,
    nellcor_header,
    numbers,
)

N560 = "nellcor-n560"


def one(line):
    (frame,) = frames(N560, line)
    return frame


def facts(data):
    reports = [report for report in decode(N560, data) if isinstance(report, Facts)]
    return {name: value for report in reports for (name, _), value in report.facts.items()}


def test_real_recording():
    rows = outside_records("data/serial/nellcor-n560.expected.jsonl")
    expected = [row for row in rows if row["kind"] == "data"]
    data = real_capture(N560)
    for frame, row in zip(frames(N560, data), expected, strict=True):
        assert list(numbers(frame).values()) == [row["spo2"], row["pr"], row["pa"]]
        assert frame.values[0].beyond_limit == row["spo2_limit_flag"]
        assert f"{frame.device_time:%d-%b-%y %H:%M:%S}" == row["device_time"]
        assert ("motion" in conditions(frame)) == ("MO" in row["status"])
    assert damage(N560, data) == ["malformed"]
    assert facts(data) == {
        "model": "N-560",
        "software_version": "1.56.00",
        "spo2_limit_low": 90,
        "spo2_limit_high": 100,
        "pulse_rate_limit_low": 60,
        "pulse_rate_limit_high": 170,
        "patient_category": "adult",
        "sat_seconds": "0",
    }


@pytest.mark.parametrize("rest", ["---     ---     ---    PS", "  0       0     ---    PS"])
def test_missing_is_dashes_or_zero(rest):
    assert set(numbers(one(nellcor(rest))).values()) == {None}


def test_a_starred_value_is_valid():
    frame = one(nellcor(" 81*    181*    020    SL PH"))
    assert list(numbers(frame).values()) == [81, 181, 20]
    assert [value.beyond_limit for value in frame.values] == [True, True, False]


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ("SD", {"sensor_disconnected"}),
        ("SO", {"sensor_off"}),
        ("PS", {"pulse_search"}),
        ("LP", {"loss_of_pulse"}),
        ("LM", {"loss_of_pulse", "motion"}),
        ("MO SH PL    LB", {"motion", "spo2_high", "pulse_rate_low", "battery_low"}),
    ],
)
def test_status_codes(codes, expected):
    assert conditions(one(nellcor(f" 96      63     ---    {codes}"))) == expected


@pytest.mark.parametrize(
    ("codes", "state"), [("", "enabled"), ("AS", "audio_paused"), ("AO AS", "alarm_off")]
)
def test_alarm_inactivation(codes, state):
    assert one(nellcor(f"96 63 5 {codes}")).facts["alarm_inactivation", None] == state


def test_an_unknown_code_is_kept():
    assert one(nellcor("96 63 5 ZZ MO")).unmapped == ("ZZ",)


@pytest.mark.parametrize("month", ["Nov", "NOV"])
def test_months_in_either_case(month):
    assert one(nellcor(time=f"19-{month}-25 08:00:00")).device_time.month == 11


def test_headings_with_spaces_and_a_response_mode():
    data = nellcor_header("CRC: 1A2B", " 85- 100", " 40- 170")
    data += b"   NEO    OFF SAT-S    SPO2 RESP MODE: FAST\r\nTIME   %SPO2   BPM   PA   Status\r\n"
    found = facts(data)
    assert (found["spo2_limit_high"], found["pulse_rate_limit_low"]) == (100, 40)
    assert (found["patient_category"], found["averaging_time"]) == ("neonate", "fast response mode")
    assert damage(N560, data) == []


@pytest.mark.parametrize("end", [b"Output Complete\r\n", nellcor_header()])
def test_a_trend_dump_is_history_until_it_ends(end):
    data = nellcor() + nellcor_header("TREND") + nellcor() + end + nellcor()
    assert [frame.age is Age.STORED for frame in frames(N560, data)] == [False, True, False]


def test_a_trend_dump_changes_no_setting_and_outlasts_a_reconnection():
    instance = decoder(N560)
    assert instance.feed(nellcor_header("TREND") + b"ADULT 0SAT-S\r\n") + instance.flush() == []
    assert instance.feed(nellcor())[0].age is Age.STORED


@pytest.mark.parametrize(
    "rest", [" 97      72", " 9\xe4      72      40", "97 72 40 S\xd8", "9700 7 1"]
)
def test_damaged_lines_give_nothing(rest):
    assert damage(N560, nellcor(rest)) == ["malformed"]


def test_a_line_cut_before_its_status_gives_nothing():
    assert frames(N560, nellcor(" 96      63     ---    SO")[:42]) == []


def test_no_lost_bytes_change_a_number_or_hide_a_status():
    line = nellcor("100     120      40    SO")
    for start in range(len(line) - 2):
        for lost in (1, 2, 10):
            damaged = line[:start] + line[min(start + lost, len(line) - 2) :]
            first, *rest = frames(N560, line + damaged)
            assert rest in ([], [first])


def test_a_capture_stripped_of_its_padding_loses_nothing():
    assert len(frames(N560, nellcor() + nellcor().rstrip() + b"\n")) == 2


@pytest.mark.parametrize(("kind", "stored"), [("TREND", True), ("CRC:XXXX", False)])
def test_a_heading_is_known_despite_a_lost_byte(kind, stored):
    header = nellcor_header(kind)
    for lost in range(len(header) - 2):
        frame = one(header[:lost] + header[lost + 1 :] + nellcor())
        assert (frame.age is Age.STORED) == stored
