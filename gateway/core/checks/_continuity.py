"""Whether one waveform's blocks follow on from each other.

A block's time jumps when samples are lost, but also after a burst, after a stall, and whenever a
slow device clock has drifted far enough. Only a loss leaves the count of samples behind for good,
so the blocks after a jump wait until they have caught up or cannot.
"""

from collections import deque
from typing import NamedTuple

from gateway.model._events import Waveform

_MAX_GAP_S = 0.5  # as for the blocks themselves
_CATCH_UP_S = 1.0
_RECENT_BLOCKS = 3


class Piece(NamedTuple):
    start_ms: int
    waveform: Waveform
    lost_s: float = 0.0  # just before it

    @property
    def end_ms(self) -> int:
        return self.start_ms + self.waveform.duration_ms


class Continuity:
    def __init__(self) -> None:
        self._end_ms: int | None = None
        self._sampled_s = 0.0
        self._lags_s: deque[float] = deque(maxlen=_RECENT_BLOCKS)  # of the count, behind the clock
        self._waiting: list[Piece] = []
        self._usual_lag_s = 0.0
        self._give_up_at_s = 0.0

    def add(self, start_ms: int, waveform: Waveform, now_s: float) -> list[Piece]:
        """The blocks whose place is now known, in order."""
        assert waveform.trace.rate_hz
        gap_s = 0 if self._end_ms is None else (start_ms - self._end_ms) / 1000
        jumped = gap_s > _MAX_GAP_S
        piece = Piece(start_ms, waveform, gap_s if jumped else 0)
        known = self.release() if jumped or now_s > self._give_up_at_s else []
        if jumped:
            self._usual_lag_s, self._give_up_at_s = min(self._lags_s), now_s + _CATCH_UP_S
            self._lags_s.clear()
        self._end_ms = piece.end_ms
        self._sampled_s += len(waveform.samples) / waveform.trace.rate_hz
        self._lags_s.append(now_s - self._sampled_s)
        if not jumped and not self._waiting:
            return [*known, piece]
        self._waiting.append(piece)
        if self._lags_s[-1] - self._usual_lag_s <= _MAX_GAP_S:
            known += [each._replace(lost_s=0) for each in self.release()]
        return known

    def release(self) -> list[Piece]:
        """Whatever is waiting, as coming after a loss."""
        pieces, self._waiting = self._waiting, []
        return pieces
