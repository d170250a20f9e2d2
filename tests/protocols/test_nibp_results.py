"""Each result once, and never an old one as live: the same for every module that repeats them."""

from dataclasses import dataclass

import pytest

from gateway.model._events import Reading
from gateway.model._reports import Send
from gateway.simulation._scenarios import motion, sensor_off, steady
from tests.support import nibp_wire as nibp
from tests.support import wire
from tests.support.bedside import Bedside, alarms, events
from tests.support.conversation import converse


@dataclass
class Module:
    profile: str
    measuring: bytes
    end: bytes
    result: bytes
    other: bytes
    loose: bytes  # beside the numbers of `result`
    blank: bytes

    @property
    def cycle(self):
        return self.measuring + self.end


MODULES = [
    Module(
        "par-nibp2010",
        nibp.par("150C0S3"),
        nibp.par("999"),
        nibp.par_status(),
        nibp.par_status(shown="140090105"),
        nibp.par_status(2, "06"),
        nibp.par_status(shown="-" * 9, pulse="---"),
    ),
    Module(
        "suntech-advantage",
        nibp.suntech_reply("O") + nibp.suntech_cuff(150),
        nibp.suntech_reply("K"),
        nibp.suntech_result(),
        nibp.suntech_result(140, 105, 90),
        nibp.suntech_result(error=87),
        nibp.suntech_result(0, 0, 0, 0),
    ),
    Module(
        "berry-pm6750",
        nibp.berry_nibp(1, cuff=75),
        b"",
        nibp.berry_nibp(),
        nibp.berry_nibp(0, 140, 105, 90),
        nibp.berry_nibp(4),
        nibp.berry_nibp(0, 0, 0, 0),
    ),
]
pytestmark = pytest.mark.parametrize("module", MODULES, ids=lambda module: module.profile)


def published(module, *steps):
    """A step is bytes, a moment in seconds, or the name of a call."""
    decoder, reports = wire.decoder(module.profile), []
    for step in (*steps, "flush"):
        if isinstance(step, bytes):
            reports += decoder.feed(step)
        else:
            reports += getattr(decoder, step)() if isinstance(step, str) else decoder.tick(step)
    assert not any(isinstance(report, Send) for report in reports)
    return [(nibp.pressures(frame)[0], frame.age.name) for frame in nibp.results(reports)]


def test_a_result_is_published_once(module):
    steps = (module.cycle, module.result * 3, "flush", module.result)
    assert published(module, "start", *steps) == [(121, "LIVE")]


def test_two_measurements_with_the_same_numbers_are_two_results(module):
    assert published(module, (module.cycle + module.result * 2) * 2) == [(121, "LIVE")] * 2


def test_a_result_with_no_measurement_before_it_is_of_unknown_age(module):
    assert published(module, module.result) == [(121, "UNKNOWN")]
    steps = (module.result * 2, "flush", module.result, module.other * 2)
    assert published(module, *steps) == [(121, "UNKNOWN"), (140, "UNKNOWN")]


def test_a_result_found_at_connect_does_not_hide_an_equal_new_one(module):
    steps = (module.result, module.cycle, module.result)
    assert published(module, *steps) == [(121, "UNKNOWN"), (121, "LIVE")]


def test_a_published_result_does_not_come_again_after_reconnecting(module):
    steps = (module.cycle, module.result, "flush", "start", module.result)
    assert published(module, *steps) == [(121, "LIVE")]


def test_a_measurement_begun_before_the_link_was_lost_vouches_for_nothing(module):
    steps = (0, module.measuring, "flush", "start", 1, module.end, module.result)
    assert published(module, *steps) == [(121, "UNKNOWN")]


def test_an_outcome_that_was_missed_is_not_taken_for_a_repeat(module):
    steps = (module.cycle, module.result, module.cycle, "flush", "start", module.result * 2)
    assert published(module, *steps) == [(121, "LIVE"), (121, "UNKNOWN")]


@pytest.mark.parametrize(("asked_s", "age"), [(10, "LIVE"), (121, "UNKNOWN")])
def test_the_host_may_be_slow_to_ask_but_not_very_slow(module, asked_s, age):
    assert published(module, 0, module.cycle, "flush", asked_s, module.result) == [(121, age)]


def test_a_long_measurement_is_timed_from_its_last_sign(module):
    steps = (0, module.measuring, 100, module.cycle, 200, module.result)
    assert published(module, *steps) == [(121, "LIVE")]


def test_a_silence_of_unknown_length_may_be_a_pulled_cable(module):
    assert published(module, module.cycle, "flush", module.result) == [(121, "UNKNOWN")]


def test_each_failure_is_published_once_without_the_numbers_beside_it(module):
    assert published(module, (module.cycle + module.loose * 3) * 2) == [(None, "LIVE")] * 2
    assert published(module, module.loose * 3) == [(None, "UNKNOWN")]


def test_the_last_good_numbers_do_not_come_back_when_an_error_clears(module):
    steps = (module.cycle, module.result, module.cycle, module.loose, module.result)
    assert published(module, *steps) == [(121, "LIVE"), (None, "LIVE")]


def test_blanks_are_a_failure_only_after_a_measurement(module):
    assert published(module, module.blank) == []
    assert published(module, module.cycle, module.blank * 2) == [(None, "LIVE")]


def test_cuff_pressure_is_a_frame_of_its_own(module):
    (frame,) = wire.frames(module.profile, module.measuring)
    assert wire.numbers(frame) == {"cuff_pressure": 150}


def test_a_failures_alarm_lasts_until_the_next_measurement(module):
    bed = Bedside(module.profile)
    started = alarms(bed.send(module.cycle + module.loose))
    assert started == ["+cuff_loose", "+measurement_failed"]
    assert alarms(bed.send(module.loose + module.blank)) == []
    assert alarms(bed.send(module.measuring)) == ["-cuff_loose", "-measurement_failed"]


def test_only_a_live_result_reaches_the_patient(module):
    bed = Bedside(module.profile)
    groups = bed.send(module.other) + bed.send(module.cycle) + bed.send(module.result)
    assert [
        (reading.value, group.hold, bool(group.patient))
        for group in groups
        for reading in events([group], Reading)
        if reading.metric == "nibp_systolic"
    ] == [(140, "unknown_age", False), (121, None, True)]


@pytest.mark.parametrize(("scenario", "failed"), [(steady, 0), (sensor_off, 1), (motion, 1)])
def test_the_simulator_measures_every_15_s(module, scenario, failed):
    periods = 60 if wire.PROFILES.get(module.profile).period else 4
    outcomes = nibp.results(converse(module.profile, scenario, periods).reports)
    assert [frame.age.name for frame in outcomes] == ["LIVE"] * 4
    assert [bool(frame.status) for frame in outcomes] == [False, failed, False, False]
