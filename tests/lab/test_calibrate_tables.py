"""A calibration's table, as people lay it out."""

import pytest
from openpyxl import Workbook, load_workbook

ROWS = "spo2,95,95,96,93\npulse_rate,100,99,101,102"
POINTS = [("spo2", 95, [95, 96, 93]), ("pulse_rate", 100, [99, 101, 102])]


@pytest.fixture
def read(vitalgate, tmp_path):
    def run(text, *flags, encoding="utf-8"):
        (file := tmp_path / "points.csv").write_text(text, encoding)
        return vitalgate("calibrate", file, "--json", *flags)

    return run


def points(run):
    assert run.status == 0, run.err
    return [(each["quantity"], each["set"], each["readings"]) for each in run.json["points"]]


@pytest.mark.parametrize(
    "headings",
    [
        *(",r1,r2,r3", ",1,2,3", ",a,b,c", ",x,y,z", ",s,t,u", ",S1,S2,S3", ",pr1,pr2,pr3"),
        *(",alpha,beta,gamma", ",first,second,third", ",one,two,three", ",10:01,10:02,10:03"),
        *(",0 s,10 s,20 s", ",Messung 1,Messung 2,Messung 3", ",第 1 次,第 2 次,第 3 次"),
        *(",reading,reading,reading", ",reading,reading.1,reading.2", ",value,again,result"),
        *(",r1,r1,r1", ",r1,r2,r4", ",first,2nd try,r3", ",readings", ",readings,,", ",,,", ""),
    ],
)
def test_readings_under_any_headings(read, headings):
    assert points(read(f"quantity,set{headings}\n{ROWS}")) == POINTS


@pytest.mark.parametrize(
    "text",
    [
        "quantity,set,readings\nspo2,95,95 96 93\npulse_rate,100,99 101 102",
        'quantity,set,readings\nspo2,95,"95,96,93"\npulse_rate,100,"[99, 101, 102]"',
        "Bench 2\n\nQuantity;Set;A;B;C\nSpO2;95 %;95,0;96 %;93\n\nPR;100;99 bpm;101;102,0",
        "no,quantity,set,x,y,z,mean,n,by\n1,spo2,95,95,96,93,95,3,A\n2,pr,100,99,101,102,101,3,B",
        "quantity,set,r1,r2,r3,pulse,error\nspo2,95,95,96,93,75,0\npr,100,99,101,102,,1",
        "quantity,set,run,reading\nspo2,95,1,95\nspo2,95,2,96\nspo2,95,3,93\n"
        "pr,100,1,99\npr,100,2,101\npr,100,3,102",
    ],
)
def test_other_layouts(read, text):
    assert points(read(text)) == POINTS


def test_a_chinese_table_in_gbk(read):
    text = "项目,设定值,第1次,第2次,第3次,平均值\n血氧,95,95,96,93,94.7\n脉率,100,99,101,102,100.7"
    run = read(text, encoding="gbk")
    assert points(run) == POINTS
    assert "Columns that were not read: '平均值'." in run.json["notes"]


def test_a_workbook_with_the_merged_cells_of_annex_a(vitalgate, tmp_path):
    book = Workbook()
    for row in (
        ["quantity", "设定值", "测得值", None, None, "测量平均值"],
        [None, None, "第 1 次", "第 2 次", "第 3 次"],
        ["spo2", 95, 95, 96, 93, 94.7],
        [None, 90, 90, 91, 90, 90.3],
    ):
        book.active.append(row)
    book.save(file := tmp_path / "a.xlsx")
    assert points(vitalgate("calibrate", file, "--json")) == [POINTS[0], ("spo2", 90, [90, 91, 90])]


def test_an_oximeter_that_is_far_off_is_still_read(read):
    assert points(read("quantity,set,x,y\npr,200,100,101")) == [("pulse_rate", 200, [100, 101])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quantity,set,r1,r2,r3,Ergebnis\nspo2,95,95,96,93,95", "may or may not be a reading"),
        ("quantity,set,old1,old2,new1,new2\nspo2,95,92,93,95,95", "may or may not be a reading"),
        ("quantity,set,r1,r2,r1,r2\nspo2,95,92,93,95,95", "count the readings twice"),
        ("quantity,set,x,y,z,w\nspo2,95,95,96,93,94.7", "has 94.7 among its readings"),
        ("quantity,set,readings\nspo2,95,95,5,96,5,94,5", "decimal comma"),
        ("quantity,set,r1,r2,r3,r4,mean\nspo2,95,95,96,93,95,95\npr,70,70,71,70", "row 3 ends"),
        ("quantity,set,mean\nspo2,95,95", "no column after the set value holds readings"),
        ("quantity,set,r1,r2\nspo2,95,,", "row 2: it has no readings"),
    ],
)
def test_a_doubt_stops_the_command(read, text, message):
    run = read(text)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_the_user_names_the_columns(read):
    text = "what,dial,r1,r2,r3,Ergebnis\nspo2,95,95,96,93,95"
    flags = ("--column", "quantity=what", "--column", "set=dial", "--column")
    assert points(read(text, *flags, "readings=3-5")) == POINTS[:1]
    assert points(read(text, *flags, "readings=r1", "--column", "readings=r3"))[0][2] == [95, 93]


def test_every_row_left_out_is_listed(read):
    bad = ("spo2,90,90,9o,90", "spo2,80,80,180,80", "nibp,120,1,2,3", "spo2,,70,70,70", "spo2,70")
    run = read("\n".join(["quantity,set,r1,r2,r3", ROWS, *bad]))
    assert points(run) == POINTS
    assert [(each["row"], each["reason"]) for each in run.json["excluded"]] == [
        (4, "a reading: '9o' is not a number"),
        (5, "a reading: 180 is outside the possible 1 to 100 %"),
        (6, "quantity: 'nibp' is neither spo2 nor pulse_rate"),
        (7, "set is missing"),
        (8, "it has no readings"),
    ]
    assert "Rows excluded: 5" in run.json["verdict"]


def test_a_template_once_filled_in_follows_the_procedure(vitalgate, tmp_path):
    vitalgate("calibrate", "--template", file := tmp_path / "t.xlsx")
    book = load_workbook(file)
    for _, set_value, *readings in book.active.iter_rows(min_row=2):
        for cell in readings:
            cell.value = set_value.value
    book.save(file)
    checks = vitalgate("calibrate", file, "--json").json["checks"]
    assert [each["result"] for each in checks[:4]] == ["pass"] * 4


def test_readings_keep_their_count_when_the_columns_are_in_another_order(vitalgate, tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("r3,r2,r1,set,quantity\n72,71,70,70,pulse_rate\n")
    assert vitalgate("calibrate", path, "--json").json["points"][0]["readings"] == [70, 71, 72]
