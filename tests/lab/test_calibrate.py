"""The arithmetic, the settings and the certificate of a calibration."""

import re

import pytest
from pytest import approx

from gateway.config._site import load_site
from gateway.model._events import FactSet
from tests.lab.support import EXAMPLES, Page
from tests.support import wire
from tests.support.bedside import Bedside, events
from tests.support.needs import ROOT

TABLE, SETTINGS = (EXAMPLES / f"synthetic-calibrate.{each}" for each in ("csv", "toml"))
# JJF 72, tables C.2 and C.3.
ANNEX_C = (
    "spo2,95,95,96,93,95,94,96,94,95,96,95",
    "pulse_rate,100,100,100,99,99,100,101,99,100,100,100",
)


@pytest.fixture
def calibrate(vitalgate, tmp_path):
    def run(*rows, settings=None, flags=("--json",)):
        file = tmp_path / "points.csv"
        file.write_text("\n".join(["quantity,set,readings", *rows]))
        if settings is not None:
            (tmp_path / "settings.toml").write_text(settings, "utf-8")
            flags = (*flags, "--settings", tmp_path / "settings.toml")
        return vitalgate("calibrate", file, *flags)

    return run


def results(run):
    return {each["id"]: each["result"] for each in run.json["checks"]}


def test_the_examples_of_annex_c(calibrate):
    run = calibrate(*ANNEX_C)
    assert (run.status, run.json["passed"]) == (0, None)
    names = ("set", "mean", "error", "repeatability", "uncertainty", "uncertainty_rounded")
    spo2, pulse = run.json["points"]
    assert [spo2[each] for each in names] == approx([95, 94.9, -0.1, 0.994, 1.824, 1.9], abs=6e-4)
    assert [pulse[each] for each in names] == approx([100, 99.8, -0.2, 0.632, 1.366, 1.4], abs=6e-4)
    assert (spo2["quantity"], pulse["quantity"]) == ("spo2", "pulse_rate")
    # The standard prints each part to one decimal.
    parts = ("simulator", "resolution", "repeatability", "placement")
    assert [round(spo2["budget"][each], 1) for each in parts] == [0.6, 0.3, 0.4, 0.6]
    assert [round(pulse["budget"][each], 1) for each in parts[:3]] == [0.6, 0.3, 0.4]
    assert pulse["budget"]["placement"] is None


@pytest.mark.parametrize(
    ("row", "settings", "variance"),
    [
        ("spo2,90,90,90,90,90,90,90", "", 1 / 3 + 1 / 12 + 1 / 3),  # the resolution is the larger
        ("spo2,90,89,91", "", 1 / 3 + 2 / 2 + 1 / 3),  # a mean of two
        ("spo2,90,90,90", "[spo2]\ntolerance=2\nresolution=0.1\nplacement=0", 4 / 3 + 0.01 / 12),
        ("pr,200,200,200", "pulse_rate.tolerance={percent=1,absolute=1}", 9 / 3 + 1 / 12),
        (
            "pr,200,200,200",
            "pulse_rate.tolerance={percent=1,absolute=1,combine='larger'}",
            4 / 3 + 1 / 12,
        ),
        (
            "spo2,70,70,70",
            "spo2.tolerance=[{range=[70,100],absolute=1},{range=[35,70],absolute=3}]",
            9 / 3 + 1 / 12 + 1 / 3,
        ),
    ],
)
def test_the_budget(calibrate, row, settings, variance):
    (point,) = calibrate(row, settings=settings).json["points"]
    assert point["uncertainty"] == approx(2 * variance**0.5)


def test_a_whole_uncertainty_is_not_rounded_further_up(calibrate):
    (point,) = calibrate("spo2,90,89,90,91").json["points"]  # each of three variances is 1/3
    assert point["uncertainty_rounded"] == 2


def test_one_reading_has_no_repeatability_and_no_uncertainty(calibrate, tmp_path):
    run = calibrate("spo2,90,91", flags=("--json", "--report", tmp_path / "r.html"))
    (point,) = run.json["points"]
    assert (point["error"], point["repeatability"], point["uncertainty"]) == (1, None, None)
    assert results(run)["spo2_readings"] == "fail"


