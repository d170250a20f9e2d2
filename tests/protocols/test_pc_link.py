"""Nonin 3 and 4, and INVOS. The lines are laid out from the manuals' lists of fields."""

from datetime import datetime

import pytest

from gateway.model._events import Quality
from gateway.model._reports import Age
from gateway.simulation._scenarios import motion, sensor_off
from tests.support.bedside import Bedside, alarms, reading
from tests.support.conversation import converse
from tests.support.wire import conditions, damage, decode, frames, numbers

NONIN_3, NONIN_4 = "nonin-x100m-format3", "nonin-x100m-format4"
INVOS, EXPORT = "invos-5100c", "invos-7100-export"
CLOCK = "03/01/26 08:00:05"
IDS = "A1234567890123 B1234567890123 0 0"


def link1(rso2=64, status=4, version="99.99.99/1/1", event=0, label="L", spare=11):
    return (
        f"{version} {CLOCK}  {label} {rso2} {event} {status} 72 13 90 45 0 0 0"
        f"  R 70 0 4 66 0 0 40 0 0 0  S1 0 0 {spare} 0 0 0 0 0 0 0  0 0 0 11 0 0 0 0 0 0 0"
        f"  {IDS}\n\r"
    ).encode()


def link2(rso2=64, status=4, clock=CLOCK):
    spare = "0 0 11 0 0 0 0"
    used = f"{rso2} 0 {status} 0 0 0 0  70 0 4 0.0000 0 0 0"
    return f"{clock} {used}  {spare} {spare} {IDS}\n\r".encode()


def export(rso2=64, status=0, clock=CLOCK):
    row = f"1.2.34.56/1/1 {clock} {rso2} 0 {status} 0 70 0 0 0 0 0 0 0 0 0 0 0\n"
    return row.replace(" ", "  ").encode()


READERS = [
    (NONIN_3, link1),
    (NONIN_4, link2),
    (EXPORT, export),
    *((profile, line) for profile in (INVOS, "invos-7100") for line in (link1, link2, export)),
]
each_reader = pytest.mark.parametrize(("profile", "line"), READERS)


def one(profile, line):
    (frame,) = frames(profile, line)
    return frame


@each_reader
def test_values_time_and_age(profile, line):
    frame = one(profile, line())
    assert numbers(frame) == {"rso2/1": 64, "rso2/2": 70}
    assert (frame.device_time, frame.status) == (datetime(2026, 3, 1, 8, 0, 5), set())
    assert frame.age is (Age.EXPORTED if line is export else Age.LIVE)


@each_reader
def test_zero_is_missing_once_the_channel_has_been_used(profile, line):
    found = frames(profile, line(0, 11) + line() + line(0, 11))
    assert [numbers(frame).get("rso2/1", "unused") for frame in found] == ["unused", 64, None]
    assert [conditions(frame) for frame in found] == [set(), set(), {"pod_disconnected/1"}]


@each_reader
def test_a_lost_or_added_column_gives_no_value(profile, line):
    tokens = line().split()
    for at in range(len(tokens)):
        assert frames(profile, b" ".join(tokens[:at] + tokens[at + 1 :]) + b"\n") == []
        assert (
            frames(profile, b" ".join([*tokens[: at + 1], b"0", *tokens[at + 1 :]]) + b"\n") == []
        )


@each_reader
def test_a_cut_line_gives_no_wrong_number_and_spares_the_next(profile, line):
    whole = line()
    for at in range(len(whole)):
        for data in (whole[at:] + whole, whole[:at] + b"\n" + whole, whole[:at] + b" " + whole):
            found = frames(profile, data)
            assert {tuple(numbers(frame).values()) for frame in found} == {(64, 70)}
            assert {frame.age for frame in found} == {one(profile, whole).age}


def test_a_wrong_count_is_reported():
    (discarded,) = decode(NONIN_3, link1().replace(b" 72 ", b" "))
    assert (discarded.reason, discarded.advice) == ("malformed", "a line must have 51 columns")


@pytest.mark.parametrize(
    ("profile", "line"),
    [
        (INVOS, link1(14)),
        (INVOS, link2(96)),
        (INVOS, link1(label="0")),
        (INVOS, link1().replace(b" 72 ", b" 7 ")),
        (NONIN_3, link1(101)),
        (NONIN_3, link1().replace(b" 45 0 ", b" 0 45 ")),
        (NONIN_4, link2("6x")),
        (EXPORT, export(clock="13/01/26 08:00:05")),
    ],
)
def test_a_column_out_of_range_spoils_the_line(profile, line):
    assert (frames(profile, line), damage(profile, line)) == ([], ["malformed"])


