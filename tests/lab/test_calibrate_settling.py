"""Which values of a live oximeter become readings: a Rad-8's lines, a second apart."""

import pytest

from gateway.lab.calibration._quantities import PULSE_RATE, SPO2
from gateway.lab.calibration._settling import Settling
from gateway.model._metrics import Module
from gateway.model._reports import Age, Frame, Value
from tests.support import wire
from tests.support.bedside import Bedside

LOW_PERFUSION, SENSOR_OFF = "000804", "000820"


class Bench:
    def __init__(self, quantity=SPO2):
        self.bed = Bedside()
        self.settling = Settling(quantity, settle_s=20, period_s=1)
        self.seconds = 0

    def show(self, values, **line):
        """The readings, as soon as there are any."""
        for value in values:
            self.seconds += 1
            data = wire.masimo(f"{value:03d}", second=self.seconds, **line)
            if settled := self.hear(self.bed.send(data)):
                return settled.readings
        return None

    def hear(self, groups):
        return next(filter(None, map(self.settling.observe, groups)), None)

    @property
    def trouble(self):
        return self.settling.trouble(self.bed.now.wall_ms).en


def test_the_values_of_the_wait_are_not_taken():
    bench = Bench()
    assert bench.show([95] * 19 + [90] * 30) is None
    assert bench.show([90]) == [90] * 6


def test_a_pulse_rate_has_three_readings():
    assert Bench(PULSE_RATE).show([95] * 60, bpm="030") == [30] * 3


def test_scatter_is_kept():
    readings = Bench().show([88, 92] * 30)
    assert set(readings) == {88, 92}


def test_a_value_outside_the_declared_range_or_in_alarm_is_a_reading():
    assert Bench().show([65] * 60, alarm="0012") == [65] * 6


def test_a_slow_oximeter_is_waited_for():
    bench = Bench()
    assert bench.show([95] * 25 + [95 - second // 6 for second in range(90)]) is None
    assert bench.trouble == "the value is still moving"
    assert bench.show([80] * 40) == [80] * 6


def test_a_simulator_that_is_stepped_too_soon_gives_no_mixture():
    for before in range(30, 51, 2):
        readings = Bench().show([95] * before + [94, 93, 92, 91] + [90] * 60)
        assert readings in ([95] * 6, [90] * 6)


@pytest.mark.parametrize("status", [LOW_PERFUSION, SENSOR_OFF])
def test_a_value_that_the_oximeter_doubts_is_never_taken(status):
    bench = Bench()
    assert bench.show([90] * 120, exc=status) is None
    assert "no good value" in bench.trouble


@pytest.mark.parametrize("upset", ["doubt", "silence", "link", "clock"])
def test_the_wait_starts_again_after_an_upset(upset):
    bench = Bench()
    bed = bench.bed
    assert bench.show([90] * 48) is None
    if upset == "doubt":
        assert bench.show([90], exc=LOW_PERFUSION) is None
    elif upset == "silence":
        assert bench.hear(bed.wait(6)) is None
        assert bench.trouble == "no values are arriving"
    elif upset == "link":
        assert bench.hear(bed.disconnect() + bed.connect()) is None
    else:
        bed.now = bed.now.plus(-10)
    assert bench.show([90] * 48) is None
    assert bench.show([90] * 5) == [90] * 6


def test_a_backlog_is_not_live():
    bench = Bench()
    backlog = b"".join(wire.masimo("090", second=second) for second in range(200))
    assert bench.hear(bench.bed.send(backlog)) is None


def test_values_from_the_oximeters_memory_are_not_live():
    bench = Bench()
    for _ in range(60):
        frame = Frame(Module.OXIMETER, (Value("spo2", 90),), age=Age.UNKNOWN)
        assert bench.hear(bench.bed.send(frame)) is None
    assert bench.trouble == "the values are not a live stream"
