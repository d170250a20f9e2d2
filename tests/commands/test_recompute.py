import csv
import io
import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from gateway.cli._main import main
from gateway.cli._recompute_plot_cuff import draw as draw_cuff
from gateway.config._recompute import RecomputeTable
from gateway.signals._cuff import CuffResult
from tests.support.needs import ROOT, outside

PLETH, RED_IR, PAIRS, DEFLATION, OCCLUSION = (
    ROOT / f"examples/tables/simulated-{name}.csv"
    for name in ("pleth", "red-ir", "calibration", "deflation", "occlusion")
)


@pytest.fixture
def recompute(tmp_path, capsys):
    def run(what, table, options="", status=0):
        if isinstance(table, str):
            (tmp_path / "table.csv").write_text(table)
            table = tmp_path / "table.csv"
        try:
            found = main(["recompute", what, str(table), *options.split()])
        except SystemExit as stop:
            found = stop.code
        run.out, run.errors = capsys.readouterr()
        assert found == status, run.errors
        lines = run.out.splitlines() if run.out.startswith("{") else []
        return [json.loads(line, parse_constant=pytest.fail) for line in lines]

    return run


def records(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def column(rows, name):
    return [None if row[name] is None else float(row[name]) for row in rows]


def test_a_line_for_each_window_and_no_rate_during_movement(recompute):
    lines = recompute("ppg", PLETH, "--rate 50 --curve 110,-25")
    assert column(lines, "start_s") == [0, 8, 16, 24]
    assert column(lines, "pulse_rate") == pytest.approx([72, 72, None, 72], abs=0.5)
    assert [line["adequate"] for line in lines] == [True, True, False, True]
    assert [line["reason"] for line in lines] == [None, None, "motion", None]
    assert "spo2" not in lines[0] and "no SpO2" in recompute.errors
    assert ["parameters" in line for line in lines] == [True, False, False, False]


def test_windows_do_not_drift_at_a_fractional_rate(recompute):
    times = np.arange(round(803 * 25.06)) / 25.06  # 200.48 samples a window
    wave = np.where(times // 8 == 98, 0, np.sin(2 * np.pi * 1.2 * times))
    lines = recompute("ppg", "pleth\n" + "\n".join(f"{each:.4f}" for each in wave), "--rate 25.06")
    assert len(lines) == 100
    assert [line["start_s"] for line in lines if not line["adequate"]] == [784]


def test_spo2_only_through_a_curve(recompute):
    line = recompute("ppg", RED_IR, "--rate 50")[0]
    assert line["ratio"] == pytest.approx(0.6, abs=0.01) and "spo2" not in line
    assert line["perfusion_index"] == pytest.approx(2, abs=0.3)
    for curve, expected in {"110,-25": 95, "-10,400,-400": 86, "10,-25": None}.items():
        line = recompute("ppg", RED_IR, f"--rate 50 --curve {curve}")[0]
        assert line["spo2"] == pytest.approx(expected, abs=0.5)
        assert line["reason"] == (None if expected else "outside_curve")


def test_averaging_reaches_back_over_windows(recompute):
    header, *rows = RED_IR.read_text().splitlines()[1:]
    equal = [",".join([row.split(",")[1]] * 2) for row in rows[400:]]  # R = 1
    table = "\n".join([header, *rows[:400], *equal])
    for options, expected in {"": 1, "--averaging 16": 0.8}.items():
        line = recompute("ppg", table, f"--rate 50 {options}")[1]
        assert line["ratio"] == pytest.approx(expected, abs=0.01)


def test_infrared_alone_from_standard_input(recompute, monkeypatch, capsys):
    data = RED_IR.read_text().replace("red,ir", "a,b").replace(",", "\t").encode("utf-16")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert main(["recompute", "ppg", "-", "--rate", "50", "--column", "ir=B"]) == 0
    line = json.loads(capsys.readouterr().out.splitlines()[0])
    assert line["pulse_rate"] == pytest.approx(66, abs=0.5) and "ratio" not in line


def test_a_real_pleth_against_its_ecg(recompute):
    lines = recompute("ppg", outside("data/ppg/capnobase/0009.csv"), "--rate 60")
    windows = [row for row in records(outside("data/ppg/windows.csv")) if row["record"] == "0009"]
    assert column(lines, "start_s") == column(windows, "start_s")
    assert column(lines, "pulse_rate") == pytest.approx(column(windows, "ref_bpm"), abs=1)


def test_a_real_finger_clip_and_a_detached_sensor(recompute):
    clip = outside("data/ppg/red_ir/finger_02.csv")  # the reference showed 97 % and 74 /min
    (line,) = recompute("ppg", clip, "--rate 64 --curve 111.7,-34.18")
    assert (line["spo2"], line["pulse_rate"]) == pytest.approx((97, 74), abs=3)
    detached = outside("data/ppg/no_pulse/ear_sensor_unattached.csv")
    (line,) = recompute("ppg", detached, "--rate 24.995 --curve 111.7,-34.18")
    assert (line["spo2"], line["pulse_rate"], line["adequate"]) == (None, None, False)


def test_a_fitted_curve_goes_into_a_profile(recompute):
    rows = [f"{r},{100 + 5 * r - 20 * r * r:.4f} %,50" for r in (0.5, 0.7, 0.9, 1.1, 1.3)]
    table = "\n".join(["R,SaO2,SpO2", *rows, "0.8,,50"])
    recompute("curve", table, "--degree 2")
    assert RecomputeTable(**tomllib.loads(recompute.out)["recompute"]).curve == [100, 5, -20]
    assert "missing value: row 7" in recompute.errors and "spo2 is not used" in recompute.errors
    (fit,) = recompute("curve", PAIRS, "--json")
    ratios, references = np.loadtxt(PAIRS, delimiter=",", skiprows=2).T
    line = np.polyfit(ratios, references, 1)
    assert (fit["curve"], fit["pairs"]) == (pytest.approx(line[::-1]), 23)
    assert fit["arms"] == pytest.approx(np.std(np.polyval(line, ratios) - references), abs=1e-3)


@pytest.mark.parametrize(("heading", "scale"), [("cuff_mmhg", 1), ("Cuff (kPa)", 0.133322)])
def test_a_cuff_in_either_unit(recompute, heading, scale):
    pressures = np.loadtxt(DEFLATION, skiprows=2) * scale
    (line,) = recompute("cuff", "\n".join([heading, *map(str, pressures)]), "--rate 50")
    found = [line[name] for name in ("systolic", "diastolic", "mean", "pulse_rate")]
    assert found == pytest.approx([120, 80, 93, 75], abs=5) and line["reason"] is None


def test_a_real_deflation_and_a_held_cuff(recompute):
    (line,) = recompute("cuff", outside("data/cuff/deflation_19.csv"), "--rate 100")
    assert (line["systolic"], line["diastolic"]) == pytest.approx((120, 78), abs=8)
    (line,) = recompute("cuff", outside("data/cuff/cycle_01.csv"), "--rate 100")
    assert (line["systolic"], line["mean"], line["reason"]) == (None, None, "no_deflation")
    assert "no reading" in recompute.errors


@pytest.mark.parametrize("index", range(4))
def test_hb_changes_against_mne(recompute, index):
    entry = records(outside("data/nirs/mbll/index.csv"))[index]
    path = outside(f"data/nirs/mbll/{entry['file']}")
    options, rows = "--distance-cm {distance_cm} --dpf {dpf1},{dpf2}".format(**entry), records(path)
    for baseline, suffix in {"": "uM", "--baseline 9999": "meanref_uM"}.items():
        lines = recompute("nirs", path, f"{options} {baseline}")
        assert column(lines, "t_s") == column(rows, "t_s")
        for name in ("hbo2", "hb"):
            expected = column(rows, f"d{name}_{suffix}")
            np.testing.assert_allclose(column(lines, f"delta_{name}"), expected, 3e-4, 1e-5)


@pytest.mark.parametrize("run", ["02", "03", "05", "06", "08", "10"])
def test_a_real_symmetric_probe(recompute, run):
    path = outside(f"data/nirs/occlusion/dualslope_run{run}.csv")
    lines, rows = recompute("nirs", path, "--distance-cm 3.5 --dpf 4"), records(path)
    np.testing.assert_allclose(column(lines, "rso2"), column(rows, "toi_pct"), atol=1e-3)
    np.testing.assert_allclose(column(lines, "delta_hb"), column(rows, "dhb_uM"), 3e-4, 1e-5)
    lines = recompute("nirs", path, "--baseline 60")
    np.testing.assert_allclose(column(lines, "thi"), column(rows, "nthi"), atol=1e-4)


def test_rows_without_times_and_an_absolute_thi(recompute):
    path = outside("data/nirs/vectors/srs_synthetic.csv")
    lines, rows = recompute("nirs", path, "--thi-constant 1"), records(path)
    assert column(lines, "sample") == list(range(20))
    assert column(lines, "rso2") == pytest.approx(column(rows, "toi_pct"), abs=1e-3)
    assert column(lines, "thi") == pytest.approx(column(rows, "k_thb_uM_per_cm"), abs=0.01)


def test_the_fall_and_the_area(recompute):
    lines = recompute("nirs", OCCLUSION, "--rso2-baseline 70 --rso2-limit 57.5")
    lowest = lines[60]
    assert (lowest["t_s"], lowest["delta_hb"]) == (180, None) and "--dpf" in recompute.errors
    assert (lowest["rso2"], lowest["rso2_fall"]) == pytest.approx((45, 100 * 25 / 70), abs=0.01)
    assert lowest["rso2_area"] == pytest.approx(12.5 / 2, abs=0.01)  # a triangle of one minute


def test_the_distance_chooses_the_pair(recompute):
    near, far, neither = (
        recompute("nirs", OCCLUSION, f"--dpf 4 --distance-cm {cm}")[0]["parameters"]["distance_cm"]
        for cm in (3, 4, 3.5)
    )
    assert (near, far, neither) == (3, 4, 4) and "matches no heading" in recompute.errors


def test_the_reference_is_the_first_usable_row(recompute):
    table = "t_s,i_760,i_850\n0,0,5\n1,10,10\n2,,10\n3,10,10\n4,1e-320,1e308\n"
    lines = recompute("nirs", table, "--distance-cm 3 --dpf 6")
    assert column(lines, "delta_hb")[:4] == [None, 0, None, 0]
    assert [line["reason"] for line in lines[:4]] == ["bad_intensity", None] * 2


def test_swapped_channels_give_no_numbers_but_one_spike_loses_only_its_row(recompute):
    text = OCCLUSION.read_text()
    swapped = text.replace("30mm", "x").replace("40mm", "30mm").replace("_x", "_40mm")
    recompute("nirs", swapped, "--dpf 4", status=2)
    assert recompute.out == "" and "near and far channels look swapped" in recompute.errors
    *_, before, spike = recompute("nirs", text + "303,1,1,9,9\n")
    assert (spike["rso2"], spike["reason"], before["reason"]) == (None, "near_far_swapped", None)


@pytest.mark.parametrize(
    ("what", "table", "options", "words"),
    [
        ("ppg", PLETH, "--rate 5", "20 to 2000 Hz"),
        ("ppg", PLETH, "--rate nan", "must be above 0"),
        ("ppg", RED_IR, "--rate 50 --curve 110", "2 to 6 numbers"),
        ("ppg", RED_IR, "--rate 50 --averaging 1", "3 to 30 s"),
        ("ppg", PLETH, "--rate 50 --plot a.doc", ".png, .svg, .pdf"),
        ("ppg", DEFLATION, "--rate 50", "row 2 has 'cuff_mmhg'"),
        ("cuff", ROOT / "absent.csv", "--rate 50", "absent.csv: No such file"),
        ("curve", "r,spo2\n0.5,97\n1,0.85\n", "", "row 3, spo2: 0.85 is not a percentage"),
        ("curve", "r,spo2\n0.5,97\n1,85\n", "", "too few points"),
        ("nirs", "i_760,i_850\n1,2\n", "", "needs --dpf and --distance-cm"),
        ("nirs", "i_760,i_850\n1,2\n", "--dpf 6 --distance-cm 30", "up to 10 cm"),
        ("nirs", "i_760,i_850\n1,2\n", "--dpf 6 --distance-cm 3 --baseline 5", "the column t_s"),
        ("nirs", "i_760,i_850\n1,2\n", "--dpf 6 --distance-cm 3 --rso2-limit 50", "two distances"),
        ("nirs", "t_s (ms),i_760,i_850\n0,1,2\n", "--dpf 6 --distance-cm 3", "wrong unit"),
        ("nirs", OCCLUSION, "--dpf 4,5,6", "one for each of the 2 wavelengths"),
        ("nirs", OCCLUSION.read_text() + "0,9,9,1,1\n", "--rso2-limit 50", "row 104, t_s: time"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_bad_input_names_its_cause(recompute, what, table, options, words):
    recompute(what, table, options, status=2)
    assert recompute.out == "" and words in recompute.errors


@pytest.mark.parametrize(
    ("what", "table", "options", "words"),
    [
        ("ppg", PLETH, "--rate 50", ("3 of 4 windows", "motion", "beats", "envelope")),
        ("ppg", "red,ir\nNA,NA\n", "--rate 50 --curve 110,-25", ("quality 0.00",)),
        ("curve", PAIRS, "", ("23 pairs", "Arms 0.82")),
        ("cuff", DEFLATION, "--rate 50", ("pulse 75 /min", "Envelope", "beats")),
        ("cuff", "cuff_mmhg\n0\n", "--rate 50", ("No reading",)),
        ("nirs", OCCLUSION, "--dpf 4 --rso2-limit 50", ("Haemoglobin changes", "area")),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_plots(recompute, tmp_path, what, table, options, words):
    recompute(what, table, f"{options} --plot {tmp_path}/plot.svg")
    drawing = (tmp_path / "plot.svg").read_text()
    assert [each for each in words if each not in drawing] == [] and recompute.out


def test_a_reading_without_a_pulse_rate_is_drawn(tmp_path):
    draw_cuff(tmp_path / "a.svg", "a.csv", np.linspace(160, 40, 500), 50, CuffResult(120, 80, 93))
    drawing = (tmp_path / "a.svg").read_text()
    assert "120/80 mmHg, mean 93 mmHg" in drawing and "/min" not in drawing


def test_plot_formats_and_failures(recompute, tmp_path, monkeypatch):
    for name, start in {"a.PNG": b"\x89PNG", "a.pdf": b"%PDF"}.items():
        recompute("curve", PAIRS, f"--plot {tmp_path / name}")
        assert (tmp_path / name).read_bytes().startswith(start)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    recompute("curve", PAIRS, f"--plot {tmp_path}/b.png", status=2)
    assert "pip install '.[plot]'" in recompute.errors


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "gateway", "recompute", "nirs", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "--dpf" in done.stdout and "numpy" not in done.stderr
