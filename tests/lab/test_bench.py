"""What both benches share: times and units, templates, several files, and the report."""

import re
from datetime import datetime, time

import pytest
from openpyxl import Workbook
from pytest import approx

from gateway.cli._bench_arguments import TESTS
from tests.lab.bench import only_test, table
from tests.lab.support import EXAMPLES, Page

PULSE = [0, 0, 150, 150, 150, 0]  # a sample a second, so above 15 mmHg for 3.8 s
FILES = {
    "nibp": [
        "transducer",
        "repeatability",
        "cycle",
        "leak,release,inflation=hold",
        "valve-leak=valve",
    ],
    "nirs": ["simulator", "phantom", "occlusion"],
}


def examples(kind):
    parts = (each.rpartition("=") for each in FILES[kind])
    return [f"{test}{is_}{EXAMPLES}/synthetic-bench-{name}.csv" for test, is_, name in parts]


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("Time (ms)", range(0, 6000, 1000)),
        ("t_ms", range(1_800_000_000_000, 1_800_000_006_000, 1000)),
        ("time", [f"{each} ms" for each in range(0, 6000, 1000)]),
        ("时间/min", [each / 60 for each in range(6)]),
        ("time", ["23:59:57", "23:59:58", "23:59:59", "0:00:00", "0:00:01", "0:00:02"]),
        ("timestamp", [f"2026-03-01T08:00:0{each}.5+08:00" for each in range(6)]),
        ("时间", [f"2026/3/1 8:00:0{each}" for each in range(6)]),
    ],
)
def test_times_as_recorders_write_them(vitalgate, tmp_path, heading, times):
    file = table(tmp_path, f"{heading},Pressure", *zip(times, PULSE, strict=True))
    assert only_test(vitalgate("bench", "nibp", file, "--json"))["inflated_s"] == approx(3.8)


@pytest.mark.parametrize(
    "stamp", [lambda s: time(8, 0, s), lambda s: datetime(2026, 3, 1, 8, 0, s)]
)
def test_a_workbooks_times(vitalgate, tmp_path, stamp):
    workbook = Workbook()
    for row in [("Time", "Cuff (kPa)"), *((stamp(s), p / 7.50062) for s, p in enumerate(PULSE))]:
        workbook.active.append(row)
    workbook.save(tmp_path / "trace.xlsx")
    found = only_test(vitalgate("bench", "nibp", tmp_path / "trace.xlsx", "--json"))
    assert (found["inflated_s"], found["peak_mmhg"]) == approx((3.8, 150), rel=1e-5)


def test_own_headings_and_a_lost_sample(vitalgate, tmp_path):
    file = table(tmp_path, "CH1", 0, "ERR", 20, 40, 20, -999, 0)
    run = vitalgate("bench", "nibp", file, "--rate", 10, "--column", "cuff_kpa=CH1", "--json")
    assert (only_test(run)["peak_mmhg"], run.status) == (approx(300.025, abs=0.001), 0)
    assert [each["row"] for each in run.json["excluded"]] == [3, 7]


def test_a_rate_meant_for_another_file_does_not_shorten_this_one(vitalgate, tmp_path):
    file = table(tmp_path, "t_s,cuff_mmhg", *((t, 100 * (0 < t < 200)) for t in range(201)))
    run = vitalgate("bench", "nibp", file, "--rate", 100, "--json")
    assert (only_test(run)["inflated_s"], run.status) == (approx(199.7), 1)
    assert "not by --rate" in run.json["notes"][0]


