"""Gathers waveform samples into blocks of one second."""

from collections.abc import Sequence

from gateway.core._judging import signal_verdict
from gateway.model._events import Quality, Waveform
from gateway.model._reports import Samples, Trace

# Within this, a block follows on from the last, so that jitter on the link leaves no seams.
_MAX_DRIFT_MS = 500

Block = tuple[int, Waveform]  # with the time of its first sample


def waveform_of(
    trace: Trace, counts: Sequence[float | None], conditions: frozenset[str], flags: tuple[str, ...]
) -> Waveform:
    if not (conditions or flags):
        return Waveform(trace, tuple(counts))
    quality, reasons = signal_verdict(conditions)
    samples = (None,) * len(counts) if quality is Quality.INVALID else tuple(counts)
    return Waveform(trace, samples, quality, tuple(sorted({*reasons, *flags})))


class BlockBuilder:
    def __init__(
        self, trace: Trace, rate_hz: float, flags: tuple[str, ...], first_s: float = 1.0
    ) -> None:
        self._trace = trace
        self._rate_hz = rate_hz
        self._block_length = max(1, int(rate_hz))
        self._next_length = max(1, int(rate_hz * first_s))
        self._flags = flags
        self._counts: list[float | None] = []
        self._conditions: frozenset[str] = frozenset()
        self._invalid = False
        self._start_ms: float | None = None

    def add(self, samples: Samples, arrived_ms: int) -> list[Block]:
        rate = self._rate_hz
        blocks: list[Block] = []
        conditions = samples.conditions
        invalid = bool(conditions) and signal_verdict(conditions)[0] is Quality.INVALID
        if invalid != self._invalid:  # a block is wholly valid or wholly invalid
            blocks += self._cut(len(self._counts))
            self._invalid = invalid
        implied_ms = arrived_ms - (len(self._counts) + len(samples.counts)) * 1000 / rate
        if self._start_ms is None or abs(implied_ms - self._start_ms) > _MAX_DRIFT_MS:
            blocks += self._cut(len(self._counts))
            self._start_ms = arrived_ms - len(samples.counts) * 1000 / rate
        self._counts += samples.counts
        if conditions:
            self._conditions |= conditions
        while len(self._counts) >= self._next_length:
            blocks += self._cut(self._next_length)
            self._next_length = self._block_length
            self._conditions = conditions if self._counts else frozenset()
        return blocks

    def close(self) -> list[Block]:
        """Samples were lost or have stopped: the next one starts a new block."""
        blocks = self._cut(len(self._counts))
        self._start_ms = None
        return blocks

    def _cut(self, length: int) -> list[Block]:
        if not length or self._start_ms is None:
            return []
        waveform = waveform_of(self._trace, self._counts[:length], self._conditions, self._flags)
        block = (round(self._start_ms), waveform)
        del self._counts[:length]
        self._conditions = frozenset()
        self._start_ms += length * 1000 / self._rate_hz
        return [block]
