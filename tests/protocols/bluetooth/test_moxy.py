import pytest

from gateway.model._reports import Damage
from tests.protocols.bluetooth.support import exact, notify
from tests.support import wire

(SENSOR_DATA,) = wire.PROFILES.get("moxy").bluetooth.notify


@pytest.mark.parametrize(
    ("digits", "rso2", "index"),
    [
        ("0100 8f02 9002 e204 00", 65.5, 12.5),
        ("0100 0000 9002 e204", 0, 12.5),
        ("0100 e803 9002 a00f 01", 100, 40),
        ("0100 e903 9002 e204 00", None, 12.5),
        ("0100 8f02 ffff a10f 00", 65.5, None),
    ],
)
def test_values_and_their_ranges(digits, rso2, index):
    (frame,) = notify("moxy", SENSOR_DATA, digits)
    assert exact(frame) == {"rso2": (rso2, 1), "hemoglobin_index": (index, 2)}


def test_a_short_value_gives_nothing():
    assert [report.reason for report in notify("moxy", "", "0100 8f02 9002 e2")] == [
        Damage.MALFORMED
    ]


def test_a_value_whose_counter_stands_still_is_not_new():
    decoder = wire.decoder("moxy")
    values = [bytes.fromhex(f"{counter:02x}00 8f02 8f02 e204 00") for counter in (1, 1, 2)]
    assert [len(decoder.notify("", value)) for value in values] == [1, 0, 1]
