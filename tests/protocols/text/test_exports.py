import json
from statistics import mean

import pytest

from gateway.cli._main import main
from gateway.model._reports import Age
from tests.protocols.text.layouts import advice, frames, profile, read, rows
from tests.support import wire
from tests.support.needs import outside

MOXY = """mm-dd,hh:mm:ss,SmO2 Live,SmO2 Averaged,THb,Lap,Session Ct
31-Dec,23:59:58,61,60,12.5,1,3
01-Jan,00:00:00,62.5,61,12.25,1,3
"""
OXYSOFT = """Data file sample rate,50,Hz,,
Export sample rate,12.5,Hz,,
,,,,
Legend,,,,
Column,Trace (Measurement),,,
1,(Sample number),,,
2,Rx1 - Tx2 HHb,,,
3,Rx1 - Tx2 O2Hb,,,
4,(Event),,,
1,2,3,4,
100,40.5,70.25,,
101,40.25,71.25,A1,Cuff on
103,41.5,70.0,,
"""
SAVED = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").replace(".", ",").encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
    "padded": lambda text: text.replace(",", " , ").replace("\n", "\n\n").encode(),
    "titled": lambda text: f"Étude 3, THb\n,,\n{text},,,\n".encode("cp1252"),
    "dashes": lambda text: text.replace(" - ", " – ").encode(),
    "quoted": lambda text: ('"' + text.replace(",", '","').replace("\n", '"\n"'))[:-1].encode(),
}


@pytest.fixture
def decode(tmp_path, capsys):
    def run(name, data):
        (tmp_path / "export.csv").write_bytes(data)
        start = ("--start", "2026-03-01T08:00:00Z")
        assert main(["decode", str(tmp_path / "export.csv"), "--profile", name, *start]) == 0
        output = capsys.readouterr()
        assert "discarded" not in output.err
        events = map(json.loads, output.out.splitlines())
        return [event for event in events if event["kind"] == "reading"]

    return run


def series(events, metric):
    return [(event["time"][11:23], event["value"]) for event in events if event["metric"] == metric]


def test_the_real_moxy_export(decode):
    events = decode("moxy-csv", outside("data/nirs/exports/moxy_intervals.csv").read_bytes())
    saturation = series(events, "rso2")
    assert len(saturation) == 931
    assert mean(value for _, value in saturation) == pytest.approx(37.940, abs=5e-4)
    assert (saturation[0], saturation[-1]) == (("08:00:00.000", 56), ("08:31:00.000", 41))
    assert series(events, "hemoglobin_index")[0][1] == 13.01
    assert {(event["device_time"], *event["flags"]) for event in events} == {(None, "stored")}


def test_the_real_oxysoft_export(decode):
    path = outside("data/nirs/exports/oxysoft_portamon_100s.csv")
    events = decode("artinis-oxysoft", path.read_bytes())
    table = [line.split(",") for line in path.read_text().splitlines()[-1000:]]
    firsts = {"delta_thb": 145.826462, "delta_hb": 62.974487, "delta_hbo2": 82.851982}
    for at, (metric, first) in enumerate(firsts.items(), 1):
        expected = [float(row[at]) - first for row in table]
        assert [v for _, v in series(events, metric)] == pytest.approx(expected, abs=5.1e-4)
    marked = next(event for event in events if "Event=R1" in event.get("unmapped", ()))
    assert marked["time"][11:23] == "08:00:39.300"


def test_oxysoft_follows_the_legend_and_the_export_rate():
    got = frames(read("artinis-oxysoft", OXYSOFT))
    assert [(frame.elapsed_s, wire.numbers(frame), frame.extras) for frame in got] == [
        (0, {"delta_hbo2/2": 0, "delta_hb/2": 0}, ()),
        (0.08, {"delta_hbo2/2": 1, "delta_hb/2": -0.25}, ("Event=A1", "label=Cuff on")),
        (0.24, {"delta_hbo2/2": -0.25, "delta_hb/2": 1}, ()),
    ]
    assert {frame.age for frame in got} == {Age.EXPORTED}


