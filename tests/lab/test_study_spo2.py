"""The verdict, the groups, the input and the report."""

import pytest
from pytest import approx

from gateway.config._site import load_site
from tests.lab.oximetry import english_in, failures, headline, results, sound_study, studier
from tests.lab.support import EXAMPLES, Page
from tests.support import wire
from tests.support.bedside import Bedside, facts

EXAMPLE = EXAMPLES / "synthetic-study-spo2.csv"
SITE = """
[[device]]
id = "bed-1"
profile = "masimo-rad8"
link = "serial:///dev/ttyUSB0"
bed = "ICU^3^12"
"""


@pytest.fixture
def study(vitalgate, tmp_path):
    return studier(vitalgate, tmp_path, "spo2")


def test_three_columns_pass_and_what_they_lack_is_not_passed(study):
    run = study(sound_study())
    assert (run.status, run.json["passed"], run.json["arms"]) == (0, True, 1)
    lacking = {name for name, result in results(run).items() if result == "not provided"}
    assert lacking == {"claim", "reference", "cohort", "cohb", "methb", "thb"}


@pytest.mark.parametrize(
    ("design", "flags", "failed"),
    [
        ({"error": 4, "low": 73}, [], set()),
        ({"error": 4.01}, [], {"arms"}),
        ({"error": 2.5}, ["--claim", 2], {"claim"}),
        ({"error": 4.5}, ["--claim", 5], {"arms"}),
        ({"low": 74}, [], {"span"}),
        ({"high": 96}, [], {"span"}),
        ({"subjects": 9, "levels": 23}, [], {"subjects"}),
        ({"levels": 19}, [], {"pairs"}),
        ({"cohb": 2.9, "methb": 1.9, "thb": 10.1}, [], set()),
        ({"cohb": 3, "methb": 2, "thb": 10}, [], {"cohb", "methb", "thb"}),
        ({"tHb (g/L)": 95}, [], {"thb"}),
        ({}, ["--reference", "simulator"], {"reference"}),
        ({"error": 3}, ["--reference", "oximeter", "--reference-arms", 3], {"arms"}),
        ({"low": 61, "high": 79}, ["--range", "60-80", "--claim", 2], set()),
        ({"low": 61}, ["--range", "60-100"], {"low_claim"}),
        ({"low": 73, "error": 4.1}, ["--range", "73-100", "--claim", 6], {"arms"}),
        ({"low": 85, "high": 98}, ["--range", "85-100", "--claim", 2], {"narrow_claim"}),
        ({"low": 84, "high": 98}, ["--range", "84-100", "--claim", 2], set()),
    ],
)
def test_each_rule_at_its_edge(study, design, flags, failed):
    run = study(sound_study(**design), *flags)
    assert (failures(run), run.status) == (failed, int(bool(failed)))


def test_an_additional_range_does_not_pass_for_the_standards_own(study, tmp_path):
    report = tmp_path / "report.html"
    rows = sound_study(low=61, high=79, error=5)
    run = study(rows, "--range", "60-80", "--claim", 6, "--report", report)
    assert run.json["passed"] and "70-100 % is not shown" in run.json["verdict"]
    assert 'class="verdict pass"' not in report.read_text()


def test_the_verdict_counts_the_rows_that_it_does_not_rest_on(study):
    run = study(sound_study() + sound_study(spo2=0)[:7], as_json=False)
    assert run.status == 0 and run.out.endswith("Rows excluded: 7.\n")


@pytest.mark.parametrize(
    "cells",
    [{"motion": "Stationary"}, {"condition": "no low perfusion"}, {"exclude": "keep"}],
    ids=str,
)
def test_other_words_for_no_hide_no_pairs_from_the_limit(study, cells):
    assert failures(study(sound_study() + sound_study(error=-8, high=92, **cells))) == {"arms"}


def test_pairs_that_crowd_at_the_top_are_no_pass(study):
    run = study(sound_study() + sound_study(low=92))
    assert (failures(run), run.json["accuracy_met"], run.status) == ({"thirds"}, True, 1)


def test_a_justification_excuses_guidance_but_no_requirement(study):
    why = ("--justification", "power calculation 7")
    assert study(sound_study(subjects=8), *why).status == 0
    assert study(sound_study(low=75), *why).status == 1


def test_readings_at_the_ceiling_do_not_flatter(study):
    capped = [{"subject": "S0", "sao2": 100, "spo2": 100}] * 30
    run = study(sound_study(error=4.1) + capped)
    assert run.json["arms"] < 4 < run.json["judged_arms"] == approx(4.1)
    assert (run.json["ceiling"]["pairs"], failures(run)) == (30, {"arms"})


def test_motion_and_low_perfusion_are_judged_apart(study):
    moving = sound_study(error=5, motion="是", PI=4)
    cold = sound_study(error=2, condition="Low perfusion", PI=0.2)
    claims = ("--claim", 1, "--claim-motion", 3, "--claim-low-perfusion", 2)
    run = study(sound_study(condition="no motion") + moving + cold, *claims)
    found = {k: (each["arms"], each["modulation"]) for k, each in run.json["conditions"].items()}
    assert found == {"still": (1, None), "motion": (5, 4), "low_perfusion": (2, approx(0.2))}
    assert (run.json["arms"], failures(run)) == (approx(10**0.5), {"motion_claim"})


def test_a_group_that_the_whole_would_hide_is_named(study):
    rows = sound_study(site="finger")
    rows[:20] = sound_study(subjects=1, error=5, site="ear")
    for index in range(0, 200, 20):  # written once for each subject
        rows[index]["Skin tone"] = "Light" if index else "dark"
    found = study(rows, "--group", "site").json
    for name, values in (("skin_tone", ("dark", "Light")), ("site", ("ear", "finger"))):
        groups = [(each["value"], each["pairs"], each["arms"]) for each in found["groups"][name]]
        assert groups == [(values[0], 20, 5), (values[1], 180, 1)]
    assert found["passed"] and "Arms is 5.00 where skin tone is dark" in found["notes"][0]


