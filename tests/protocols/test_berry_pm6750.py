import pytest

from gateway.model._reports import Age, Facts
from tests.support.bedside import Bedside, alarms
from tests.support.nibp_wire import berry, berry_nibp, pressures, results, vectors
from tests.support.wire import conditions, damage, decode, decoder, frames, numbers

BERRY = "berry-pm6750"
MEASURING = berry_nibp(1, cuff=80)
OXIMETRY = berry(4, 0, 97, 72)
WAVES = b"".join(berry(kind, n) for n in range(80, 90) for kind in (0x01, 0xFE, 0xFF))


def test_vectors_from_the_layout():
    measuring, good, loose, no_finger = vectors("synthetic-vectors", "berry-55aa")
    data = measuring[0] + good[0] + measuring[0] + loose[0] + no_finger[0]
    cuff, result, _, failure, oximetry = frames(BERRY, data)
    assert numbers(cuff) == {"cuff_pressure": measuring[1]["cuff"]}
    assert pressures(result) == tuple(good[1][key] for key in ("sys", "map", "dia"))
    assert (pressures(failure), failure.age) == ((None,) * 3, Age.LIVE)
    assert numbers(oximetry) == {"spo2": None, "pulse_rate": None}


def test_the_mean_comes_second_and_cannot_be_over_250():
    assert pressures(frames(BERRY, berry(3, 0, 0, 121, 93, 79))[0]) == (121, 93, 79)
    assert pressures(frames(BERRY, berry_nibp(mean=255))[0]) == (121, None, 79)


@pytest.mark.parametrize(
    ("patient", "category"), [(0, "adult"), (1, "child"), (2, "neonate"), (3, None)]
)
def test_patient_category(patient, category):
    facts, frame = decode(BERRY, berry_nibp(patient=patient))
    assert facts == Facts({("patient_category", None): category})
    assert pressures(frame) == (121, 93, 79)


@pytest.mark.parametrize("state", range(2, 16))
def test_only_the_finished_state_has_pressures(state):
    cause = {3: {"cuff_overpressure"}, 4: {"cuff_loose"}, 7: {"motion"}}.get(state, set())
    (frame,) = results(decode(BERRY, MEASURING + berry_nibp(state) * 2))
    assert (pressures(frame), conditions(frame)) == ((None,) * 3, {"measurement_failed", *cause})
    assert bool(frame.unmapped) == (state > 10)


@pytest.mark.parametrize("state", [2, 9, 10])
def test_an_idle_module_has_not_failed(state):
    assert frames(BERRY, berry_nibp(state)) == []


@pytest.mark.parametrize(
    ("status", "expected"),
    list(
        enumerate([None, "sensor_off", "sensor_off", "pulse_search", "no_signal", "device_doubt"])
    ),
)
def test_oximeter_status(status, expected):
    (frame,) = frames(BERRY, berry(4, status, 97, 130))
    assert numbers(frame) == {"spo2": 97, "pulse_rate": 130}
    assert conditions(frame) == {expected} - {None}
    assert bool(frame.unmapped) == (status == 5)


def test_one_modules_frames_do_not_end_the_others_alarms():
    bed = Bedside(BERRY)
    assert "+cuff_loose" in alarms(bed.send(MEASURING + berry_nibp(4)))
    assert alarms(bed.send(OXIMETRY)) == []


@pytest.mark.parametrize("size", [1, 7, 20, None])
def test_other_packets_are_passed_over(size):
    others = WAVES + berry(0x01, *range(7)) + berry(0xFC, *OXIMETRY) + berry(0x30)
    assert decode(BERRY, others + OXIMETRY + others, size) == decode(BERRY, OXIMETRY)


@pytest.mark.parametrize("lost", range(1, 6))
def test_a_cut_waveform_packet_does_not_take_a_value_with_it(lost):
    assert frames(BERRY, WAVES[:-lost] + OXIMETRY + WAVES) == frames(BERRY, OXIMETRY)


def test_damage_is_named():
    assert damage(BERRY, OXIMETRY[:-1] + b"\0") == ["bad_checksum"]
    assert damage(BERRY, berry(3, 0, 0, 121, 93)) == ["malformed"]


def test_notifications_are_pieces_of_the_stream():
    instance, name = decoder(BERRY), "49535343-1e4d-4bd9-ba61-23c647249616"
    reports = instance.notify(name, OXIMETRY[:5]) + instance.notify(name, OXIMETRY[5:])
    assert reports == frames(BERRY, OXIMETRY)


def test_an_oximetry_of_zero_is_missing():
    (frame,) = frames("berry-pm6750", bytes.fromhex("55 AA 06 04 00 00 00 F5"))
    assert numbers(frame) == {"spo2": None, "pulse_rate": None}
