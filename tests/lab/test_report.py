import hashlib
import json
import re
import subprocess
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from gateway import __version__
from gateway.lab._inputs import identify
from gateway.lab.report._figures import Band, Plot, Rule, Series
from gateway.lab.report._html import as_html
from gateway.lab.report._json import as_json
from gateway.lab.report._parts import (
    Check,
    Checks,
    Exclusion,
    Facts,
    Grid,
    Paragraph,
    Report,
    Result,
    Section,
    Signatures,
    Verdict,
)
from gateway.lab.report._summary import as_summary
from gateway.lab.report._svg import Drawing
from gateway.lab.report._words import Phrase, fixed
from tests.lab.support import Page, printed
from tests.support.needs import program

MADE = datetime(2026, 3, 1, 8, tzinfo=UTC)
HOSTILE = '"}</style></svg><script>alert(1)</script><img src=x onerror=alert(1)>{0}\x1b[2J'


def report(text, rows=3):
    x = np.arange(rows)
    series = [Series(x, x % 7, text, style) for style in ("points", "line", "bars")]
    plot = Plot(text, text, text, series, [Rule(1, text), Rule(1, text, "x")], [Band(0, 1, text)])
    blocks = [
        Paragraph(text),
        Facts([(text, text), (text, None)]),
        Grid([text, text], [(text, str(each)) for each in x], text),
        Checks([Check("id", text, "1.2", each, text) for each in Result]),
        plot,
        Signatures([(text, "A")]),
    ]
    return Report(
        "study spo2",
        text,
        text,
        Verdict(False, text),
        [Section(text, blocks)],
        {"bias": np.float64(0.5), "sd": float("nan")},
        [identify("/home/lab/table.csv", b"data")],
        [Exclusion(row, text) for row in (2, 3, 4, 9)],
        [text],
    )


def test_a_users_text_stays_text_everywhere():
    hostile = replace(report(Phrase("{it}", "{it}").format(it=HOSTILE)), reference=HOSTILE)
    page, harmless = Page(as_html(hostile, "en", MADE)), Page(as_html(report("a"), "en", MADE))
    assert (page.tags, page.attributes) == (harmless.tags, harmless.attributes)
    assert not {"src", "href"} & page.attributes
    assert HOSTILE in page.text
    assert "\x1b" not in as_summary(hostile, "en", MADE)


def test_a_report_names_its_input_and_the_software_but_no_folder():
    text = Page(as_html(report("a"), "en", MADE)).text
    assert hashlib.sha256(b"data").hexdigest() in text
    assert f"Vitalgate {__version__}" in text
    assert "table.csv, 4 bytes" in text and "/home" not in text


def test_every_excluded_row_is_listed_in_every_form():
    made = report(Phrase("why", "原因"))
    assert "2-4, 9" in as_html(made, "zh", MADE)
    assert re.search("why +4 +2-4, 9", as_summary(made, "en", MADE))
    assert json.loads(as_json(made))["excluded"][-1] == {"row": 9, "reason": "why"}


def test_json_has_null_for_what_could_not_be_computed():
    figures = json.loads(as_json(report("a")))
    assert (figures["bias"], figures["sd"], figures["passed"]) == (0.5, None, False)


@pytest.mark.parametrize(
    ("value", "shown"), [(2.675, "2.68"), (-0.125, "-0.13"), (-0.001, "0.00"), (np.nan, "-")]
)
def test_halves_round_away_from_zero(value, shown):
    assert fixed(value) == shown


def drawn(*series):
    return Drawing(Plot("", "", "", series), "en").svg()


def test_a_line_keeps_its_gaps_and_its_spikes_but_not_every_sample():
    y = np.zeros(200_000)
    y[50_001], y[100_000:120_000] = 10, np.nan
    path = re.search('d="([^"]+)" fill="none"', drawn(Series(np.arange(len(y)), y, style="line")))[
        1
    ]
    assert path.count("M") == 2
    assert len(set(re.findall(r",([\d.]+)", path))) == 2
    assert len(path) < 30_000


@pytest.mark.parametrize("style", ["points", "line", "bars"])
@pytest.mark.parametrize("values", [[], [5], [5, 5], [np.nan], [1e-12, 0], [1e15, -1e15]])
def test_any_series_can_be_drawn(values, style):
    assert not re.search("nan|inf", drawn(Series(values, values, style=style)))


@pytest.mark.parametrize(
    ("language", "footer"), [("en", "Page{}of{}"), ("zh", "第{}页共{}页")], ids=["en", "zh"]
)
def test_it_prints_to_a4_with_every_page_numbered(tmp_path, language, footer):
    file = tmp_path / "report.html"
    made = replace(report(Phrase("Bias", "偏差"), rows=90), reference="C-2026/17")
    file.write_text(as_html(made, language, MADE), "utf-8")
    pages = printed(file)
    assert len(pages) > 2
    for number, page in enumerate(pages, 1):
        assert footer.format(number, len(pages)) in "".join(page.split())
        assert "C-2026/17" in page
    assert b"(A4)" in subprocess.check_output([program("pdfinfo"), file.with_suffix(".pdf")])
