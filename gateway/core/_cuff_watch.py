"""A cuff's pressure against the safety limits of YY 0670, 4.4.1.1.

It takes the numbers as they were sent: a pressure too high to chart, or one beside the device's
own fault, is the very one to raise an alarm for.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from gateway.core._fact_book import FactBook
from gateway.core._judging import is_result
from gateway.model._conditions import CUFF_LIMITS
from gateway.model._device import DeviceSpec
from gateway.model._reports import Frame, Samples


@dataclass(frozen=True, slots=True)
class _Limits:
    peak_mmhg: float
    inflated_above_mmhg: float
    inflated_for_s: float


_ADULT, _NEONATE = _Limits(300, 15, 180), _Limits(150, 5, 90)

_SILENCE_S = 10.0  # a longer gap may hide a deflation, so the time is counted afresh
_RECOVERY_S = 10.0  # for the pulse to return, and an oximeter's average to be rid of its absence
_STREAMING_S = 2.0
_NO_PRESSURE = frozenset({"test_data", "device_invalid"})


class CuffWatch:
    def __init__(self, spec: DeviceSpec, facts: FactBook, open_alarms: Iterable[str]) -> None:
        """A breach stands, through silence and restarts, until the cuff is seen to be empty."""
        self._spec = spec
        self._facts = facts
        self.breaches = CUFF_LIMITS.intersection(open_alarms if spec.streams_cuff_pressure else ())
        self._since_s = math.inf
        self._seen_s = -math.inf
        self._sampled_s = -math.inf

    def frame(self, frame: Frame, now_s: float) -> None:
        pressures = [
            each.number
            for each in frame.values
            if each.metric == "cuff_pressure"
            and each.number is not None
            and _NO_PRESSURE.isdisjoint({*each.conditions, *(name for name, _ in frame.status)})
        ]
        if pressures:
            self._observe(pressures, now_s)
        elif is_result(frame) and now_s - self._sampled_s > _STREAMING_S:
            self._empty()  # the measurement is over, and nothing shows the cuff still inflated

    def samples(self, samples: Samples, now_s: float) -> None:
        if samples.trace.metric != "cuff" or not _NO_PRESSURE.isdisjoint(samples.conditions):
            return
        if pressures := [each for each in samples.counts if each is not None]:
            self._sampled_s = now_s
            self._observe(pressures, now_s)

    def _limits(self) -> _Limits:
        """The site's word counts too, since a device left in adult mode is the danger."""
        stated = self._spec.facts.get(("patient_category", None))
        categories = (self._facts.value("patient_category"), stated and stated.value)
        is_neonate = any(str(each).lower().startswith("neo") for each in categories)
        return _NEONATE if is_neonate else _ADULT

    def _observe(self, pressures: list[float], now_s: float) -> None:
        limits, highest = self._limits(), max(pressures)
        if min(pressures) <= limits.inflated_above_mmhg:
            self._empty()
        if highest <= limits.inflated_above_mmhg:
            return
        if now_s - self._seen_s > _SILENCE_S:
            self._since_s = now_s
        self._since_s, self._seen_s = min(self._since_s, now_s), now_s
        self._spec.cuff.disturbs_until_s = now_s + _RECOVERY_S
        if highest > limits.peak_mmhg:
            self.breaches |= {"cuff_pressure_limit"}
        if now_s - self._since_s > limits.inflated_for_s:
            self.breaches |= {"cuff_time_limit"}

    def _empty(self) -> None:
        self.breaches, self._since_s = frozenset(), math.inf
