"""The checks that suit one device, and what their results become."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

from gateway.core._fact_book import FactBook
from gateway.core.checks._base import Check, Derived, doubt
from gateway.core.checks._nirs_values import CHANGES, BurdenCheck, SumCheck
from gateway.model._device import DeviceSpec
from gateway.model._events import Derivation, Reading, Waveform
from gateway.model._facts import Origin
from gateway.model._metrics import Module
from gateway.model._time import Instant

# No device is expected to give these, so a receiver gets them only if it asks.
_ALWAYS_SUPPLEMENTARY = ("signal_quality", "rso2_fall", "rso2_area")
_PULSE_TRACES = (("pleth_red", "pleth_ir"), ("pleth",), ("pleth_ir",))  # the best first

log = logging.getLogger(__name__)


def _signal_checks(spec: DeviceSpec) -> Iterator[Check]:
    """Imported only when needed, since they bring in NumPy."""
    gives = spec.gives
    if traces := next((each for each in _PULSE_TRACES if gives.issuperset(each)), None):
        from gateway.core.checks._pulse import PulseCheck

        yield PulseCheck(traces, spec.recompute)
    if gives & {"cuff", "envelope_amplitude"}:
        from gateway.core.checks._blood_pressure import BloodPressureCheck

        yield BloodPressureCheck()
    if spec.recompute.lights:
        from gateway.core.checks._tissue import TissueCheck

        yield TissueCheck(spec.recompute)


class Suite:
    def __init__(self, spec: DeviceSpec, facts: FactBook) -> None:
        self._spec = spec
        self._checks: list[Check] = []
        self._methods: dict[str, Derivation | None] = {}
        self._burden: BurdenCheck | None = None  # of a saturation that the gateway computes
        self._has_failed = False
        if not spec.recompute.enabled:
            return
        self._checks += _signal_checks(spec)
        if spec.gives.issuperset(CHANGES):
            self._checks.append(SumCheck())
        if "rso2" in spec.gives:
            self._checks.append(BurdenCheck(facts, spec.recompute))
        elif spec.recompute.lights:
            self._burden = BurdenCheck(facts, spec.recompute)

    def readings(self, module: Module, readings: list[Reading], now: Instant) -> list[Derived]:
        derived = []
        for check in self._checks:
            try:
                derived += check.readings(module, readings, now)
            except Exception as error:
                self._failed(check, error)
        if self._spec.cuffs_on_limb:
            self._doubt_under_cuff(module, readings, now)
        return derived and self._sorted(derived)

    def let_pass(self, module: Module, readings: Sequence[Reading], now: Instant) -> bool:
        """Whether it has taken note of them, and has nothing to add."""
        for check in self._checks:
            if not check.lets_pass(module, readings, now):
                return False
        return not (self._spec.cuffs_on_limb and self._is_under_cuff(module, now))

    def waveform(self, start_ms: int, waveform: Waveform, now: Instant) -> list[Derived]:
        derived = []
        for check in self._checks:
            try:
                derived += check.waveform(start_ms, waveform, now)
            except Exception as error:
                self._failed(check, error)
        if not derived:
            return derived
        for each in list(derived):
            self._doubt_under_cuff(each.module, each.readings, now)
            if self._burden:
                derived += self._burden.readings(each.module, each.readings, now)
        return self._sorted(derived)

    def interrupt(self) -> None:
        for check in self._checks:
            check.interrupt()

    def restart(self) -> None:
        for check in self._checks:
            check.restart()

    def by_origin(self, missing: list[Reading]) -> list[list[Reading]]:
        """Marks as derived those that the gateway would have computed, and sets them apart."""
        groups: dict[Origin, list[Reading]] = {}
        for reading in missing:
            if reading.metric in self._spec.computed:
                last = self._methods.get(reading.metric) or Derivation("none")
                reading.origin, reading.derivation = (
                    Origin.DERIVED,
                    replace(last, reason="no_signal"),
                )
            groups.setdefault(reading.origin, []).append(reading)
        return list(groups.values())

    def finish(self) -> list[Derived]:
        derived = []
        for check in self._checks:
            try:
                derived += check.finish()
            except Exception as error:
                self._failed(check, error)
        return self._sorted(derived)

    def _failed(self, check: Check, error: Exception) -> None:
        """Advice must never cost a device's numbers, or another bed."""
        if not self._has_failed:
            device, cause = self._spec.source.device, type(error).__name__
            log.error("%s: recomputing failed with %s; please report it", device, cause)
        self._has_failed = True
        check.interrupt()

    def _is_under_cuff(self, module: Module, now: Instant) -> bool:
        cuffs = self._spec.cuffs_on_limb if module is Module.OXIMETER else ()
        return any(now.monotonic_s <= cuff.disturbs_until_s for cuff in cuffs)

    def _doubt_under_cuff(self, module: Module, readings: list[Reading], now: Instant) -> None:
        if self._is_under_cuff(module, now):
            for reading in readings:
                doubt(reading, "cuff_inflated")

    def _sorted(self, results: list[Derived]) -> list[Derived]:
        """Those that stand beside a value of the device's go apart from those that stand alone."""
        parts = []
        for result in results:
            alone, beside = [], []
            if self._spec.source.demo:
                result.flag("demo")
            for reading in result.readings:
                assert reading.derivation
                if reading.metric in self._spec.gives or reading.metric in _ALWAYS_SUPPLEMENTARY:
                    how = reading.derivation
                    reading.derivation = Derivation(how.method, how.parameters, True, how.reason)
                    beside.append(reading)
                else:
                    alone.append(reading)
            self._methods.update((each.metric, each.derivation) for each in alone)
            parts += [Derived(result.time_ms, result.module, alone, True)] if alone else []
            parts += [Derived(result.time_ms, result.module, beside)] if beside else []
        return parts
