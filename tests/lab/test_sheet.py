import pytest

from gateway.lab._sheet import Sheet
from gateway.lab._templates import as_csv, as_workbook
from gateway.lab.report._words import spoken
from gateway.model._errors import UserError
from gateway.tables._layout import Column, Layout, Options

LAYOUT = Layout(
    [Column("subject"), Column("spo2", units=("%",)), Column("age")],
    suffices=lambda names: {"subject", "spo2"} <= names,
    needs="subject and spo2",
)


def sheet(text):
    return Sheet(text if isinstance(text, bytes) else text.encode(), "t.csv", LAYOUT, Options())


def test_each_row_is_either_used_or_listed_with_its_reason():
    rows = ["a,97 %", "a,", ",96", "a,off", "", "a,970", "# moved", "b", "b,95", "Mean,96"]
    table = sheet("\n".join(["A study", "subject,spo2", *rows]))
    table.texts("subject")
    assert table.numbers("spo2", 0, 100)[table.kept].tolist() == [97, 95]
    assert {each.row: spoken(each.reason, "en") for each in table.excluded} == {
        4: "spo2 is missing",
        5: "subject is missing",
        6: "spo2: 'off' is not a number",
        8: "spo2 is 970, outside the possible 0 to 100",
        9: "a comment",
        10: "its cells do not line up with the header",
        12: "a total or a remark, not a measurement",
    }


def test_a_decimal_comma_between_commas_is_refused_since_dropping_such_rows_would_bias():
    with pytest.raises(UserError, match="row 3 has 3 cells"):
        sheet("subject,spo2\na,97\na,96,5\n")


def test_a_table_with_nothing_usable_says_why():
    table = sheet("subject,spo2\na,high\n")
    table.numbers("spo2")
    with pytest.raises(UserError, match=r"0 usable rows.*row 2: spo2: 'high'"):
        table.require()


@pytest.mark.parametrize("save", [as_csv, as_workbook])
def test_a_column_that_is_left_blank_in_a_template_is_not_there(save):
    table = sheet(save([("subject", "spo2", "age"), ("a", 97)]))
    assert ("spo2" in table, "age" in table) == (True, False)
