"""Unbroken windows of a pleth, or of red and infrared light in step."""

from array import array
from dataclasses import dataclass, field

import numpy as np

from gateway.core.checks._base import with_nan
from gateway.core.checks._continuity import Continuity, Piece
from gateway.model._events import Quality, Waveform
from gateway.signals._filters import Signal

_IN_STEP_MS = 100
_MAX_WINDOWS_AHEAD = 4  # of one light, while the other is silent


@dataclass(slots=True)
class Window:
    end_ms: int
    samples: dict[str, Signal]
    flags: set[str]  # of any block in it


@dataclass(slots=True)
class _Track:
    continuity: Continuity = field(default_factory=Continuity)
    start_ms: float = 0
    samples: "array[float]" = field(default_factory=lambda: array("d"))  # NaN where missing
    flagged: list[tuple[int, int, tuple[str, ...]]] = field(default_factory=list)  # from, to

    def extend(self, waveform: Waveform) -> None:
        start = len(self.samples)
        try:
            self.samples += array("d", waveform.samples)  # type: ignore[arg-type]
        except TypeError:
            self.samples.extend(with_nan(waveform.samples))
        if waveform.flags and waveform.samples:
            self.flagged.append((start, len(self.samples), waveform.flags))

    def drop(self, count: int | None = None) -> None:
        count = len(self.samples) if count is None else min(count, len(self.samples))
        del self.samples[:count]
        self.flagged = [(a - count, b - count, flags) for a, b, flags in self.flagged if b > count]


class Windows:
    def __init__(self, traces: tuple[str, ...], rate_hz: float, size: int, overlap: int) -> None:
        """The second window of a stream begins with the last `overlap` samples of the first."""
        self._tracks = {name: _Track() for name in traces}
        self._sample_ms = 1000 / rate_hz
        self._size = size
        self._overlap = self._next_overlap = overlap
        self._in_step = False

    def add(self, start_ms: int, waveform: Waveform, now_s: float) -> list[Window]:
        track, windows = self._tracks[waveform.trace.metric], []
        for piece in track.continuity.add(start_ms, waveform, now_s):
            self._extend(track, piece)
            while len(track.samples) >= self._size and self._all_are_full():
                beyond_ms = (len(track.samples) - self._size) * self._sample_ms
                windows.append(self._cut(piece.end_ms - round(beyond_ms)))
        return windows

    def clear(self) -> None:
        for track in self._tracks.values():
            track.continuity.release()
            track.drop()
        self._in_step, self._next_overlap = False, self._overlap

    def _all_are_full(self) -> bool:
        return all(len(each.samples) >= self._size for each in self._tracks.values())

    def _extend(self, track: _Track, piece: Piece) -> None:
        waveform = piece.waveform
        invalid = waveform.quality is Quality.INVALID
        if invalid or piece.lost_s or len(track.samples) > _MAX_WINDOWS_AHEAD * self._size:
            track.drop()
            self._in_step, self._next_overlap = False, self._overlap
        if invalid:
            return
        if not track.samples:
            track.start_ms = piece.start_ms
        track.extend(waveform)
        if not self._in_step:
            self._align()

    def _align(self) -> None:
        """By time, once. From then on they are counted, which jitter cannot upset."""
        tracks = self._tracks.values()
        if not all(track.samples for track in tracks):
            return
        latest_ms = max(track.start_ms for track in tracks)
        for track in tracks:
            if (early_ms := latest_ms - track.start_ms) > _IN_STEP_MS:
                track.drop(round(early_ms / self._sample_ms))
                track.start_ms = latest_ms
        self._in_step = all(track.samples for track in tracks)

    def _cut(self, end_ms: int) -> Window:
        window = Window(end_ms, {}, set())
        overlap, self._next_overlap = self._next_overlap, 0
        for name, track in self._tracks.items():
            window.samples[name] = np.frombuffer(track.samples[: self._size])
            window.flags.update(*(flags for start, _, flags in track.flagged if start < self._size))
            track.drop(self._size - overlap)
            track.start_ms = end_ms - overlap * self._sample_ms
        return window