@pytest.mark.parametrize(
    ("profile", "line", "other"),
    [
        (NONIN_3, link2(), NONIN_4),
        (NONIN_4, link1(), NONIN_3),
        (NONIN_3, link1(version="1.2.34.56/1/1"), INVOS),
        (NONIN_3, export(), EXPORT),
        (EXPORT, link1(), INVOS),
    ],
)
def test_another_format_names_its_profile(profile, line, other):
    (discarded,) = decode(profile, line)
    assert (discarded.reason, other in discarded.advice) == ("unsupported", True)


def test_nonin_may_write_the_time_with_slashes():
    assert one(NONIN_4, link2(clock="03/01/26 08/00/05")) == one(NONIN_4, link2())


def test_facts_are_by_channel_and_a_limit_of_zero_is_off():
    assert one(INVOS, link1(version="1.2.34.56/1/1")).facts == {
        ("software_version", None): "1.2.34.56",
        ("rso2_baseline", "1"): 72,
        ("rso2_limit_high", "1"): 90,
        ("rso2_limit_low", "1"): 45,
        ("rso2_baseline", "2"): 66,
        ("rso2_limit_high", "2"): None,
        ("rso2_limit_low", "2"): 40,
    }
    assert ("software_version", None) not in one(NONIN_3, link1()).facts


@pytest.mark.parametrize(
    ("profile", "status", "quality", "alarm"),
    [
        (NONIN_3, 1, Quality.INVALID, "sensor_fault"),
        (NONIN_3, 2, Quality.QUESTIONABLE, "low_signal_quality"),
        (NONIN_3, 5, Quality.GOOD, "rso2_high"),
        (NONIN_3, 6, Quality.GOOD, "rso2_low"),
        (NONIN_3, 7, Quality.GOOD, None),
        (NONIN_3, 9, Quality.GOOD, "battery_critical"),
        (NONIN_3, 11, Quality.INVALID, "pod_disconnected"),
        (NONIN_3, 0, Quality.QUESTIONABLE, None),
        (INVOS, 0, Quality.GOOD, None),
        (INVOS, 1, Quality.INVALID, "sensor_disconnected"),
        (INVOS, 2, Quality.QUESTIONABLE, "ambient_light"),
        (INVOS, 6, Quality.GOOD, "rso2_low"),
        *((INVOS, status, Quality.QUESTIONABLE, None) for status in (3, 17, 19, 21)),
    ],
)
def test_status_touches_its_own_channel(profile, status, quality, alarm):
    groups = Bedside(profile).send(link1(status=status))
    assert reading(groups, "rso2", "1").quality is quality
    assert reading(groups, "rso2", "2").quality is Quality.GOOD
    assert alarms(groups) == ([f"+{alarm}"] if alarm else [])


def test_the_invos_status_and_event_are_passed_on():
    frame = one(INVOS, link1(status=17, event=42))
    assert (frame.unmapped, frame.extras) == (("status1=17",), ("event1=42", "status2=4"))
    assert frame.values[0].conditions == {"device_doubt"}


def test_no_sensor_is_a_fault_on_a_nonin_pod_but_may_be_a_spare_invos_channel():
    assert conditions(one(NONIN_3, link1(spare=1))) == {"sensor_fault/3"}
    assert conditions(one(INVOS, link1(spare=1))) == set()


@pytest.mark.parametrize(
    ("profile", "rso2", "clipped"),
    [(INVOS, 15, True), (INVOS, 95, True), (INVOS, 94, False), (NONIN_3, 100, False)],
)
def test_the_ends_of_the_invos_range_are_marked(profile, rso2, clipped):
    found = reading(Bedside(profile).send(link1(rso2)), "rso2", "1")
    assert (found.value, "range_limit" in found.flags) == (rso2, clipped)


def test_an_export_on_a_live_link_is_held_at_its_own_time_and_raises_no_alarm():
    groups = Bedside(INVOS).send(export(status=6, clock="02/27/26 10:00:00"))
    assert (groups[-1].hold, groups[-1].patient, alarms(groups)) == ("stored", None, [])
    assert groups[-1].time_ms == datetime(2026, 2, 27, 10).timestamp() * 1000


@pytest.mark.parametrize("profile", [NONIN_3, NONIN_4, INVOS, "invos-7100", EXPORT])
def test_the_simulator_shows_a_sensor_that_comes_off_and_a_poor_signal(profile):
    off = converse(profile, lambda elapsed_s: sensor_off(20 if elapsed_s else 0), 2).frames[-1]
    assert (numbers(off), len(off.status)) == ({"rso2/1": None, "rso2/2": None}, 2)
    assert len(converse(profile, lambda _: motion(20), 1).frames[0].status) == 2