def test_every_row_that_is_left_out_has_its_reason(study):
    faults = {
        "outside the claimed range": {"sao2": 69.9},
        "outside the possible": {"sao2": 101},
        "spo2 is 0": {"spo2": 0},
        "spo2 is missing": {"spo2": ""},
        "'clotted'": {"sao2": "clotted"},
        "subject is missing": {"subject": ""},
        "'unstable plateau'": {"exclude": "unstable plateau"},
    }
    rows = sound_study(exclude="no")
    found = study(rows + [rows[0] | each for each in faults.values()] + rows).json
    assert (found["pairs"], [each["row"] for each in found["excluded"]]) == (
        400,
        [*range(202, 209)],
    )
    for words, each in zip(faults, found["excluded"], strict=True):
        assert words in each["reason"]


def test_a_subject_in_a_merged_cell(study):
    rows = sound_study()
    run = study([row | {"subject": ""} if n % 20 else row for n, row in enumerate(rows)])
    assert headline(run) == headline(study(rows)) and "named once" in run.json["notes"][0]


@pytest.mark.parametrize("encoding", ["gbk", "utf-16"])
def test_a_table_as_people_save_it(study, tmp_path, encoding):
    rows = sound_study(error=1.5)
    lines = [f"{r['subject']};{r['sao2']} %;{r['spo2']}".replace(".", ",") for r in rows]
    saved = tmp_path / "saved.csv"
    saved.write_text("\r\n".join(["降氧试验", "", "受试者;SaO2 (%);显示", *lines, ";;"]), encoding)
    assert headline(study(saved, "--column", "spo2=显示")) == headline(study(rows))


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        ([{"subject": 1, "sao2": 90}], [], "no header with subject, sao2 and spo2"),
        (sound_study(low=0.7, high=1), [], "0 usable rows"),
        (sound_study(subject=""), [], "subject is empty"),
        (sound_study(), ["--claim-motion", 3], "no usable pair was taken in motion"),
        (sound_study(), ["--reference", "oximeter"], "--reference-arms"),
        (sound_study(), ["--range", "100-70"], "like 70-100"),
        (sound_study(), ["--group", "site"], "spo2 and site"),
    ],
)
def test_bad_input_names_its_cause(study, rows, flags, cause):
    run = study(rows, *flags)
    assert (run.status, run.out) == (2, "") and cause in run.err


def test_one_subject_at_one_level_gives_nulls_and_a_report(study, tmp_path):
    run = study(sound_study(1, 2, 90, 90), "--report", tmp_path / "r.html")
    assert (run.status, run.json["precision"], run.json["arms_interval"]) == (1, None, [None, None])


def test_the_printed_lines_reach_the_published_specification(study, vitalgate, tmp_path):
    rows = sound_study(error=1.42) + sound_study(error=2.2, motion="yes")
    rows += sound_study(error=1.9, low_perfusion="yes")
    pulse = ("study", "pulse", EXAMPLES / "synthetic-study-pulse.csv", "--range", "40-160")
    printed = study(rows, as_json=False).out + vitalgate(*pulse).out
    lines = [line for line in printed.splitlines() if line.strip().startswith("specification.")]
    (tmp_path / "site.toml").write_text(SITE + "\n".join(lines))
    (device,) = load_site(tmp_path / "site.toml").devices
    bed = Bedside(device=device)
    published = facts(bed.connect() + bed.send(wire.masimo()))
    assert {k: value for k, (value, origin) in published.items() if origin == "site"} == {
        "spo2_accuracy": 1.5,
        "spo2_declared_range": (70, 100),
        "spo2_accuracy_motion": 2.2,
        "spo2_accuracy_low_perfusion": 1.9,
        "pulse_rate_accuracy": 1.5,
        "pulse_rate_declared_range": (40, 160),
    }


def test_a_simulator_gives_nothing_to_publish(study):
    assert study(sound_study(), "--reference", "simulator").json["specification"] == {}


def test_the_example_passes_with_a_plot_for_each_condition(study, tmp_path):
    run = study(EXAMPLE, "--report", tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert (run.status, page.tags.count("figure")) == (0, 2)
    assert "Synthetic data" in page.text and run.json["inputs"][0]["sha256"] in page.text
    assert f"Upper limit {run.json['conditions']['still']['limits'][1]:+.2f}" in page.text


def test_text_from_the_table_stays_text(study, tmp_path):
    text = "<script>{x}</script>\x1b[2J"
    rows = sound_study(skin_tone=text, subject=text, cohb=9)
    run = study(rows, "--device", text, "--report", tmp_path / "r.html", as_json=False)
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert "script" not in page.tags and "<script>{x}" in page.text and "\x1b" not in run.out


def test_a_chinese_report_has_no_english(study, tmp_path):
    rows = sound_study(8, skin_tone="深", age=30, thb=140) + sound_study(3, error=6, motion="是")
    study(rows, "--claim-motion", 3, "--lang", "zh", "--report", tmp_path / "r.html")
    assert english_in(tmp_path / "r.html") == {"thb"}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_template_is_read_back(study, tmp_path, suffix):
    blank = tmp_path / f"blank.{suffix}"
    assert study(blank, "--template").status == 0
    assert "no header" not in (run := study(blank)).err and run.status == 2


def test_a_template_with_three_columns_filled_in(study, vitalgate):
    headings = vitalgate("study", "spo2", "--template").out.strip().split(",")
    assert study([dict.fromkeys(headings, "") | row for row in sound_study()]).status == 0
