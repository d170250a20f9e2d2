"""Results that carry their own time, devices that come and go, and devices with two modules."""

from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta

import pytest

from gateway.journal._journal import Journal
from gateway.model._events import Reading, Waveform
from gateway.model._metrics import Module
from gateway.model._reports import Age, Clock, Facts, Frame, Samples, Trace, Value
from gateway.model._resume import Resume
from tests.support import wire
from tests.support.bedside import START, Bedside, alarms, events, reading, spo2

CUFF, EITHER = "and-tm2655", "ble-oximeter"
DEVICE_NOW = datetime(2019, 5, 5, 12)
ENVELOPE = Samples(Trace("envelope_pressure", None, 0, 999, False), (150, 140))


def result(age=Age.DATED, ago_s=0, systolic=120, **fields):
    values = (Value("nibp_systolic", systolic), Value("nibp_diastolic", 80))
    time = None if ago_s is None else DEVICE_NOW - timedelta(seconds=ago_s)
    return Frame(Module.NIBP, values, device_time=time, age=age, **fields)


def oximetry(**fields):
    return Frame(Module.OXIMETER, (Value("spo2", 97), Value("pulse_rate", 70)), **fields)


def cuff(**keys):
    bed = Bedside(CUFF, **keys)
    bed.connect()
    bed.send(Clock(DEVICE_NOW), after=0)
    return bed


def outcome(groups):
    (group,) = [each for each in groups if isinstance(each.events[0], Reading | Waveform)]
    seconds = (group.time_ms - START.wall_ms) / 1000
    return seconds, group.events[0].flags, group.hold, group.patient and group.patient.id


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (result(ago_s=20), (-20, (), None, "MRN1")),
        (result(ago_s=-20), (0, (), None, "MRN1")),
        (result(ago_s=3600), (-3600, ("stored",), "stored", None)),
        (result(Age.STORED, ago_s=20), (-20, ("stored",), "stored", None)),
        (result(Age.EXPORTED, ago_s=20), (-20, ("stored",), "stored", None)),
        (result(ago_s=-3600), (0, ("unknown_age",), "unknown_age", None)),
        (result(ago_s=None), (0, ("unknown_age",), "unknown_age", None)),
        (result(ago_s=80 * 365 * 86400), (0, ("unknown_age",), "unknown_age", None)),
        (result(Age.UNKNOWN), (0, ("unknown_age",), "unknown_age", None)),
        (result(Age.STORED, ago_s=None), (0, ("stored", "unknown_age"), "stored", None)),
    ],
)
def test_a_result_is_timed_by_the_corrected_clock_and_held_unless_recent(frame, expected):
    assert outcome(cuff().send(frame, after=0)) == expected


@pytest.mark.parametrize(
    ("keys", "sent"),
    [
        ({"stored": "send"}, [True, False, False]),
        ({"unknown_age": "send"}, [False, True, False]),
        ({"stored": "send", "unknown_age": "send"}, [True, True, True]),
    ],
)
def test_history_is_released_only_as_far_as_the_site_says(keys, sent):
    frames = (result(ago_s=3600), result(Age.UNKNOWN), result(Age.STORED, ago_s=None))
    for frame, is_sent in zip(frames, sent, strict=True):
        *_, hold, patient = outcome(cuff(**keys).send(frame))
        assert (hold is None, patient is not None) == (is_sent, is_sent)


def test_the_offset_of_one_connection_is_not_used_for_the_next():
    bed = cuff()
    bed.disconnect()
    bed.connect()
    assert outcome(bed.send(result()))[2] == "stored"


def test_a_record_is_taken_once_but_its_twin_in_another_slot_or_minute_too():
    bed = cuff()
    assert bed.send(result())
    assert bed.send(result()) == bed.send(result(Age.STORED, systolic=120.0)) == []
    for twin in (result(record="user 2"), result(ago_s=60), result(systolic=121)):
        assert events(bed.send(twin), Reading)
    assert bed.core.records.take_repeats() == 2


async def test_a_record_is_remembered_across_a_restart_for_its_own_device_only(tmp_path):
    with closing(Journal(tmp_path, [])) as journal:
        journal.append(cuff().send(result(ago_s=3600)))
        await journal.end_periods()
    with closing(Journal(tmp_path, [])) as journal:
        same, other = (journal.outbox.resume(device) for device in ("bed-1", "bed-2"))
    assert cuff(resume=same).send(result(ago_s=3600)) == []
    assert events(cuff(resume=other).send(result(ago_s=3600)), Reading)


@pytest.mark.parametrize("frame", [oximetry(), oximetry(age=Age.STORED, device_time=DEVICE_NOW)])
def test_another_devices_history_and_waveforms_are_held_too(frame):
    bed = Bedside(serial="1", stored="send")
    bed.send(Facts({("serial_number", None): "2"}))
    assert outcome(bed.send(Samples(Trace("pleth", 2, 0, 9, True), (1, 2))))[3] is None
    assert outcome(bed.send(frame))[2:] == ("wrong_device", None)


def test_a_device_is_known_by_its_system_id_and_not_doubted_before_it_gives_it():
    bed = Bedside(serial="00-1c-05-ff-fe-00-00-01")
    bed.send(Facts({("model", None): "X"}))
    bed.send(Facts({("system_id", None): "001C05FFFE000001"}))
    assert outcome(bed.send(oximetry()))[2:] == (None, "MRN1")
    assert alarms(bed.groups) == []


