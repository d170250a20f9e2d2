"""Bytes to lines, knowing which lines may have been cut."""

from gateway.model._reports import Damage, Report
from gateway.protocols._base import Decoder
from gateway.protocols.text._layout import Layout
from gateway.protocols.text._reader import LineReader

_BRISK_PERIOD_S = 2.0  # a device this fast is never silent for long unless something broke
_QUIET_START_S = 1.0
_MAX_WAITING_BYTES = 8192


class TextDecoder(Decoder):
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._brisk = bool(layout.period_s and layout.period_s <= _BRISK_PERIOD_S)
        self._reset()

    def _reset(self) -> None:
        self._reader = LineReader(self._layout)
        self._buffer = b""  # its line ends are all LF
        self._after_cr = False
        self._overflow = 0
        self._line_number = 0
        self._has_start = False
        self._awaited_lines = 1
        self._first_tick_s: float | None = None

    def start(self) -> list[Report]:
        self._reset()
        return []

    def tick(self, now_s: float) -> list[Report]:
        """A line that comes after a silent start is whole. It may be a spot check's only one."""
        if self._first_tick_s is None:
            self._first_tick_s = now_s
        silent = not (self._buffer or self._line_number or self._overflow)
        if silent and not self._brisk and now_s - self._first_tick_s >= _QUIET_START_S:
            self._has_start = True
        return []

    def feed(self, data: bytes) -> list[Report]:
        if not data:
            return []
        if self._after_cr:
            data = data.removeprefix(b"\n")
        self._after_cr = data.endswith(b"\r")
        self._buffer += data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        waiting = len(self._buffer) < _MAX_WAITING_BYTES
        if waiting and self._buffer.count(b"\n") < self._awaited_lines:
            return []
        return self._take_lines()

    def pause(self) -> list[Report]:
        return self._take_lines() + self._reader.recording.drain()

    def flush(self) -> list[Report]:
        reports = self._take_lines()
        rest, self._buffer = self._buffer, b""
        cut = bool(rest.strip() or self._overflow)
        if cut:
            reports += self._line(rest, has_end=False)
        self._has_start = self._has_start and not (cut or self._brisk)
        self._reader.recording.interrupt()
        reports += self._reader.recording.drain()
        return reports + self._reader.doubt_blank() + self._reader.end_preamble()

    def _take_lines(self) -> list[Report]:
        end = self._buffer.rfind(b"\n") + 1
        lines, self._buffer = self._buffer[:end], self._buffer[end:]
        reports = self._in_bulk(lines)
        if reports is None:
            reports = []
            for line in lines.split(b"\n")[:-1]:
                reports += self._line(line, has_end=True)
        if len(self._buffer) > self._layout.max_line_bytes:
            self._overflow += len(self._buffer)
            self._buffer = b""
        traces = self._reader.recording.traces
        self._awaited_lines = traces.room if traces and self._reader.bulk else 1
        return reports

    def _in_bulk(self, lines: bytes) -> list[Report] | None:
        bulk, recording = self._reader.bulk, self._reader.recording
        if not (bulk and self._has_start and not self._overflow and recording.is_steady):
            return None
        if not (counts := bulk.read(lines, recording.next_sample_numbers)):
            return None
        self._line_number += len(counts[0])
        return recording.add_samples(counts)

    def _line(self, line: bytes, has_end: bool) -> list[Report]:
        size, self._overflow = len(line) + self._overflow, 0
        has_start, self._has_start = self._has_start, True
        self._line_number += 1
        if size > self._layout.max_line_bytes:
            cause = "it is longer than text.max_line_bytes"
            return self._reader.discard(Damage.NO_SYNC, size, self._line_number, cause)
        try:
            text = line.decode()  # whatever the device wrote, an editor may have saved it again
        except UnicodeDecodeError:
            text = line.decode(self._layout.encoding, "replace")
        return self._reader.read(text, self._line_number, has_start, has_end)
