"""What is read from one association, on a live link or in a capture."""

import math
from dataclasses import replace

from gateway.model._facts import FactKey, FactValue
from gateway.model._reports import Age, Clock, Damage, Discarded, Facts, Report
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._apdus import Event
from gateway.protocols.ieee11073._configuration import Configuration, accuracies
from gateway.protocols.ieee11073._intake import Intake
from gateway.protocols.ieee11073._mder import Attributes, whole
from gateway.protocols.ieee11073._mds import FACT_NAMES, Mds, read_mds
from gateway.protocols.ieee11073._moments import gather, settle_stamps
from gateway.protocols.ieee11073._observations import Observation, observe, size_of
from gateway.protocols.ieee11073._pm_store import Chunk, Segment, read_segments
from gateway.protocols.ieee11073._scans import Scan, Skipped, not_configured, read_scans

_MAX_SEGMENTS = 1024


def introduce(system_id: str | None, previous: str | None) -> Facts:
    """What the last device on the link said of itself must not stick to another."""
    forgotten = FACT_NAMES if system_id != previous else ()
    facts: dict[FactKey, FactValue] = {(name, None): None for name in forgotten}
    return Facts(facts | {("system_id", None): system_id})


def _counted(skipped: Skipped) -> list[Report]:
    return [Discarded(Damage.UNSUPPORTED, size, what) for what, size in skipped.items()]


class Session:
    """Its methods raise Malformed, and have then taken nothing from the APDU."""

    def __init__(self, timed: bool) -> None:
        self.intake = Intake(timed)
        self.clock_was_changed = False
        self._configured: Configuration = {}
        self._objects: Configuration = {}  # as reports have changed them since
        self._segments: dict[tuple[int, int], Segment] = {}  # by store and number

    def configure(self, configuration: Configuration) -> list[Report]:
        reports = self.close()
        self._configured = self._objects = configuration
        self.intake.configure(configuration)
        facts = accuracies(configuration)
        return [*reports, Facts(facts)] if facts else reports

    def close(self) -> list[Report]:
        return self.intake.release(math.inf)

    def mds_answer(self, body: bytes, now_s: float) -> tuple[Mds | None, list[Report]]:
        handle, attributes = whole(body, lambda reader: (reader.u16(), reader.attributes()))
        if handle != mdc.MDS_HANDLE:
            return None, []
        mds = read_mds(attributes)
        self.intake.awaits_mds = False
        return mds, self._learn(mds, attributes, now_s)

    def measurements(self, event: Event, now_s: float) -> list[Report]:
        """The frames go to `intake`. Returns what need not wait."""
        skipped, objects = Skipped(), dict(self._objects)
        scans = read_scans(event, objects, skipped)
        observed = [(scan.person, self._observe(scan, objects, skipped)) for scan in scans]
        self._objects = objects
        self.intake.add(observed, now_s)
        reports = _counted(skipped)
        for scan in scans:
            for handle, attributes in scan.entries:
                if handle == mdc.MDS_HANDLE:
                    self.clock_was_changed |= mdc.CLOCK_ADJUSTMENT in attributes
                    reports += self._learn(read_mds(attributes), attributes, now_s)
        return reports

    def segment_info(self, store: int, info: bytes) -> tuple[list[int], list[Report]]:
        """The numbers of the segments that are worth reading."""
        numbers, skipped = [], Skipped()
        for number, segment in read_segments(info).items():
            if segment.is_empty:
                continue
            if not segment.layout:
                skipped["a stored segment whose entries have an unknown layout"] += len(info)
            elif (store, number) in self._segments or len(self._segments) < _MAX_SEGMENTS:
                self._segments[store, number] = segment
                numbers.append(number)
            else:
                skipped[f"stored segments beyond the first {_MAX_SEGMENTS}"] += 1
        return numbers, _counted(skipped)

    def stored(self, store: int, chunk: Chunk) -> tuple[bool, list[Report]]:
        """Whether the entries were taken, and their frames."""
        segment = self._segments.get((store, chunk.segment))
        if not segment or chunk.is_aborted:
            why = "the device broke off" if segment else "the segment information is missing"
            return False, [Discarded(Damage.INCOMPLETE, len(chunk.entries), f"stored data: {why}")]
        skipped, frames = Skipped(), list[Report]()
        # An entry that was written under another configuration must not take this one's types.
        objects = {
            handle: each
            for handle, each in self._objects.items()
            if segment.types.get(handle, 0).to_bytes(4) == each.attributes.get(mdc.TYPE)
        }
        for index, scan in enumerate(segment.scans(chunk), chunk.first_index):
            observations = self._observe(scan, objects, skipped)
            for waveform in (each.samples for each in observations if each.samples):
                skipped["stored samples"] += len(waveform.counts)
            for moment in gather([each for each in observations if not each.samples], scan.person):
                place = f"entry={store}.{chunk.segment}.{index}"
                frame = moment.frame(Age.STORED, moment.statuses, place)
                if segment.clock_was_changed and (time := frame.device_time):
                    note = f"time_before_clock_change={time.isoformat()}"
                    record, extras = f"{frame.record} {note}".lstrip(), (*frame.extras, note)
                    frame = replace(frame, device_time=None, record=record, extras=extras)
                frames.append(frame)
        return True, _counted(skipped) + frames

    def _learn(self, mds: Mds, attributes: Attributes, now_s: float) -> list[Report]:
        reports: list[Report] = [
            Discarded(Damage.MALFORMED, len(attributes[each]), f"MDS attribute 0x{each:04X}")
            for each in mds.malformed
        ]
        if mds.facts:
            reports.append(Facts(mds.facts))
        if mds.time:
            reports.append(Clock(mds.time))
        if mds.time or mds.relative_time is not None:
            self.intake.clock.read(mds.time, mds.relative_time, now_s)
        return reports

    def _observe(self, scan: Scan, objects: Configuration, skipped: Skipped) -> list[Observation]:
        observations = []
        for handle, attributes in scan.entries:
            if handle not in objects:
                if handle != mdc.MDS_HANDLE:
                    skipped[not_configured(handle)] += size_of(attributes)
                continue
            source = objects[handle] = objects[handle].changed_by(attributes)
            if not source.module:
                skipped[source.label] += size_of(attributes)
            elif observation := observe(source, attributes, skipped):
                # That a changed unit stays in force is unverified, so the reading says so.
                if source.unit != self._configured[handle].unit and mdc.UNIT not in attributes:
                    observation.unmapped.append(f"unit_from_earlier_report={source.unit}")
                observations.append(observation)
        settle_stamps(observations)
        return observations