def test_the_reference_limits_inform_and_do_not_judge(calibrate):
    expected = {
        "spo2,90,94,94": True,
        "spo2,90,94,95": False,
        "spo2,90,88,90,92": True,
        "spo2,90,87,90,93": False,
        "spo2,60,70,70": None,
        "pr,30,32,32": True,
        "pr,30,32,33": False,
        "pr,200,194,194": True,
        "pr,200,194,193": False,
    }
    run = calibrate(*expected)
    assert [each["within_reference"] for each in run.json["points"]] == [*expected.values()]
    assert (run.status, run.json["passed"]) == (0, None)
    assert "outside its reference limits: 4" in run.json["verdict"]
    assert "Below 70 %, U may be too small" in run.json["notes"][-1]


def test_a_report_says_when_it_leaves_points_out(calibrate):
    summary = calibrate(*["spo2,90,90,91"] * 200, "spo2,77,99,99", flags=()).out
    assert "Only the first 200" in summary
    assert "outside its reference limits: 1" in summary
    assert "+22.0" not in summary


def test_a_display_that_sticks_shows_no_range(calibrate):
    rows = ("spo2,100,99,99", "spo2,70,70,70", "pr,30,40,40", "pr,200,200,200")
    ranges = calibrate(*rows).json["ranges"]
    assert (ranges["spo2"]["covered"], ranges["pulse_rate"]["covered"]) == (True, False)


def test_what_is_not_stated_is_not_passed(vitalgate):
    bare = vitalgate("calibrate", TABLE, "--json")
    assert [*results(bare).values()] == ["pass"] * 4 + ["not provided"] * 10
    assert (bare.json["due"], bare.json["configuration"]) == (None, None)
    assert "laboratory.name" in bare.json["blanks"]
    full = vitalgate("calibrate", TABLE, "--settings", SETTINGS, "--json")
    assert (set(results(full).values()), full.json["blanks"]) == ({"pass"}, [])


@pytest.mark.parametrize(
    ("stated", "instead", "check"),
    [
        ("temperature_c = 22.5", "temperature_c = 40.5", "temperature"),
        ("humidity_percent = 48", "humidity_percent = 86", "humidity"),
        ("supply_v = 221", "supply_v = 243", "supply_voltage"),
        ("supply_hz = 50", "supply_hz = 60", "supply_frequency"),
        ("100], absolute = 1", "100], absolute = 2", "spo2_tolerance"),
        ("percent = 1,", "percent = 2,", "pulse_rate_tolerance"),
        ("2027-12-31", "2027-03-30", "traceability"),
        ("place =", "interval_months = 13\nplace =", "interval"),
    ],
)
def test_each_departure_is_named(vitalgate, tmp_path, stated, instead, check):
    (file := tmp_path / "s.toml").write_text(SETTINGS.read_text().replace(stated, instead))
    run = vitalgate("calibrate", TABLE, "--settings", file, "--json")
    assert [name for name, each in results(run).items() if each == "fail"] == [check]
    assert "Departures from its procedure: 1" in run.json["verdict"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("version = 2", "this release reads format 1, not 2"),
        ("[spo2]\ntolerence = 2", 'did you mean "tolerance"?'),
        ("spo2.tolerance = '1 %'", "must be a number without quotes"),
        ("spo2.tolerance = -1", "spo2.tolerance"),
        ("spo2.tolerance = {range = [96, 100], absolute = 1}", "no range with the set value 95"),
        ("spo2.points = [101]", "spo2.points[1]"),
        ("certificate.date = '1/2/27'", "year first"),
        ("[certificate]\ndate = 2027-01-02\ndue = 2027-01-01", "must be after date"),
    ],
)
def test_bad_settings_are_named(calibrate, settings, message):
    run = calibrate(*ANNEX_C, settings=settings)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


