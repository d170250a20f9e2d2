import codecs
import csv
import io
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.model._errors import UserError
from gateway.tables._layout import Column, Layout, Options
from gateway.tables._reader import read_table
from tests.support.needs import outside
from tests.tables.reading import LAYOUT, numbers, refusal, table

PLAIN = "time,ir,spo2\n0,1.5,97\n1,-20,98\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        codecs.BOM_UTF8 + PLAIN.encode(),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-32"),
        ("血氧记录\n" + PLAIN).encode("utf-16-le"),
        ("血氧记录\n" + PLAIN).encode("utf-16-be"),
        ("血氧记录\n" + PLAIN.replace("time", "时间")).encode("gb18030"),
        ("Größe, café\n" + PLAIN.replace("time", "durée")).encode("cp1252"),
        ("測定データ\n" + PLAIN).encode("shift-jis"),
        *(PLAIN.replace("\n", each) for each in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n", "\n,,\n")),
        *(PLAIN.replace(",", each) for each in (";", "\t", "|", "，", " ", "   ", " , ")),
        PLAIN.rstrip() + "\x1a",
        "sep=:\n" + PLAIN.replace(",", ":"),
        PLAIN.replace(",", ";").replace(".", ","),
        'time,ir,spo2\n0,"1,5",97\n1,-20,98\n',
        '"time","ir","spo2"\n"0","1.5","97"\n"1","-20","98"\n',
        "ir\n1,5\n  \n-20\n",
        " IR ,SpO₂ (%)\n1.5,97\n\u221220,98\n",
        "Infrared [counts]\n１．５\n-2e1\n",
        't,"IR\n(counts)"\n0,1.5\n1,-20\n',
        "t (s)  ir (counts)\n  0  1.5\n  1  -20\n",
        "time,ir,spo2\ns,counts,%\n0,1.5,97\n1,-20,98\n",
        "# time ir\n0 1.5\n1 -20\n",
        "# ir and spo2 of bed 4\n" + PLAIN,
        "IR\n\n" + PLAIN,
        'The "best run\n' + PLAIN,
        "Channel,ir\nRate,100\nSite,finger\n" + PLAIN,
        "```csv\n" + PLAIN + "```\n",
        "ir\n1.5\n# sensor moved\n-20\n",
        'ir,note\n1.5,"two\nlines, here"\n-20,\n',
        "time,ir,event\n0,1.5,start\n1,-20\n",
        "time,ir,\n0,1.5,a remark\n1,-20,\n",
    ],
)
def test_the_same_numbers_however_they_were_saved(data):
    assert numbers(data) == [1.5, -20]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1,234 0,567", [1.234, 0.567]),
        ("1,234 12,5", [1.234, 12.5]),
        ("1.234 5.678", [1.234, 5.678]),
        ("1,234 1,234.5", [1234, 1234.5]),
        ("1,234 1,234,567", [1234, 1234567]),
        ("1.234 1.234,5", [1234, 1234.5]),
        ("1'234.5 +.5", [1234.5, 0.5]),
        ("1,234E+03 2,000E-01", [1234, 0.2]),
        ("0 1.412 120 121.412", [0, 1.412, 120, 121.412]),
    ],
)
def test_one_cell_settles_the_marks_of_its_column(cells, expected):
    assert numbers("\n".join(["ir", *cells.split()])) == expected


def test_other_columns_settle_the_marks():
    assert numbers("ir;time\n1,234;0,5\n") == [1.234]
    assert numbers("ir;time\n1\u00a0234,5;0,5\n") == [1234.5]


@pytest.mark.parametrize(
    ("data", "comma", "point"),
    [
        ("ir\n7\n1,234\n", 1.234, 1234),
        ("ir\n998\n1.002\n", 1002, 1.002),
        ("ir;time\n7;0,5\n1.234;1,5\n", 1234, 1.234),
    ],
)
def test_decimals_or_thousands_is_asked_and_not_guessed(data, comma, point):
    message = refusal(data)
    assert "t.csv: row 3, ir" in message and "--decimal" in message
    assert numbers(data, decimal=",")[1] == comma
    assert numbers(data, decimal=".")[1] == point


@pytest.mark.parametrize("gap", ["", " ", "NA", "n/a", "NaN", "#N/A", "-", "null"])
def test_a_gap_keeps_its_place(gap):
    assert numbers(f"time,ir\n0,1\n1,{gap}\n2,3\n") == [1, None, 3]
    assert numbers(f'ir\n1\n"{gap}"\n3\n') == [1, None, 3]


def test_rows_keep_their_numbers_and_what_is_skipped_is_said():
    found = table("Title\n\nsubject,spo2\n-,%\n007,97 %\n\n# break\n#3,98%\n\n")
    assert list(found.rows) == [5, 8]
    assert found.texts("subject") == ["007", "#3"]
    assert found.numbers("spo2").tolist() == [97, 98]
    assert found.notes == [
        "row 4 is taken as units, not as data",
        "blank row 6 is skipped",
        "comment row 7 is skipped",
    ]


def test_a_caller_can_list_bad_cells_and_go_on():
    values, faults = table("spo2\n97\nlow\n9 kPa\n98\n").numbers_and_faults("spo2")
    assert values[[0, 3]].tolist() == [97, 98]
    assert faults == {
        1: "'low' is not a number",
        2: "'9 kPa' has the wrong unit, as the column takes %",
    }