@pytest.mark.parametrize(
    ("keys", "frame", "expected"),
    [
        ({}, oximetry(spot=True), []),
        ({"continuous": False}, oximetry(), []),
        ({}, oximetry(), ["+link_lost", "+not_current"]),
        ({"continuous": True}, Facts({}), ["+link_lost", "+not_current"]),
    ],
)
def test_only_a_continuous_device_is_missed(keys, frame, expected):
    bed = Bedside(EITHER, **keys)
    bed.connect()
    bed.send(frame)
    bed.disconnect()
    bed.wait(60)
    assert alarms(bed.groups) == expected


def test_a_spot_check_ends_the_missing_of_an_earlier_stream():
    bed = Bedside(EITHER)
    bed.send(oximetry())
    bed.disconnect()
    bed.wait(60)
    bed.connect()
    bed.send(oximetry(spot=True))
    bed.disconnect()
    bed.wait(60)
    assert alarms(bed.groups) == ["+link_lost", "+not_current", "-link_lost", "-not_current"]


def test_a_spot_result_goes_out_at_once():
    bed = Bedside(EITHER)
    assert [bed.send(oximetry(spot=spot))[-1].urgent for spot in (True, False)] == [True, False]


def test_one_module_does_not_end_the_alarms_of_another():
    bed = Bedside("berry-pm6750")
    bed.send(oximetry(status=frozenset({("sensor_off", None)})))
    failed = bed.send(result(Age.LIVE, None, status=frozenset({("cuff_leak", None)})))
    bed.send(oximetry())
    assert alarms(bed.groups) == ["+sensor_off", "+cuff_leak", "-sensor_off"]
    assert ({group.module for group in failed[-2:]}, spo2(bed.groups)) == ({"nibp"}, [None, 97])


def test_cuff_pressure_waits_for_its_period_and_is_never_an_old_result():
    bed = Bedside(CUFF)
    bed.connect(buffered=True)
    (group,) = bed.send(Frame(Module.NIBP, (Value("cuff_pressure", 150),)), after=0)
    assert (group.urgent, group.hold) == (False, None)


def test_an_advisory_flag_leaves_the_number_good():
    noted = reading(
        cuff().send(result(status=frozenset({("irregular_pulse", None)}))), "nibp_systolic"
    )
    assert (noted.value, noted.quality, noted.flags) == (120, "good", ("irregular_pulse",))


def test_a_values_own_condition_touches_no_other():
    values = (Value("spo2", 97, conditions=frozenset({"test_data"})), Value("pulse_rate", 70))
    groups = Bedside().send(Frame(Module.OXIMETER, values))
    assert [each.value for each in events(groups, Reading)] == [None, 70]


def test_an_envelope_is_as_old_as_its_result():
    bed = cuff()
    assert outcome(bed.send(ENVELOPE))[2:] == ("unknown_age", None)
    bed.send(wire.and_frame())
    assert outcome(bed.send(ENVELOPE))[2:] == (None, "MRN1")
    assert outcome(bed.send(replace(ENVELOPE, age=Age.UNKNOWN)))[2:] == ("unknown_age", None)


def test_a_record_that_was_only_held_is_taken_again_once_it_may_be_sent():
    held = cuff().send(result(ago_s=3600))[-1]
    resume = Resume("t", fingerprints=held.fingerprints)
    assert cuff(resume=resume).send(result(ago_s=3600)) == []
    bed = cuff(resume=resume, stored="send")
    assert outcome(bed.send(result(ago_s=3600)))[2:] == (None, "MRN1")
    assert bed.send(result(ago_s=3600)) == []


def test_pressures_and_pulse_are_known_together_and_apart():
    bed, pulse = cuff(), replace(result(), values=(Value("pulse_rate", 70),))
    assert bed.send(replace(result(), values=result().values + pulse.values))
    assert bed.send(result()) == bed.send(pulse) == []


def test_a_live_result_is_never_a_repeat_but_is_known_when_it_comes_from_memory():
    bed = cuff()
    for _ in range(2):
        assert events(bed.send(result(Age.LIVE, None, record="unset clock")), Reading)
    assert bed.send(result(Age.UNKNOWN, None, record="unset clock")) == []


def test_the_next_device_on_a_link_does_not_inherit_the_clock_of_the_last():
    bed = cuff()
    for system_id, systolic, hold in (("A", 120, None), ("B", 121, "stored")):
        bed.send(Facts({("system_id", None): system_id}))
        assert outcome(bed.send(result(systolic=systolic)))[2] == hold


@pytest.mark.parametrize(
    ("before", "found", "is_sent"),
    [
        (result(Age.LIVE, None), result(Age.UNKNOWN, None), False),
        (result(Age.LIVE, None), result(Age.UNKNOWN, None, systolic=121), True),
        (result(Age.LIVE, None), result(Age.LIVE, None), True),
        (result(Age.UNKNOWN, None), result(Age.UNKNOWN, None), True),  # it was only held
        (result(Age.LIVE, None, systolic=50), result(Age.UNKNOWN, None), True),  # it was removed
    ],
)
def test_a_sticky_result_is_not_published_again_after_a_restart(before, found, is_sent):
    resume = Resume("t", last_result=cuff().send(before)[-1])
    assert bool(events(cuff(resume=resume, unknown_age="send").send(found), Reading)) == is_sent
