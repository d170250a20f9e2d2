"""From a message to the notices in it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

from gateway.config._adt import AdtTable
from gateway.config._devices import Device
from gateway.feed import _adt, _pcim
from gateway.feed._charsets import likely_codecs
from gateway.feed._identifiers import IdentifierRule
from gateway.feed._message import MAX_SEGMENTS, Cause, Message, Unusable
from gateway.feed._times import Times
from gateway.model._notices import Location, Merge, Notice

_MAX_LABEL_LENGTH = 199


class Intake:
    def __init__(
        self, table: AdtTable, devices: Callable[[], Sequence[Device]], heard: Callable[[], None]
    ) -> None:
        self._table = table
        self._devices = devices
        self._heard = heard
        self._rule = IdentifierRule(table.authority, table.identifier_type)
        self._zone = ZoneInfo(table.timezone) if table.timezone else None

    def readings(self, content: bytes) -> list[Message]:
        """The message, and a second reading of it if its character set is in doubt."""
        return [Message(content, codec) for codec in likely_codecs(content, self._table.encoding)]

    def notices(self, readings: list[Message], arrival_ms: int) -> list[Notice]:
        """Empty for a message that is of no concern. Raises Unusable."""
        message, *rivals = readings
        self._check_envelope(message)
        if _is_adt(message):
            self._heard()
        notices = self._read(message, arrival_ms)
        for rival in rivals:
            try:
                other = self._read(rival, arrival_ms)
            except Unusable:
                continue
            if other and _substance(other) != _substance(notices):
                raise Unusable(Cause.DATA_TYPE, "unknown character set; set adt.encoding", "MSH-18")
        return notices

    def devices_at_stake(self, message: Message) -> list[str]:
        """Those in a bed that a refused message names, whose patient may now be out of date."""
        try:
            message.limit("PV1")
            visits = [group[0] for group in message.groups("PV1")]
            places = [_adt.location(pv1, field) for pv1 in visits for field in (3, 6)]
        except Unusable:
            return []
        return [
            device.id
            for device in self._devices()
            if (bed := device.spec.source.bed)
            and any(place and place.matches(Location.parse(bed)) for place in places)
        ]

    def _check_envelope(self, message: Message) -> None:
        if not message.is_whole:
            raise Unusable(Cause.SEQUENCE, f"over {MAX_SEGMENTS} segments", code="AR")
        if any(segment.name == "MSH" for segment in message.segments[1:]):
            raise Unusable(Cause.SEQUENCE, "a frame must hold one message", code="AR")
        if not message.header[9].raw.strip() and not _is_adt(message):
            raise Unusable(Cause.MISSING, "there is no message type", "MSH-9", code="AR")
        if (message.header[11].text().upper() or "P") not in self._table.processing:
            reason = f"adt.processing allows only {', '.join(self._table.processing)}"
            raise Unusable(Cause.PROCESSING_ID, reason, "MSH-11", code="AR")

    def _read(self, message: Message, arrival_ms: int) -> list[Notice]:
        header = message.header
        times = Times.of(header, self._zone, arrival_ms)
        sender, control_id = (
            label(header[3].text(1) or header[3].text(2)),
            label(header[10].text()),
        )
        if _is_adt(message):
            if not (changes := _adt.changes(message, self._rule)):
                return []
            evn = message.first("EVN")
            time_ms = times.first(evn[6], evn[2])
            digest = message.digest(time_ms is not None)
            event, sent_ms = _adt.trigger(message), times.first(header[7])
            return [Notice("adt", event, changes, time_ms, sender, control_id, digest, sent_ms)]
        if not _pcim.is_pcim(message):
            return []
        reports = list(_pcim.reports(message, self._devices(), self._rule, times))
        digest = message.digest(all(report.time_ms is not None for report in reports))
        # A notice has one time, and each device has its own.
        return [
            Notice(
                "pcim",
                report.association.tie.value,
                (report.association,),
                report.time_ms,
                f"{label(report.author)} via {sender}" if report.author else sender,
                control_id,
                f"{digest}/{number}/{report.association.device}",
            )
            for number, report in enumerate(reports)
        ]


def concerns_patients(message: Message) -> bool:
    return _is_adt(message) or _pcim.is_pcim(message)


def _is_adt(message: Message) -> bool:
    kind = message.header[9].text().upper()
    return kind == "ADT" or (not kind and _adt.trigger(message).startswith("A"))


def label(text: str) -> str:
    """Safe in a log or on a terminal."""
    return "".join(each if each.isprintable() else "?" for each in text[:_MAX_LABEL_LENGTH])


def _substance(notices: list[Notice]) -> list[object]:
    """All but the names, which decide nothing."""
    facts: list[object] = [notice.time_ms for notice in notices]
    for change in (change for notice in notices for change in notice.changes):
        if isinstance(change, Merge):
            facts.append((change.retired.key, change.survivor.key))
        elif patient := change.patient:
            facts.append(replace(change, patient=replace(patient, family=None, given=None)))
    return facts
