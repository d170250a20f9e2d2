"""A capture through decoder and core, timed by its own contents instead of by a clock."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import chain

from gateway.config._captures import Read
from gateway.config._timeline import Timeline
from gateway.core._device_core import DeviceCore
from gateway.diagnosis._harvest import Harvest
from gateway.model._device import DeviceSpec
from gateway.model._events import Group
from gateway.model._reports import Age, Discarded, Frame, Report, Samples
from gateway.model._resume import Resume, stream_token
from gateway.model._time import Instant
from gateway.protocols._base import Decoder
from gateway.service._damage import DamageTally

_MAX_LEADING_REPORTS = 100


def _first_record(reports: Iterator[Report]) -> tuple[bytes, Iterator[Report]]:
    """What tells this capture from another, which its opening facts may not; then every report."""
    leading: list[Report] = []
    mark = ""
    for report in reports:
        leading.append(report)
        if isinstance(report, Frame):
            mark = f"{report.device_time}{[value.number for value in report.values]}"
        elif isinstance(report, Samples):
            mark = str(report.counts)
        if mark or len(leading) >= _MAX_LEADING_REPORTS:
            break
    return mark.encode(), chain(leading, reports)


class Playback:
    def __init__(self, spec: DeviceSpec, start_ms: int, identity: bytes) -> None:
        """Event ids follow from `identity` and the capture's first record."""
        self.damage = DamageTally()
        self.harvest = Harvest()
        self._spec = spec
        self._identity = identity
        self._start = Instant(start_ms, 0.0)
        self._timeline = Timeline(spec.playback_period_s, follows_device_clock=True)
        self._core: DeviceCore | None = None

    def groups(self, decoder: Decoder, reads: Iterable[Read]) -> Iterator[Group]:
        mark, reports = _first_record(self._reports(decoder, reads))
        digest = hashlib.sha256(self._identity + mark).digest()
        self._core = core = DeviceCore(self._spec, self._start, Resume(stream_token(digest)))
        for report in reports:
            yield from self._handle(core, report)
        yield from core.end_stream()

    def take_repeats(self) -> int:
        return self._core.records.take_repeats() if self._core else 0

    def _reports(self, decoder: Decoder, reads: Iterable[Read]) -> Iterator[Report]:
        for read in reads:
            self.harvest.heard(read.data, read.characteristic)
            yield from self._tallied(decoder.take(read.data, read.characteristic))
        yield from self._tallied(decoder.flush())

    def _tallied(self, reports: list[Report]) -> list[Report]:
        for report in reports:
            self.harvest.decoded(report)
            if isinstance(report, Discarded):
                self.damage.add(report)
        return reports

    def _handle(self, core: DeviceCore, report: Report) -> Iterator[Group]:
        self._timeline.advance(report)
        elapsed_s = self._timeline.elapsed_s
        if isinstance(report, Frame) and report.age not in (Age.STORED, Age.EXPORTED):
            # A deadline that passed in a gap gets an event of its own; else this frame shows it.
            while (deadline_s := core.deadline_s) + self._spec.playback_period_s < elapsed_s:
                yield from core.tick(self._start.plus(deadline_s + 0.001))
        yield from core.handle(report, self._start.plus(elapsed_s))
