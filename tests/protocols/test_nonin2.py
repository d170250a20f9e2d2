import pytest

from tests.support.wire import damage, decoder, frames, numbers

NONIN_2 = "nonin-x100m-format2"


def shown(*lines):
    data = "".join(f"{line}\r\n" for line in lines).encode()
    return [numbers(frame) for frame in frames(NONIN_2, data)]


@pytest.mark.parametrize("line", ["68,71,69,0", "68,71,70,0", " 68, 71, 70, 0", "068,071,070,0"])
def test_the_average_is_not_a_third_channel(line):
    assert shown(line) == [{"rso2/1": 68, "rso2/2": 71}]


def test_zero_and_100_are_values():
    assert shown("0,100,50,0") == [{"rso2/1": 0, "rso2/2": 100}]


def test_a_channel_is_missed_only_once_it_has_been_used():
    assert shown("-1,71,71,0", "-1,-1,-1,0") == [{"rso2/2": 71}, {"rso2/2": None}]


@pytest.mark.parametrize(
    "line",
    [
        *("68,71,70", "68,71,70,0,0", "68,71,70,1", "101,71,86,0", "-2,71,71,0"),
        *("6,71,70,0", "98,71,70,0", "68,1,-1,0", "68,71,7068,71,70,0"),
    ],
)
def test_a_damaged_line_is_refused(line):
    assert damage(NONIN_2, line.encode() + b"\r\n") == ["malformed"]


@pytest.mark.parametrize("tail", ["8", "1", "00"])
def test_a_line_joined_part_way_gives_no_number(tail):
    assert shown(f"{tail},-1,-1,0", "68,-1,-1,0") == [{"rso2/1": 68}]


def test_a_low_value_alone_is_believed_once_the_lines_are_in_step():
    assert shown("8,-1,-1,0", "8,-1,-1,0") == [{"rso2/1": 8}]


def test_after_a_break_the_lines_are_out_of_step():
    instance = decoder(NONIN_2)
    instance.feed(b"68,-1,-1,0\r\n")
    instance.flush()
    assert instance.feed(b"8,-1,-1,0\r\n")[0].reason == "incomplete"
