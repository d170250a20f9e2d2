"""Gathers waveform samples into blocks of one second."""

from gateway.core._judging import signal_verdict
from gateway.model._events import Quality, Waveform
from gateway.model._reports import Samples, Trace

# Within this, a block follows on from the last, so that jitter on the link leaves no seams.
_MAX_DRIFT_MS = 500

Block = tuple[int, Waveform]  # with the time of its first sample


class BlockBuilder:
    def __init__(self, trace: Trace, flags: tuple[str, ...]) -> None:
        self._trace = trace
        self._flags = flags
        self._counts: list[int] = []
        self._conditions: set[str] = set()
        self._invalid = False
        self._start_ms: float | None = None

    def add(self, samples: Samples, arrived_ms: int) -> list[Block]:
        rate = self._trace.rate_hz
        blocks: list[Block] = []
        invalid = signal_verdict(samples.conditions)[0] is Quality.INVALID
        if invalid != self._invalid:  # a block is wholly valid or wholly invalid
            blocks += self._cut(len(self._counts))
            self._invalid = invalid
        implied_ms = arrived_ms - (len(self._counts) + len(samples.counts)) * 1000 / rate
        if self._start_ms is None or abs(implied_ms - self._start_ms) > _MAX_DRIFT_MS:
            blocks += self._cut(len(self._counts))
            self._start_ms = arrived_ms - len(samples.counts) * 1000 / rate
        self._counts += samples.counts
        self._conditions |= samples.conditions
        while len(self._counts) >= rate:
            blocks += self._cut(rate)
            self._conditions = set(samples.conditions if self._counts else ())
        return blocks

    def close(self) -> list[Block]:
        """Samples were lost or have stopped: the next one starts a new block."""
        blocks = self._cut(len(self._counts))
        self._start_ms = None
        return blocks

    def _cut(self, length: int) -> list[Block]:
        if not length or self._start_ms is None:
            return []
        quality, flags = signal_verdict(self._conditions)
        samples = (None,) * length if self._invalid else tuple(self._counts[:length])
        waveform = Waveform(self._trace, samples, quality, tuple(sorted({*flags, *self._flags})))
        block = (round(self._start_ms), waveform)
        del self._counts[:length]
        self._conditions = set()
        self._start_ms += length * 1000 / self._trace.rate_hz
        return [block]
