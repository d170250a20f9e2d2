"""Streams that repeat their numbers with every pleth sample, and have no checksum.

The repetition stands in for one: numbers count only when two packets in a row agree on them and
on the flags. They are reported once a second, and at once when they or the flags change. Every
sample is reported, with its own packet's flags.
"""

import re
from abc import abstractmethod
from dataclasses import dataclass

from gateway.model._conditions import CONDITIONS, Effect
from gateway.model._metrics import Module
from gateway.model._reports import Frame, Report, Samples, Trace, Value
from gateway.protocols._binary import BinaryDecoder

_BATCHES_PER_S = 5  # a serial port may deliver each packet alone
_MAX_PASTED_PACKETS = 256


@dataclass(frozen=True, slots=True)
class Display:
    """What two packets must agree on."""

    spo2: int | None
    pulse_rate: int | None
    conditions: frozenset[str]
    extras: tuple[str, ...]

    @classmethod
    def of(cls, spo2: int, rate: int, conditions: set[str], *extras: str) -> "Display":
        voided = any(CONDITIONS[name].effect is Effect.VOID for name in conditions)
        return cls(
            spo2 if 0 < spo2 <= 100 and not voided else None,
            rate if 0 < rate < 255 and not voided else None,
            frozenset(conditions),
            extras,
        )


class Framing:
    """`live`, `other` and `start` are patterns: of the two kinds of packet, and of a first byte."""

    def __init__(
        self, rate_hz: int, mask: bytes, live: bytes, start: bytes, other: bytes = b"(?!)"
    ) -> None:
        self.rate_hz = rate_hz
        self.mask = mask  # the bits of a live packet that make its Display
        self.size = len(mask)
        packets = b"(?:((?:%s){1,%d})|%s)" % (live, rate_hz * 2, other)
        # Only what follows a packet shows that it was not too long.
        self.followed = re.compile(b"%s(?=%s)" % (packets, start))
        self.followed_or_last = re.compile(rb"%s(?=%s|\Z)" % (packets, start))
        self.repeats = re.compile(rb"(.{%d})\1*" % self.size, re.DOTALL)


class RepeatingDecoder(BinaryDecoder):
    framing: Framing
    trace: Trace

    def __init__(self) -> None:
        super().__init__()
        self._on_a_link = False
        self._begin()

    @abstractmethod
    def display(self, packet: bytes) -> Display: ...

    @abstractmethod
    def pleth(self, packets: bytes) -> tuple[int | None, ...]: ...

    @abstractmethod
    def lesser_values(self, before: bytes, packet: bytes) -> list[Value]:
        """Those beside SpO2 and pulse rate, each missing unless both packets agree on it."""

    def other(self, packet: bytes) -> list[Report]:
        """A packet that is not live data."""
        return []

    def start(self) -> list[Report]:
        self._on_a_link = True
        self._begin()
        return []

    def scan(self, data: bytes, reports: list[Report], ended: bool) -> int:
        framing = self.framing
        if len(data) * _BATCHES_PER_S < framing.size * framing.rate_hz:
            return 0
        return self._read(data, reports, framing.followed)

    def pause(self) -> list[Report]:
        reports: list[Report] = []
        data = self._buffer
        self._buffer = data[self._read(data, reports, self.framing.followed_or_last) :]
        return reports

    def flush(self) -> list[Report]:
        reports = self.pause()
        if self._pasted and not self._skipped:  # a cut last packet spoils none before it
            reports += [self._frame(self.display(each), each, each) for each in self._pasted]
        reports += super().flush()
        self._begin()
        return reports

    def _begin(self) -> None:
        self._key = self._packet = b""  # of the last packet; no key after damage
        self._display: Display | None = None
        self._reported: Display | None = None
        self._due_in = 0  # packets
        # Flawless packets in a short file, no two alike, are examples rather than a stream.
        self._pasted: list[bytes] | None = None if self._on_a_link else []

    def report_skipped(self) -> list[Report]:
        if self._skipped:
            self._key, self._pasted = b"", None
            self._due_in -= self._skipped // self.framing.size
        return super().report_skipped()

    def _read(self, data: bytes, reports: list[Report], packets: re.Pattern[bytes]) -> int:
        at = 0
        while found := packets.search(data, at):
            self._skipped += found.start() - at
            if self._skipped:
                reports += self.report_skipped()
            if found[1]:
                self._take(found[1], reports)
            else:
                reports += self.other(found[0])
            at = found.end()
        kept = max(at, len(data) - self.framing.size)
        self._skipped += kept - at
        return kept

    def _take(self, packets: bytes, reports: list[Report]) -> None:
        framing = self.framing
        mask = int.from_bytes(framing.mask * (len(packets) // framing.size))
        keys = (int.from_bytes(packets) & mask).to_bytes(len(packets))
        for run in framing.repeats.finditer(keys):
            alike = packets[run.start() : run.end()]
            if run[1] != self._key or not self._display:
                self._key, self._display = run[1], self.display(alike[: framing.size])
                self._take_alike(self._display, alike, 0, reports)
            else:
                self._take_alike(self._display, self._packet + alike, 1, reports)
            self._packet = alike[-framing.size :]

    def _take_alike(self, display: Display, alike: bytes, done: int, reports: list[Report]) -> None:
        """`done` of these packets have been reported already, and are here only to agree with."""
        size = self.framing.size
        count = len(alike) // size
        if count > 1:
            if display != self._reported:
                self._due_in = 0
            while (upto := max(2, done + max(1, self._due_in))) <= count:
                reports.append(self._samples(display, alike[done * size : upto * size]))
                pair = alike[(upto - 2) * size : upto * size]
                reports.append(self._frame(display, pair[:size], pair[size:]))
                done, self._due_in, self._reported = upto, self.framing.rate_hz, display
            self._pasted = None
        elif self._pasted is not None:
            fits = len(self._pasted) < _MAX_PASTED_PACKETS
            self._pasted = [*self._pasted, alike] if fits else None
        if done < count:
            reports.append(self._samples(display, alike[done * size :]))
            self._due_in -= count - done

    def _samples(self, display: Display, packets: bytes) -> Samples:
        return Samples(self.trace, self.pleth(packets), display.conditions)

    def _frame(self, display: Display, before: bytes, packet: bytes) -> Frame:
        return Frame(
            Module.OXIMETER,
            (
                Value("spo2", display.spo2),
                Value("pulse_rate", display.pulse_rate),
                *self.lesser_values(before, packet),
            ),
            frozenset((name, None) for name in display.conditions),
            extras=display.extras,
        )


def agreed(before: int | None, now: int | None) -> int | None:
    return now if now == before else None
