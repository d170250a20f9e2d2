"""Which of a live oximeter's values become readings: only those amid a steady run of good ones.

After the wait, the latest values are cut into three stretches. If their means agree, the readings
come from the middle one, so each has steady values before and after it. Only means are compared:
to choose values for their small scatter would flatter the repeatability.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from gateway.core._ages import DELAYED, STORED, UNKNOWN_AGE
from gateway.lab._limits import at_most
from gateway.lab.calibration._quantities import HELD, Quantity
from gateway.lab.report._words import Phrase
from gateway.model._device import Source
from gateway.model._events import Group, LinkChange, Quality, Reading

_STRETCHES = 3
_DRIFT = 0.5  # in the quantity's unit up to 100, and as a percentage above
_SILENCE_S = 5.0
_NOT_LIVE = frozenset({STORED, DELAYED, UNKNOWN_AGE})
_AT_A_STOP = frozenset({"range_limit", "pulse_above_range", "pulse_below_range"})

_SILENT = Phrase("no values are arriving", "未收到数据")
_LINK = Phrase("the link was interrupted", "连接中断")
_DOUBTED = Phrase("the oximeter gives no good value ({flags})", "血氧仪未给出有效值（{flags}）")
_OLD = Phrase("the values are not a live stream", "数据不是实时连续数据")
_MOVING = Phrase("the value is still moving", "示值仍在变化")
_SHORT = Phrase("good values have not lasted long enough", "有效值的持续时间不足")


@dataclass(frozen=True, slots=True)
class Sample:
    time_ms: int
    value: float
    held: float | None  # the other quantity, if it was good


@dataclass(frozen=True, slots=True)
class Settled:
    readings: Sequence[float]
    held: float | None
    time_ms: int  # of the last reading
    source: Source


class Settling:
    """For one point, from when the operator has set it."""

    def __init__(self, quantity: Quantity, settle_s: float, period_s: float) -> None:
        self._quantity = quantity
        self._settle_ms = settle_s * 1000
        self._silence_ms = max(_SILENCE_S, 2.5 * period_s) * 1000
        self._run: list[Sample] = []
        self._trouble = _SILENT

    def shown(self, now_ms: int) -> float | None:
        """The latest value, while good ones keep coming."""
        is_recent = self._run and now_ms - self._run[-1].time_ms <= self._silence_ms
        return self._run[-1].value if is_recent else None

    def trouble(self, now_ms: int) -> Phrase:
        """Why there are no readings yet."""
        return _SILENT if self._run and self.shown(now_ms) is None else self._trouble

    def observe(self, group: Group) -> Settled | None:
        if isinstance(group.events[0], LinkChange):
            self._start_again(_LINK)
        found = {each.metric: each for each in group.events if isinstance(each, Reading)}
        if group.derivation or not (reading := found.get(self._quantity.name)):
            return None
        if (value := _good(reading)) is None:
            self._start_again(_DOUBTED.format(flags=", ".join(reading.flags)))
        elif group.hold or group.urgent or not _NOT_LIVE.isdisjoint(reading.flags):
            self._start_again(_OLD)
        else:
            if self._run and not 0 <= group.time_ms - self._run[-1].time_ms <= self._silence_ms:
                self._run.clear()
            held = found.get(HELD[self._quantity][0].name)
            self._run.append(Sample(group.time_ms, value, _good(held) if held else None))
            return self._settled(group.source)
        return None

    def _start_again(self, trouble: Phrase) -> None:
        self._run.clear()
        self._trouble = trouble

    def _settled(self, source: Source) -> Settled | None:
        self._trouble = _SHORT
        if not (stretches := self._stretches()):
            return None
        means = [fmean(each.value for each in stretch) for stretch in stretches]
        if not at_most(max(means) - min(means), _DRIFT * max(1, means[0] / 100)):
            self._trouble = _MOVING
            return None
        middle, count = stretches[1], self._quantity.readings
        taken = [middle[index * len(middle) // count] for index in range(count)]
        held = [each.held for each in middle if each.held is not None]
        return Settled(
            [each.value for each in taken], fmean(held) if held else None, taken[-1].time_ms, source
        )

    def _stretches(self) -> list[list[Sample]] | None:
        """Each has a value for every reading, and lasts half as long as the wait."""
        run, end = self._run, len(self._run)
        stretches: list[list[Sample]] = []
        for _ in range(_STRETCHES):
            start = end - self._quantity.readings
            while start > 0 and run[end - 1].time_ms - run[start - 1].time_ms < self._settle_ms / 2:
                start -= 1
            if start <= 0:
                return None
            stretches.insert(0, run[start:end])
            end = start
        return stretches if run[end].time_ms - run[0].time_ms >= self._settle_ms else None


def _good(reading: Reading) -> float | None:
    is_good = reading.quality is Quality.GOOD and _AT_A_STOP.isdisjoint(reading.flags)
    return reading.value if is_good else None