@pytest.mark.parametrize("row", ["102,70.25,,", "102,4,0.5,70.25,,", "102,40.5"])
def test_a_shift_into_empty_columns_is_noticed(row):
    reports = read("artinis-oxysoft", OXYSOFT.replace("103,", f"{row}\n103,"))
    assert rows(reports) == rows(read("artinis-oxysoft", OXYSOFT))
    assert "line 13: too" in advice(reports)


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize(("name", "text"), [("moxy-csv", MOXY), ("artinis-oxysoft", OXYSOFT)])
def test_a_file_saved_again_gives_the_same_events(decode, name, text, how):
    assert decode(name, SAVED[how](text)) == decode(name, text.encode()) != []


@pytest.mark.parametrize(
    ("first", "second", "elapsed_s"),
    [
        ("31-Dec,23:59:58", "01-JAN,00:00:00", 2),
        ("2-6,13:00:00", "2-9,14:00:00", 3 * 86400 + 3600),
        ("28-Feb,23:59:59", "01-Mar,00:00:01", 2),
        ("29-Feb,23:59:59", "01-Mar,00:00:01", 2),
    ],
)
def test_moxy_is_timed_without_a_year(first, second, elapsed_s):
    text = f"mm-dd,hh:mm:ss,smo2 live,THB\n{first},60,12\n{second},60,12\n"
    assert [frame.elapsed_s for frame in frames(read("moxy-csv", text))] == [0, elapsed_s]


def test_niro_in_its_code_page():
    text = "測定,1\r\n" * 13 + "elpsec,Other,TOI_1,O2Hb_2,HHb_2,TOI_2,Comment\r\n"
    text += "5.0,9,68.1,0.5,-0.2,71.0,\r\n5.2,9,68.2,0.6,-0.3,70.9,EVNT 表\r\n"
    _, frame = frames(read("niro-200nx", text.encode("cp932")))
    expected = {"rso2/1": 68.2, "rso2/2": 70.9, "delta_hbo2/2": 0.6, "delta_hb/2": -0.3}
    assert wire.numbers(frame) == expected
    assert (frame.elapsed_s, frame.extras) == (0.2, ("Comment=EVNT 表",))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("moxy-csv", MOXY.replace("SmO2 Live", "SpO2"), 'line 1: the heading lacks "SmO2 Live"'),
        ("moxy-csv", MOXY.replace("Session Ct", "THb"), 'more than one column "THb"'),
        ("moxy-csv", MOXY.partition("\n")[2], 'no heading with "mm-dd", "hh:mm:ss"'),
        ("artinis-oxysoft", OXYSOFT.replace("Export", "x"), 'no line "Export sample rate"'),
        ("artinis-oxysoft", OXYSOFT.replace("12.5", "12,5"), 'no line "Export sample rate"'),
        ("artinis-oxysoft", OXYSOFT.replace("Rx1", "Rx2"), 'lacks any of "Rx1 - Tx1 O2Hb*"'),
    ],
)
def test_what_a_table_lacks_is_named(name, text, message):
    reports = read(name, text)
    assert not frames(reports)
    assert message in advice(reports)


def test_a_second_table_with_other_columns_is_not_read_as_the_first():
    assert len(rows(read("moxy-csv", MOXY + MOXY.replace("SmO2 Live", "Pulse")))) == 2


def test_a_number_that_could_be_two_is_refused_until_the_mark_is_known():
    columns = '{ name = "a", metric = "delta_hb", scale = 0.01 }'
    text = "a;b\n1,234;0\n2,5;0\n1,234;0\n"
    reports = read(profile("table", columns), text)
    assert rows(reports) == [(0.025,), (0.01234,)]
    assert 'line 2: the "," in "a" may mark decimals or thousands' in advice(reports)
    assert len(rows(read(profile("table", columns, 'decimal = ","'), text))) == 3
