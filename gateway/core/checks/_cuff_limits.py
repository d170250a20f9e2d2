"""A cuff's pressure against the safety limits of YY 0670, 4.4.1.1."""

import math
from dataclasses import dataclass

from gateway.core._fact_book import FactBook
from gateway.core.checks._base import Check, Derived
from gateway.model._device import Cuff
from gateway.model._events import Reading, Waveform
from gateway.model._metrics import BLOOD_PRESSURES, Module
from gateway.model._time import Instant


@dataclass(frozen=True, slots=True)
class Limits:
    peak_mmhg: float
    inflated_above_mmhg: float
    inflated_for_s: float


ADULT, NEONATE = Limits(300, 15, 180), Limits(150, 5, 90)

_SILENCE_S = 10.0  # a longer gap may hide a deflation, so the time is counted afresh
_RECOVERY_S = 10.0  # for the pulse to return, and an oximeter's average to be rid of its absence


def limits_for(facts: FactBook) -> Limits:
    category = (facts.text("patient_category") or "").lower()
    return NEONATE if category.startswith("neo") else ADULT


class CuffLimitCheck(Check):
    def __init__(self, facts: FactBook, cuff: Cuff, conditions: frozenset[str]) -> None:
        """A breach stands, through silence and restarts, until the cuff is seen to be empty."""
        self._facts = facts
        self._cuff = cuff
        self.conditions = conditions
        self._since_s = math.inf
        self._seen_s = -math.inf

    def readings(self, module: Module, readings: list[Reading], now: Instant) -> list[Derived]:
        for reading in readings:
            if reading.metric == "cuff_pressure" and reading.value is not None:
                self._observe(reading.value, reading.value, now.monotonic_s)
            elif reading.metric in BLOOD_PRESSURES:  # the measurement is over
                self._empty()
        return []

    def waveform(self, start_ms: int, waveform: Waveform, now: Instant) -> list[Derived]:
        if waveform.trace.metric == "cuff":
            pressures = [each for each in waveform.samples if each is not None]
            if pressures:
                self._observe(min(pressures), max(pressures), now.monotonic_s)
        return []

    def _observe(self, lowest: float, highest: float, now_s: float) -> None:
        limits = limits_for(self._facts)
        if lowest <= limits.inflated_above_mmhg:
            self._empty()
        if highest <= limits.inflated_above_mmhg:
            return
        if now_s - self._seen_s > _SILENCE_S:
            self._since_s = now_s
        self._since_s, self._seen_s = min(self._since_s, now_s), now_s
        self._cuff.disturbs_until_s = now_s + _RECOVERY_S
        if highest > limits.peak_mmhg:
            self.conditions |= {"cuff_pressure_limit"}
        if now_s - self._since_s > limits.inflated_for_s:
            self.conditions |= {"cuff_time_limit"}

    def _empty(self) -> None:
        self.conditions, self._since_s = frozenset(), math.inf