@pytest.mark.parametrize(
    ("name", "encoding"), [("张三", "gb18030"), ("Müller", "cp1252"), ("Иван", "cp1251")]
)
def test_words_in_a_legacy_encoding(name, encoding):
    data = f"subject,spo2\n{name},97\n".encode(encoding)
    assert table(data, encoding=encoding).texts("subject") == [name]
    guessed = table(data)
    assert (guessed.texts("subject") == [name]) == (encoding != "cp1251")
    assert "--encoding" in guessed.notes[0]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "is empty"),
        ("ir\n", "no data below the header in row 1"),
        ("Title\ntime,ppg\n0,1\n", "row 2 has 'time', 'ppg'"),
        ("1\n2\n", "no header with spo2, cuff_mmhg or ir"),
        ("ir\n1.5\n1.234,5\n", "row 3, ir: '1.234,5' needs a decimal comma, but '1.5' in row 2"),
        ("ir\n1.5\n1,234\n", "row 3, ir: '1,234' could have decimals or thousands"),
        ("ir,IR\n1,2\n", "row 1: columns 1 and 2 are both ir"),
        ("ir\n1\nir\n2\n", "row 3, ir: 'ir' is not a number"),
        ("time,ir\n0,1\n1,2,5\n", "row 3 has 3 cells and the header in row 1 has 2"),
        ("time,ir,\n0,1,\n1,2,5\n", "row 3 has 3 cells"),
        ("time,ir\n0,1\n2\n3,4\n", "row 3 has 1 cell"),
        ("time ir red\n0 1 2\n1 3\n", "row 3 has 2 cells"),
        ("time,ir\n0,1\nTotal,1\n", "row 3 starts with 'Total' and looks like a footer"),
        ("time,ir\n0,1\nEnd of export,\n", "--last-row 2"),
        ("ir\n1\nEnd of export\n", "--last-row 2"),
        ('ir,note\n1,"\n2,x\n3,"\n4,y\n', "row 2 opens a quote"),
        ('ir\n1\n"2\n3\n', "row 3 opens a quote"),
        ("ir (dB)\n1\n", "row 1: 'ir (dB)' has the wrong unit"),
        ("cuff_mmhg (kPa)\n1\n", "which takes mmHg"),
        ("cuff_mmhg\nkPa\n1\n", "row 2: 'kPa' has the wrong unit"),
        *(
            (f"ir\n1\n{cell}\n", f"row 3, ir: '{cell}' is")
            for cell in ("inf", "1e999", "#DIV/0!", "1_0", "0x10", "10²", "1 2", "<5", "5-", "1:30")
        ),
        ("ir\n" + "1," * 40_000, "row 2 is longer than the limit"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not text"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_refusal_names_the_row_and_the_cause(data, words):
    assert words in refusal(data)


def test_options_settle_what_was_refused():
    assert numbers("time,ir\n0,1\nTotal,1\n", last_row=2) == [1]
    assert numbers("time,ir\n0,1\nMax,2\n", last_row=3) == [1, 2]
    assert numbers("ir,IR\n1,2\n", columns={"ir": "2"}) == [2]
    assert numbers("Title\nir;光 (V)\n1;2\n", columns={"ir": "光"}) == [2]
    assert numbers("ir\n1\nir\n2\n", header_row=3) == [2]
    assert "'red' is not read" in refusal("ir\n1\n", columns={"red": "ir"})
    assert "and 'led'" in refusal("ir\n1\n", columns={"ir": "led"})
    assert "not an encoding" in refusal("ir\n1\n", encoding="hex")


def test_a_unit_completes_a_heading():
    assert numbers("Cuff (mm Hg)\n120 mmHg\n", "cuff_mmhg") == [120]


def test_the_limits_of_size(tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(UserError, match="limit of 128 MiB"):
        read_table(str(tmp_path / "large"), LAYOUT)
    assert "limit of 5,000,000 rows" in refusal("ir\n" + "1\n" * 5_000_000)


@given(
    st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=1),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
)
def test_what_the_csv_module_writes_comes_back(values, separator, mark):
    text = io.StringIO()
    cells = ["" if each is None else repr(each).replace(".", mark) for each in values]
    csv.writer(text, delimiter=separator).writerows([("n", "ir"), *enumerate(cells)])
    assert numbers(text.getvalue(), decimal=mark) == values


@given(st.lists(st.sampled_from([*'019,.;-e"#( \t\n\n\1\2%', "ir", "spo2"])))
def test_any_text_gives_numbers_or_a_message(pieces):
    with suppress(UserError):
        found = table("ir\n" + "".join(pieces))
        assert len(found.numbers(found.names[0])) == len(found.rows)


def test_a_real_export_below_its_preamble():
    layout = Layout([Column("smo2_live"), Column("thb")], lambda names: len(names) == 2, "both")
    found = read_table(str(outside("data/nirs/exports/moxy_intervals.csv")), layout, Options())
    assert (len(found.rows), found.numbers("thb")[0]) == (931, 13.01)
    assert found.numbers("smo2_live").mean() == pytest.approx(37.940, abs=5e-4)


@pytest.mark.parametrize(
    "name", ["bp_sys_dia", "desaturation_4_oximeters", "ejection_12", "oximetry_61", "sbp_85"]
)
def test_real_study_tables_against_the_csv_module(name):
    path = outside(f"data/studies/{name}.csv")
    headings, *rows = csv.reader(path.read_text().splitlines())
    found = read_table(str(path), Layout([Column(each) for each in headings], bool, "any"))
    for heading, cells in zip(headings, zip(*rows, strict=True), strict=True):
        expected = [float(each or "nan") for each in cells]
        assert found.numbers(heading).tolist() == pytest.approx(expected, nan_ok=True)
