"""Values, status and times from delimited and key=value lines."""

from datetime import datetime

import pytest

from gateway.model._metrics import Module
from gateway.model._reports import Age
from tests.protocols.text.layouts import OXIMETER, advice, frames, profile, read, rows
from tests.support import wire

PLAIN = profile("delimited", OXIMETER)
KEYED = '{ name = "SpO2", metric = "spo2" }, { name = "PR", metric = "pulse_rate" }'
PAIRS = profile("pairs", KEYED)


@pytest.mark.parametrize(
    "line",
    [
        *("nan,72", "inf,72", "1e999,72", "9_7,72", "9 7,72", "97.,72", "\x007,72", "٩٧,72"),
        *("97", "9,7,72", "97,7297,72", "9,7,", "97;72", '"97,72', "97,72,x", "97kPa,72", "²,72"),
        "9" * 5000 + ",72",
    ],
)
def test_a_damaged_line_gives_no_value_and_is_named(line):
    reports = read(PLAIN, f"\n96,70\n{line}\n98,74\n")
    assert rows(reports) == [(96, 70), (98, 74)]
    assert "line 3:" in advice(reports)


def test_no_cut_at_either_end_gives_a_wrong_value():
    keyed = "SpO2=100 PR=172\r\nSpO2=100 PR=172\r\nSpO2=100 PR=172\r\n"
    for described, text in ((PLAIN, "100,172\r\n" * 3), (PAIRS, keyed)):
        third = len(text) // 3
        for start in range(third - 1):
            for end in range(2 * third, len(text)):
                assert set(rows(read(described, text[start:end]))) == {(100, 172)}


def test_a_prefix_shows_that_the_first_line_is_whole():
    described = profile("delimited", OXIMETER, 'prefix = "D,"\nignore = "#"')
    reports = read(described, "D,97,72\n# 1,2\nL,90,50\n")
    assert rows(reports) == [(97, 72)]
    assert advice(reports).startswith("first at line 3: it does not begin")


def test_a_stream_may_resume_in_the_middle_of_a_line():
    decoder = PLAIN.decoder({})
    reports = decoder.feed(b"\n97,72\n") + decoder.flush() + decoder.feed(b"7,72\n96,71\n")
    assert rows(reports) == [(97, 72), (96, 71)]


def test_a_spot_check_after_silence_is_kept():
    decoder = profile("delimited", OXIMETER, top="").decoder({})
    reports = decoder.start() + decoder.tick(5) + decoder.tick(6.2) + decoder.feed(b"97,72\n")
    reports += decoder.flush() + decoder.feed(b"96,71\n9") + decoder.flush()
    reports += decoder.feed(b"5,70\n") + decoder.start() + decoder.feed(b"4,69\n")
    assert rows(reports) == [(97, 72), (96, 71)]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("SpO2=97 PR=72", [(97, 72)]),
        ("pr = 72bpm, spo2 = 97 %, T=08:00:01", [(97, 72)]),
        ("SpO2=97,5;PR=72;", [(97.5, 72)]),
        ("SpO2= PR=72", [(None, 72)]),
        ("Limits: SpO2=90 PR=50", []),
        ("SpO2=97 PR=7 SpO2=97 PR=72", []),
        ("SpO2=97 PR=72 MOTION", []),
        ("rSpO2=65 PR=72", []),
    ],
)
def test_pairs(line, expected):
    assert rows(read(PAIRS, f"{line}\n")) == expected


def test_pairs_with_colons_and_spaces_in_keys():
    columns = '{ name = "Heart rate", metric = "pulse_rate" }'
    described = profile("pairs", columns, 'assign = ":"\nseparator = "/"')
    assert rows(read(described, "Time: 08:00 / Heart rate: 72\n")) == [(72,)]


@pytest.mark.parametrize(
    ("keys", "text", "number", "decimals"),
    [
        ('metric = "nibp_mean", unit = "kPa"', "13.3", 99.8, 1),
        ('metric = "spo2", unit = "fraction"', "0.57", 57, 0),
        ('metric = "delta_hb", unit = "mmol/L"', "-1.5e-3", -1.5, 1),
        ('metric = "delta_hb", unit = "µM"', "−2", -2, 0),
        ('metric = "hemoglobin_index", unit = "g/L"', "123", 12.3, 1),
        ('metric = "cuff_pressure", scale = 0.5, offset = -2, unit = "kPa"', "24", 75, 1),
        ('metric = "rso2", base = 16', "41", 65, 0),
        ('metric = "rso2", decimals = 1', "65.26", 65.3, 1),
        ('metric = "rso2", missing = -1, scale = 2', "-1.0", None, 0),
        ('metric = "rso2", missing = ["FF"], base = 16', "0xff", None, 0),
        ('metric = "rso2", missing = ["n/a"]', " N/A", None, 0),
    ],
)
def test_scales_units_and_missing_values(keys, text, number, decimals):
    described = profile("delimited", f"{{ position = 1, {keys} }}", top="")
    (frame,) = frames(read(described, f"\n{text}\n"))
    assert (frame.values[0].number, frame.values[0].decimals) == (number, decimals)


