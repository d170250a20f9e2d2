import pytest

from gateway.model._reports import Samples
from gateway.simulation._scenarios import motion, sensor_off, steady
from gateway.simulation._simulator import SimulatedDevice
from tests.protocols.ieee11073 import mder as m
from tests.support import wire
from tests.support.conversation import converse


def test_it_asks_to_associate_until_it_is_answered_and_again_after_an_abort():
    device = SimulatedDevice(wire.PROFILES.get(m.PROFILE), steady, m.NOON)
    request = m.aarq(0x4000, "0200000000000001")
    assert [device.transmit(s) for s in (0, 9, 10)] == [request, b"", request]
    configuration = b"".join(device.answer(bytes([byte]), 10) for byte in m.aare(3))
    assert configuration[18:20] == m.u16(0x0D1C)
    assert device.answer(m.verdict(1), 10) + device.transmit(11) == b""
    assert device.answer(m.verdict(0), 11)[18:20] == m.u16(0x0D1D)
    assert device.answer(m.abrt(), 30) + device.transmit(30) == request
    assert device.answer(m.RLRQ, 30) == m.RLRE


@pytest.mark.parametrize(
    ("profile", "scenario", "condition"),
    [
        ("ieee-11073-oximeter", sensor_off, "sensor_off"),
        ("ieee-11073-oximeter", motion, "interference"),
        ("ieee-11073-blood-pressure", sensor_off, "cuff_loose"),
        ("ieee-11073-blood-pressure", motion, "motion"),
    ],
)
def test_it_shows_trouble(profile, scenario, condition):
    run = converse(profile, lambda _: scenario(20), 3)
    assert {frozenset(wire.conditions(frame)) for frame in run.frames} == {frozenset([condition])}
    assert bool(m.only(Samples, run.reports)) == ("oximeter" in profile)
    assert m.facts(run.reports)["serial_number"] == "0000000001"
