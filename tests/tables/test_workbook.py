import datetime
import io
import zipfile

import openpyxl
import pytest

from tests.tables.reading import numbers, refusal, table

SHEET = "xl/worksheets/sheet1.xml"


def workbook(change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(data := io.BytesIO())
    return data.getvalue()


def edited(data, *replacements):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
            for before, after in replacements if name == SHEET else ():
                assert before.encode() in part
                part = part.replace(before.encode(), after.encode())
            new.writestr(name, part)
    return out.getvalue()


def test_the_sheet_with_the_columns_is_found_and_its_cells_keep_their_rows():
    rows = [["Study"], [], [None, "Subject", "IR"], [None, 1, 1.234], [], [None, "b", "2,5"]]
    data = workbook(notes=[["ir"], ["is infrared"]], data=[*rows, [None, 3], [None, 4, 0]])
    found = table(data)
    assert (found.source, list(found.rows)) == ("t.csv, sheet 'data'", [4, 6, 7, 8])
    assert found.texts("subject") == ["1", "b", "3", "4"]
    assert numbers(data) == [1.234, 2.5, None, 0]


def test_two_sheets_with_data_need_a_choice_unless_one_is_hidden():
    sheets = {"left": [["ir"], [1]], "right": [["ir"], [2]]}
    assert "'left', 'right' each have the columns; choose with --sheet" in refusal(
        workbook(**sheets)
    )
    assert numbers(workbook(**sheets), sheet="Right") == [2]
    assert "only 'left', 'right'" in refusal(workbook(**sheets), sheet="middle")
    hidden = workbook(lambda book: setattr(book["right"], "sheet_state", "hidden"), **sheets)
    assert numbers(hidden) == [1]


def test_a_formula_gives_its_saved_result_and_is_never_a_silent_gap():
    data = workbook(a=[["n", "ir"], [1, "=1+1"], [2, '=""'], [3, None]])
    assert "row 2, ir: the formula has no saved result" in refusal(data)
    calculated = edited(data, ("1+1</f><v/>", "1+1</f><v>2</v>"), ('r="B3"', 'r="B3" t="str"'))
    assert numbers(calculated) == [2, None, None]


def test_a_percentage_is_read_as_it_is_shown():
    def formats(book):
        book["a"]["A2"].number_format = "0%"
        book["a"]["A3"].number_format = '0"%"'

    assert numbers(workbook(formats, a=[["spo2"], [0.97], [96]]), "spo2") == [97, 96]


@pytest.mark.parametrize("cell", [datetime.date(2026, 5, 1), True, "#DIV/0!"])
def test_dates_truth_values_and_errors_are_not_numbers(cell):
    message = refusal(workbook(a=[["ir"], [1], [cell]]))
    assert "row 3, ir" in message and "is not a number" in message


def test_rows_beyond_the_stated_size_are_read():
    assert numbers(edited(workbook(a=[["ir"], [1], [2]]), ("A1:A3", "A1:A2"))) == [1, 2]


def test_damaged_foreign_and_swollen_archives(monkeypatch):
    data = workbook(a=[["ir"], [1]])
    assert "damaged workbook" in refusal(data[:-200])
    assert "damaged workbook" in refusal(edited(data, ("</sheetData>", "")))
    with zipfile.ZipFile(other := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "")
    assert "not an xlsx workbook" in refusal(other.getvalue())
    with (
        zipfile.ZipFile(swollen := io.BytesIO(data), "a", zipfile.ZIP_DEFLATED, True, 1) as archive,
        archive.open("xl/more.xml", "w") as part,
    ):
        for _ in range(129):
            part.write(bytes(2**20))
    assert "limit of 128 MiB when unpacked" in refusal(swollen.getvalue())
    assert "limit of 3,000,000 cells" in refusal(edited(data, ("</row>", "<c />" * 1_600_000)))
    monkeypatch.setattr("gateway.tables._workbook.MAX_CELLS", 1000)
    assert "limit of 1,000 cells" in refusal(edited(data, ('<row r="2"', '<row r="999999999"')))