@pytest.mark.parametrize(
    ("keys", "due"),
    [
        ("date = 2028-02-29", "2029-02-28"),
        ("date = '2027-08-31'\ninterval_months = 6", "2028-02-29"),
        ("due = 2027-05-01", "2027-05-01"),
    ],
)
def test_the_due_date(calibrate, keys, due):
    assert calibrate(*ANNEX_C, settings=f"[certificate]\n{keys}").json["due"] == due


def test_the_printed_line_puts_the_due_date_in_the_published_service_set(vitalgate, tmp_path):
    summary = vitalgate("calibrate", TABLE, "--settings", SETTINGS).out
    (line,) = re.findall(r"(?m)^ *service\..*", summary)
    (config := tmp_path / "site.toml").write_text(
        '[gateway]\nname = "icu"\n[[device]]\nid = "bed-1"\nprofile = "masimo-rad8"\n'
        f'{line}\nlink = "file://-"\nservice.probe_life_remaining = 5\n'
    )
    bed = Bedside(device=load_site(config).devices[0])
    (service,) = [s for s in events(bed.send(wire.masimo()), FactSet) if s.name == "service"]
    assert {each.name: each.value for each in service.facts}["next_maintenance"] == "2028-03-31"


def test_the_certificate_has_the_items_of_8_2(vitalgate, tmp_path):
    settings = SETTINGS.read_text().replace("Example hospital", "<script>x</script> {0} & Co")
    (file := tmp_path / "s.toml").write_text(settings)
    vitalgate("calibrate", TABLE, "--settings", file, "--report", tmp_path / "r.html")
    html = (tmp_path / "r.html").read_text("utf-8")
    page = Page(html)
    text = " ".join(page.text.split())
    for item in (
        *("Calibration certificate", "Example laboratory", "1 Example Road", "Bench 2"),
        *("<script>x</script> {0} & Co", "2 Example Road", "OX-1", "2027-03-31", "JJF (Qian) 72"),
        *("Example institute", "EXAMPLE-0002", "2027-12-31", "22.5 °C", "48 %", "U = 1.9 %"),
        *("Calibrated by", "Checked by", "Approved by", "apply only to", "reproduced in part"),
        "70 71.8 +1.8 1.2 1.9 within",  # the result
        "70 72 71 73 70 73 72 71.8 +1.8 1.2",  # the raw record
        "70 ±1 0.577 0.289 0.477 0.577 0.946 1.9",  # the budget
    ):
        assert item in text
    assert '@top-right { content: "EXAMPLE-0001" }' in html
    assert "script" not in page.tags


def test_a_chinese_certificate_has_no_english(calibrate, tmp_path):
    rows = ("spo2,60,61", "spo2,95,95,,94", "spo2,90,90,900", "pr,30,30,31", ",70,70,70")
    calibrate(*rows, flags=("--lang", "zh", "--report", tmp_path / "r.html"))
    words = set(re.findall(r"\b[a-z]{3,}\b", Page((tmp_path / "r.html").read_text("utf-8")).text))
    assert words <= {"min", "certificate", "date", "points", "csv", "calibrate", "quantity"}


def test_the_blank_settings_change_nothing(vitalgate, tmp_path):
    vitalgate("calibrate", "--template", file := tmp_path / "s.toml")
    bare, blank = (vitalgate("calibrate", TABLE, "--json", *x) for x in ([], ["--settings", file]))
    assert bare.json | {"inputs": None} == blank.json | {"inputs": None}
    assert "writes a new file" in vitalgate("calibrate", "--template", file).err
    file.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", file.read_text()))
    assert vitalgate("calibrate", TABLE, "--settings", file, "--json").json["due"] == "2028-03-31"


def test_the_wheel_has_the_blank_settings():
    pytest.importorskip("hatchling")
    from hatchling.builders.wheel import WheelBuilder

    shipped = {each.distribution_path for each in WheelBuilder(str(ROOT)).recurse_included_files()}
    assert "gateway/lab/calibration/settings.toml" in shipped
