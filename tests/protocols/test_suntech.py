import pytest

from gateway.model._reports import Age
from tests.support.nibp_wire import pressures, results, suntech, vectors
from tests.support.nibp_wire import suntech_cuff as cuff
from tests.support.nibp_wire import suntech_reply as reply
from tests.support.nibp_wire import suntech_result as result
from tests.support.wire import conditions, damage, decode, decoder, frames, numbers

SUNTECH = "suntech-advantage"
CYCLE = reply("O") + cuff(0, 150, 60) + reply("K")


def outcomes(data):
    return [(pressures(frame)[0], frame.age.name) for frame in results(decode(SUNTECH, data))]


def test_published_packets():
    good, pressure, done, damaged = vectors("nibp-frames", "suntech")
    first, second = frames(SUNTECH, pressure[0] + done[0] + good[0])
    assert numbers(first) == {"cuff_pressure": pressure[1]["cuff"]}
    assert pressures(second) == tuple(good[1][key] for key in ("sys", "map", "dia"))
    assert (numbers(second)["pulse_rate"], second.age) == (good[1]["pr"], Age.LIVE)
    assert (frames(SUNTECH, damaged[0]), damage(SUNTECH, damaged[0])) == ([], ["bad_checksum"])


def test_numbers_may_look_like_marks_or_need_two_bytes():
    (frame,) = frames(SUNTECH, result(260, 75, 62, 62))
    assert (pressures(frame), numbers(frame)["pulse_rate"]) == ((260, 75, 62), 62)


@pytest.mark.parametrize(
    ("error", "cause", "unmapped"),
    [(87, {"cuff_loose"}, ()), (89, {"cuff_overpressure"}, ()), (4, set(), ("E4",))],
)
def test_error_codes_are_decimal(error, cause, unmapped):
    frame = frames(SUNTECH, CYCLE + result(error=error))[-1]
    assert conditions(frame) == {"measurement_failed", *cause}
    assert (set(numbers(frame).values()), frame.unmapped) == ({None}, unmapped)


def test_another_command_being_done_is_no_measurement():
    assert outcomes(reply("O") + cuff(0) + reply("K") + result()) == [(121, "UNKNOWN")]


def test_the_last_result_read_during_a_measurement_is_not_its_outcome():
    data = result() + reply("O") + cuff(150) + result() + reply("K") + result(140)
    assert outcomes(data) == [(121, "UNKNOWN"), (140, "LIVE")]


def test_done_may_come_between_a_poll_and_its_answer():
    assert outcomes(CYCLE + cuff(55) + result()) == [(121, "LIVE")]


def test_a_cuff_that_is_still_emptying_starts_nothing():
    assert outcomes(CYCLE + result() + cuff(50, 30) + reply("K") + result()) == [(121, "LIVE")]


def test_a_cuff_that_fills_again_is_measuring_though_its_start_was_missed():
    data = CYCLE + result() + cuff(0, 90) + reply("K") + result()
    assert outcomes(data) == [(121, "LIVE")] * 2


def test_a_cuff_that_never_fills_fails_each_time():
    attempt = reply("O") + cuff(0, 2, 3, 3, 2) + reply("K") + result(error=87)
    assert outcomes(attempt * 2) == [(None, "LIVE")] * 2


def test_polling_an_idle_cuff_gives_no_frame_to_end_an_alarm():
    assert frames(SUNTECH, CYCLE + result(error=87) + cuff(40, 1, 0, 0, 0))[-1].status


def test_an_abort_is_one_failure_and_vouches_for_no_result():
    aborted = reply("O") + cuff(150) + reply("AK")
    assert outcomes(aborted + result(error=86)) == [(None, "LIVE")]
    assert outcomes(aborted + result()) == [(None, "LIVE"), (121, "UNKNOWN")]


@pytest.mark.parametrize(("done_s", "age"), [(1, Age.UNKNOWN), (30, Age.LIVE)])
def test_without_polls_a_measurement_is_known_by_its_length(done_s, age):
    instance = decoder(SUNTECH)
    instance.feed(reply("O"))
    for second in range(done_s):
        instance.tick(second)
        instance.flush()
    assert results(instance.feed(reply("K") + result()))[0].age is age


def test_a_false_start_holds_a_result_only_until_the_line_is_quiet():
    instance = decoder(SUNTECH)
    assert instance.feed(b"\x3e\x40" + result()) == []
    assert results(instance.pause())


def test_other_letters_are_tolerated_and_other_lengths_reported():
    assert damage(SUNTECH, reply("SB") + suntech(1, 2, 3)) == ["unsupported"]
