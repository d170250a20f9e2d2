import json

import pytest

from gateway.model._reports import Facts
from tests.support.needs import outside
from tests.support.oximeters import five_bytes, pleth, vectors
from tests.support.wire import PROFILES, conditions, damage, decode, decoder, frames, numbers

BCI, CONTEC = "berry-bci", "contec-5byte"
VERSION = b"\xffV2.1\xff0.03\xff.04\0"


def versions(data):
    return [r.facts["software_version", None] for r in decode(BCI, data) if isinstance(r, Facts)]


@pytest.mark.parametrize(("profile", "protocol"), [(BCI, "bci"), (CONTEC, CONTEC)])
def test_the_serial_vectors(profile, protocol):
    for data, expected in vectors(protocol):
        (frame,) = frames(profile, data)
        spo2, rate, strength = numbers(frame).values()
        assert (spo2, rate) == (expected["spo2"], expected["pr"])
        assert strength == expected.get("strength", 0)
        assert pleth(decode(profile, data)) == [expected["pleth"]]


def test_the_bluetooth_vectors():
    rows = json.loads(outside("data/bluetooth/vendor.json").read_text())
    *packets, version = [row for row in rows if row["protocol"] == BCI]
    assert len(packets) == 3
    for row in packets:
        instance, expected = decoder(BCI), row["expected"]
        characteristic = PROFILES.get(BCI).bluetooth.notify[0]
        samples, frame = (
            instance.notify(characteristic, bytes.fromhex(row["hex"])) + instance.flush()
        )
        keys = ("spo2", "pulse_rate", "signal_strength")
        assert list(numbers(frame).values()) == [expected[key] for key in keys]
        assert samples.counts == (expected["pleth"],)
    data = bytes.fromhex(version["hex"])
    assert (frames(BCI, data), versions(data)) == ([], [version["expected"]["software_version"]])


@pytest.mark.parametrize("profile", [BCI, CONTEC])
@pytest.mark.parametrize(
    ("changes", "values", "expected"),
    [
        ({"first": 0xC8, "third": 0x4F, "rate": 12}, [97, 140, 8], set()),
        ({"first": 0x8F, "third": 0x40, "rate": 127, "spo2": 127}, [None] * 3, set()),
        ({"rate": 0, "spo2": 0}, [None, None, 5], set()),
        ({"first": 0x95}, [None, None, 5], {"no_signal"}),
        ({"third": 0x10}, [None, None, 5], {"sensor_off"}),
        ({"third": 0x20}, [97, 72, 5], {"pulse_search"}),
    ],
)
def test_numbers_and_flags(profile, changes, values, expected):
    (frame,) = frames(profile, five_bytes(**changes) * 3)
    assert (list(numbers(frame).values()), conditions(frame)) == (values, expected)


def test_the_same_bytes_differ_between_makers():
    data = five_bytes(first=0xA5, wave=0) * 2
    (contec,), (berry,) = frames(CONTEC, data), frames(BCI, data)
    assert (numbers(contec)["spo2"], contec.extras) == (97, ("spo2_dropping",))
    assert (numbers(berry)["spo2"], conditions(berry)) == (None, {"sensor_disconnected"})
    assert (pleth(decode(CONTEC, data)), pleth(decode(BCI, data))) == ([0, 0], [None, None])


def test_version_replies_are_neither_values_nor_samples():
    good = five_bytes() * 10
    data = good + VERSION + b"\xfeV1.0" * 2 + good
    assert (frames(BCI, data), damage(BCI, data)) == (frames(BCI, good * 2), [])
    assert (pleth(decode(BCI, data)), versions(data)) == ([40] * 20, ["V2.10.03.04"])


def test_a_damaged_version_is_not_reported():
    assert versions(VERSION[5:]) == versions(VERSION[:7] + VERSION[8:]) == []