def test_status_bits_and_words():
    described = profile(
        "delimited",
        '{ position = 1, metric = "rso2", channel = 2 },'
        '{ position = 2, base = 16, bits = { 0 = "sensor_off", 7 = "" }, channel = 2 },'
        '{ position = 3, words = { OK = "", "LOW BATT" = "battery_low", MO = "motion" } }',
    )
    got = frames(read(described, "\n65,80,ok\n65,85,Low batt\n65,0,MO XY\n65,,OK\n"))
    assert [(wire.conditions(frame), frame.unmapped) for frame in got] == [
        (set(), ()),
        ({"sensor_off/2", "battery_low"}, ("field2=0x4",)),
        ({"motion"}, ("field3=XY",)),
    ]


def test_each_metric_goes_to_its_own_module():
    names = ("rso2", "nibp_mean", "pulse_rate", "spo2")
    columns = [f'{{ position = {n}, metric = "{name}" }}' for n, name in enumerate(names, 1)]
    status = '{ position = 5, bits = { 0 = "sensor_off", 1 = "cuff_leak" } }'
    got = frames(
        read(profile("delimited", ",".join([*columns, status]), top=""), "\n65,90,72,97,3\n")
    )
    assert {frame.module: (wire.numbers(frame), wire.conditions(frame)) for frame in got} == {
        Module.OXIMETER: ({"pulse_rate": 72, "spo2": 97}, {"sensor_off"}),
        Module.NIBP: ({"nibp_mean": 90}, {"cuff_leak"}),
        Module.NIRS: ({"rso2": 65}, {"sensor_off"}),
    }


def test_a_repeated_pressure_goes_out_once_and_the_first_is_of_unknown_age():
    described = profile("delimited", '{ position = 1, metric = "nibp_mean", missing = 0 }')
    got = frames(read(described, "\n90\n90\n0\n90\n90\n85\n"))
    assert [(frame.values[0].number, frame.age) for frame in got] == [
        (90, Age.UNKNOWN),
        (90, Age.LIVE),
        (85, Age.LIVE),
    ]


def test_fast_lines_give_a_frame_a_second_and_one_for_each_change():
    columns = f'{OXIMETER}, {{ position = 3, bits = {{ 0 = "sensor_off" }} }}'
    text = "\n" + "97,72,0\n" * 120 + "97,72,1\n" * 5 + "97,72,0\n"
    got = frames(read(profile("delimited", columns, "rate_hz = 50"), text))
    assert [(frame.elapsed_s, bool(frame.status)) for frame in got] == [
        *((0, False), (1, False), (2, False), (2.4, True), (2.5, False))
    ]


def test_facts_and_the_device_clock():
    described = profile(
        "delimited",
        '{ position = 1, clock = "%d.%m.%y" }, { position = 2, clock = "%H:%M:%S" },'
        '{ position = 3, fact = "serial_number" }, { position = 4, metric = "spo2" },'
        '{ position = 5, fact = "battery_level", unit = "fraction" }',
    )
    text = "\n01.03.26,08:00:01.5,007,97,0.8\n00.00.00,00:00:00,007,96,0.8\n"
    first, unset = frames(read(described, text))
    assert first.device_time == datetime(2026, 3, 1, 8, 0, 1, 500_000)
    assert first.facts == {("serial_number", None): "007", ("battery_level", None): 80}
    assert (unset.device_time, unset.values[0].number) == (None, 96)


def test_advice_holds_nothing_from_the_line():
    assert "Smith" not in advice(read(PLAIN, "\nSmith,72\nSmith\n")) != ""


def test_a_fast_stream_gives_its_changes_up_to_ten_times_a_second():
    described = profile("delimited", OXIMETER, "rate_hz = 100")
    text = "\n" + "97,72\n" * 30 + "85,72\n" * 30 + "97,72\n" * 30
    assert rows(read(described, text)) == [(97, 72), (85, 72), (97, 72)]
    ramp = "\n" + "".join(f"97,{rate}\n" for rate in range(60, 160))
    assert rows(read(described, ramp)) == [(97, rate) for rate in range(60, 160, 10)]


def test_no_number_that_joins_the_samples_now_and_then_is_lost():
    columns = (
        '{ position = 1, waveform = "pleth", range = [0, 9] }, { position = 2, metric = "spo2" }'
    )
    text = "\n" + "".join(f"5,{spo2}\n" + "5,\n" * 39 for spo2 in (90, 91, 92))
    assert rows(read(profile("delimited", columns, "rate_hz = 50"), text)) == [(90,), (91,), (92,)]


@pytest.mark.parametrize("failure", [",,ERR", "120,80,ERR"])
def test_the_result_that_returns_after_a_failure_is_not_new(failure):
    columns = (
        '{ position = 1, metric = "nibp_systolic" }, { position = 2, metric = "nibp_diastolic" },'
        '{ position = 3, words = { OK = "", ERR = "measurement_failed" } }'
    )
    lines = ["", ",,OK", "120,80,OK", ",,OK", failure, "120,80,OK", ",,OK", "120,80,OK", ""]
    reports = read(profile("delimited", columns), "\n".join(lines))
    assert rows(reports) == [(120, 80), (), (), (120, 80)]


def test_the_first_line_is_kept_if_its_first_field_is_not_read():
    described = profile("delimited", '{ position = 2, metric = "spo2" }')
    assert rows(read(described, "12,97\n13,96\n")) == [(97,), (96,)]
    assert rows(read(described, "7\n13,96\n")) == [(96,)]
    columns = '{ position = 2, metric = "spo2" }, { position = 3, metric = "pulse_rate" }'
    assert rows(read(profile("delimited", columns), "97,72,\n2,96,71,\n")) == [(96, 71)]
