import pytest

from gateway.model._reports import Age, Facts
from tests.support.nibp_wire import par, par_status, pressures, results, vectors
from tests.support.wire import conditions, damage, decode, decoder, frames, numbers

PAR, WITH_SPO2 = "par-nibp2010", "par-nibp2020"
CYCLE = par("150C0S3") + par("999")
FD = b"\xfd\xfe"


def outcome(data, profile=PAR):
    (frame,) = results(decode(profile, data))
    return frame


def packet(content):
    return b"\x55\xaa" + bytes([len(content) + 1]) + content


def test_published_frames():
    real, cuff, end, leak, misprint = vectors("nibp-frames", "par")
    expected = [real[1][key] for key in ("sys", "dia", "map", "pr")]
    assert list(numbers(outcome(real[0], WITH_SPO2)).values()) == expected
    assert [numbers(frame) for frame in frames(PAR, cuff[0])] == [
        {"cuff_pressure": cuff[1]["cuff"]}
    ]
    assert frames(PAR, end[0]) == []
    assert outcome(cuff[0] + end[0] + real[0]).age is Age.LIVE
    failure = outcome(cuff[0] + end[0] + leak[0])
    assert set(numbers(failure).values()) == {None}
    assert conditions(failure) == {"measurement_failed", "cuff_leak"}
    assert (frames(PAR, misprint[0]), damage(PAR, misprint[0])) == ([], ["bad_checksum"])


@pytest.mark.parametrize("profile", [PAR, WITH_SPO2])
@pytest.mark.parametrize("marks", [b"\x02\x03", FD])
def test_the_mean_comes_last_in_either_framing(profile, marks):
    frame = outcome(par_status(marks=marks), profile)
    assert (pressures(frame), numbers(frame)["pulse_rate"]) == ((121, 93, 79), 66)


def test_a_missing_mean_or_pulse_leaves_the_rest():
    frame = outcome(par_status(shown="121079---", pulse="   "))
    assert list(numbers(frame).values()) == [121, 79, None, None]


@pytest.mark.parametrize(
    ("head", "category", "interval_s"), [("A0;C00", "adult", None), ("A1;C15", "neonate", 900)]
)
def test_settings(head, category, interval_s):
    assert decode(PAR, par_status(3, head=head)) == [
        Facts({("patient_category", None): category, ("nibp_interval", None): interval_s})
    ]


@pytest.mark.parametrize(
    ("message", "cause"),
    [("06", {"cuff_loose"}), ("11", {"motion"}), ("12", {"cuff_overpressure"}), ("09", set())],
)
@pytest.mark.parametrize("state", [1, 2, 6])
def test_failures(state, message, cause):
    frame = outcome(CYCLE + par_status(state, message))
    assert conditions(frame) == {"measurement_failed", *cause}
    assert (set(numbers(frame).values()), frame.extras) == ({None}, (f"M{message}",))


@pytest.mark.parametrize(("state", "message"), [(1, "42"), (2, "00")])
def test_an_unexplained_error_is_a_failure(state, message):
    frame = outcome(CYCLE + par_status(state, message))
    assert (pressures(frame), frame.unmapped) == ((None,) * 3, (f"M{message}",))


def test_message_03_is_no_error():
    assert pressures(outcome(par_status(message="03"))) == (121, 93, 79)


@pytest.mark.parametrize(("state", "message"), [(0, "10"), (5, "10"), (2, "02"), (2, "14")])
def test_powering_up_and_service_errors_are_not_failed_measurements(state, message):
    assert frames(PAR, par_status(state, message)) == []


def test_numbers_shown_while_measuring_are_the_last_ones():
    frame = outcome(par_status(3, shown="140090105") + par_status(6))
    assert (pressures(frame)[0], frame.age) == (121, Age.LIVE)


def test_the_cycle_state_does_not_end_a_cuff_stream():
    old = par_status(6, shown="140090105")
    data = old + par("150C0S3") + old + par("999") + par_status(6)
    found = [(pressures(frame)[0], frame.age) for frame in results(decode(PAR, data))]
    assert found == [(140, Age.UNKNOWN), (121, Age.LIVE)]


@pytest.mark.parametrize("state", [4, 7])
def test_a_manometer_or_leak_test_is_no_measurement(state):
    (frame,) = frames(PAR, par(f"200C0S{state}") + par("999") + par_status())
    assert frame.age is Age.UNKNOWN


def test_the_wrong_cuff_marks_that_result_alone():
    wrong = par("150C1S3") + par("999") + par_status()
    first, second = results(decode(PAR, wrong + par_status(3) + par_status()))
    assert (conditions(first), conditions(second)) == ({"cuff_mismatch"}, set())


def test_an_unknown_caution_is_passed_on():
    assert frames(PAR, par("150C4S3"))[0].unmapped == ("C4",)


@pytest.mark.parametrize("size", [1, 5, None])
def test_oximeter_packets_are_skipped_whatever_they_hold(size):
    lure = packet(par("222C0S3", FD)) + packet(b"\xfd\x02\x55\xaa\xff")
    data = lure + par("150C0S3", FD) + lure + par_status(marks=FD) + lure
    cuff, _, result = decode(WITH_SPO2, data, size)
    assert (numbers(cuff), pressures(result)) == ({"cuff_pressure": 150}, (121, 93, 79))


@pytest.mark.parametrize("cut", [packet(bytes(9))[:5], b"\x55\xaa\xff", par_status()[:20]])
def test_a_cut_packet_does_not_take_the_result_with_it(cut):
    assert pressures(outcome(cut + par_status(marks=FD), WITH_SPO2)) == (121, 93, 79)


def test_a_result_does_not_wait_for_more_bytes():
    assert results(decoder(WITH_SPO2).feed(packet(bytes(4)) + par_status(marks=FD)[:-1]))


@pytest.mark.parametrize("data", [par("15C0S3"), par("01;;D7"), par_status(shown="12-079093")])
def test_other_shapes_are_refused(data):
    assert (frames(PAR, data), damage(PAR, data)) == ([], ["malformed"])


def test_the_end_of_a_cuff_stream_is_understood_and_is_no_pressure():
    assert decode("par-nibp2010", b"\x02999\x03\r") == [Facts({})]