@pytest.mark.parametrize("clock", ["8:00:0{}", "8:00:0{} AM"])
def test_a_rate_stands_in_for_a_coarse_or_unreadable_clock(vitalgate, tmp_path, clock):
    rows = [(clock.format(index // 3), mmhg) for index, mmhg in enumerate(PULSE)]
    run = vitalgate("bench", "nibp", table(tmp_path, "time,p", *rows), "--rate", 3, "--json")
    assert only_test(run)["inflated_s"] == approx(3.8 / 3)


@pytest.mark.parametrize(
    ("command", "rows", "complaint"),
    [
        ("nibp", ["cuff_mmhg", 0, 100], "--rate"),
        ("nibp", ["t_s,pressure", "0,0", "1,41", "2,0"], "--unit"),
        ("nibp", ["t_s,cuff_mmhg", "0,0", "1,41 kPa"], "both mmHg and kPa"),
        ("nibp", ["t_s,cuff (psi)", "0,0", "1,4"], "wrong unit"),
        ("nibp", ["time,cuff_mmhg", "0,300", "60000,100"], "t_ms=time"),
        ("nibp", ["t_s,cuff_mmhg", "0,0", "2,100", "1,0"], "row 4, t_s: time goes back"),
        ("nibp", ["t_s,cuff_mmhg", "0,0", "0,100", "0,0"], "share their time"),
        ("nibp --rate 9", ["t_s,p", *(f"{t // 3},99" for t in range(30))], "spans 9 s"),
        ("nibp --test release", ["t_s,cuff_kpa", "0,300", "1,30", "2,0"], "too high for kPa"),
        ("nibp", ["t_s,p,pressure", "0,0,0", "1,100,100"], "--column cuff="),
        ("nibp", ["reference,device,direction", "100,100,sideways"], "rising or falling"),
        ("nibp --test release", ["reference,device", "100,100"], "a column cuff"),
        ("nibp --supervised", ["t_s,cuff_mmhg", "0,0"], "--upper-limit"),
        ("nibp --test peek", ["t_s,cuff_mmhg", "0,0"], "not among"),
        ("nirs", ["reference,rso2", "0.9,0.9", "0.5,0.5"], "fractions"),
        ("nirs", ["reference,rso2,tHb (g/dL)", "90,90,12", "50,50,12"], "μmol/L"),
        ("nirs --accuracy spo2=3", ["reference,rso2", "90,90"], "none of"),
        ("nirs", ["t_s,rso2", "0,70", "1,low", "2,70"], "left out: 1, like row 3"),
        ("nirs --inflate 5", ["t_s,rso2", "0,70"], "both"),
        ("nirs --inflate 5 --release 9", ["t_s,rso2", "0,70", "6,70"], "within the recording"),
    ],
)
def test_what_cannot_be_judged_is_refused(vitalgate, tmp_path, command, rows, complaint):
    run = vitalgate("bench", *command.split(), table(tmp_path, *rows))
    assert (run.status, run.out) == (2, "")
    assert complaint in run.err


@pytest.mark.parametrize(("kind", "test"), [(k, test) for k in TESTS for test in TESTS[k]])
def test_a_template_is_refused_blank_and_read_when_filled(vitalgate, tmp_path, kind, test):
    heading, *rows = vitalgate("bench", kind, "--template", "--test", test).out.splitlines()
    assert vitalgate("bench", kind, table(tmp_path, heading, *rows), "--test", test).status == 2
    rows = rows or [f"{each}" + "," * heading.count(",") for each in (1, 2, 3)]
    filled = [re.sub(r"(?<=,)(?=,|$)", "60", row) for row in rows]
    cuff = ("--inflate", 1, "--release", 2) if test == "occlusion" else ()
    run = vitalgate(
        "bench", kind, table(tmp_path, heading, *filled), "--test", test, "--json", *cuff
    )
    assert (only_test(run)["test"], run.json["excluded"]) == (test, [])


def test_the_examples_in_one_report(vitalgate):
    run = vitalgate("bench", "nibp", *examples("nibp"), "--json")
    tests = {each["test"]: each for each in run.json["tests"]}
    assert (run.status, len(tests), len(run.json["inputs"])) == (0, 7, 5)
    assert tests["leak"]["leak_mmhg_per_s"] == approx(0.2, abs=0.005)


def test_one_bad_file_fails_the_report_and_is_named(vitalgate, tmp_path):
    file = table(tmp_path, "t_s,cuff_mmhg", "0,0", "1,310", "1.5,?", "2,0", name="a=<b>.csv")
    report = tmp_path / "report.html"
    run = vitalgate("bench", "nibp", *examples("nibp"), file, "--report", report, "--device", "<i>")
    assert run.status == 1
    assert "Failed: peak pressure and time inflated. Passed: transducer error;" in run.out
    page = Page(report.read_text())
    assert "a=<b>.csv: cuff_mmhg: '?' is not a number" in page.text
    assert "<i>" in page.text
    assert "i" not in page.tags


@pytest.mark.parametrize(("kind", "plots"), [("nibp", 7), ("nirs", 7)])
def test_a_chinese_report_has_its_plots_and_no_english(vitalgate, tmp_path, kind, plots):
    report = tmp_path / "report.html"
    assert vitalgate("bench", kind, *examples(kind), "--report", report, "--lang", "zh").status == 0
    page = Page(report.read_text())
    assert page.tags.count("figure") == plots
    assert set(re.findall(r"[a-z]{3,} [a-z]{3,}", page.text)) == {f"bench {kind}"}
