"""IHE PCIM's reports that a device is on a patient, or is no longer (DEV-51 and DEV-52)."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gateway.config._devices import Device
from gateway.feed._identifiers import IdentifierRule
from gateway.feed._message import Cause, Group, Message, Segment, Unusable
from gateway.feed._times import Times
from gateway.model._notices import Association, Tie

_TIES = {
    "198332": Tie.BEGIN,
    "MDC_EVT_ASSOCIATION_PATIENT_DEVICE": Tie.BEGIN,
    "198334": Tie.END,
    "MDC_EVT_DISASSOCIATION_PATIENT_DEVICE": Tie.END,
}
_REPORT = "69136"  # MDC_OBS_ASSOCIATION_PATIENT_DEVICE, in OBR-4
_ASSERTED, _WITHDRAWN = ("R", "F", "C"), ("D", "W")  # OBX-11


@dataclass(frozen=True, slots=True)
class Report:
    association: Association
    time_ms: int | None
    author: str


def is_pcim(message: Message) -> bool:
    return message.header[9].text().upper() == "ORU" and any(
        _is_report(group) for group in message.groups("OBR")
    )


def reports(
    message: Message, devices: Sequence[Device], rule: IdentifierRule, times: Times
) -> Iterator[Report]:
    """Those that concern our devices."""
    message.limit("OBR", "PRT")
    if len(message.groups("PID")) > 1:
        raise Unusable(Cause.SEQUENCE, "an association report has one PID segment")
    for group in filter(_is_report, message.groups("OBR")):
        equipment = _participants(group, "EQUIP")
        if not any(prt.raw(10) for prt in equipment):
            raise Unusable(Cause.MISSING, "no PRT with the role EQUIP names a device", "PRT-10")
        for prt in equipment:
            for device in _named(prt, devices):
                yield _report(group, prt, device, message.first("PID"), rule, times)


def _report(
    group: Group, prt: Segment, device: Device, pid: Segment, rule: IdentifierRule, times: Times
) -> Report:
    obr, tie = group[0], _tie(group)
    own = _reference([obr[3].text(component) for component in (1, 2, 3)])
    parent = _reference(obr[29].parts(2))
    until_ms = None
    if tie is Tie.END:
        time_ms, reference = times.first(prt[12], obr[8], obr[7]), parent
    else:
        time_ms, reference = times.first(prt[11], obr[7]), parent or own
    if tie is Tie.BEGIN:
        until_ms = times.first(prt[12])
        if until_ms is not None and until_ms < (time_ms or times.arrival_ms):
            raise Unusable(Cause.DATA_TYPE, "the association ends before it begins", "PRT-12")
    is_anonymous = tie is not Tie.BEGIN and not any(each.text() for each in pid.repeats(3))
    patient = None if is_anonymous else rule.patient(pid)
    authors = (each[5].text(1) or each[5].text(2) for each in _participants(group, "AUT"))
    association = Association(
        tie, device.id, patient, until_ms, reference, tie is not Tie.BEGIN or bool(prt.raw(11))
    )
    return Report(association, time_ms, next(authors, ""))


def _events(group: Group) -> list[tuple[Tie, Segment]]:
    rows = (each for each in group if each.name == "OBX" and each.raw(2) in ("CWE", "CE", "CNE"))
    return [
        (tie, obx)
        for obx in rows
        if (tie := _TIES.get(obx[5].text(1)) or _TIES.get(obx[5].text(2)))
    ]


def _is_report(group: Group) -> bool:
    return group[0][4].text() == _REPORT or bool(_events(group))


def _tie(group: Group) -> Tie:
    if len(events := _events(group)) != 1:
        raise Unusable(Cause.TABLE_VALUE, "each OBR needs one event, 198332 or 198334", "OBX-5")
    tie, obx = events[0]
    if (status := obx[11].text().upper()) not in _ASSERTED + _WITHDRAWN:
        raise Unusable(Cause.TABLE_VALUE, "must be R, F, C, D or W", "OBX-11")
    return Tie.VOID if status in _WITHDRAWN else tie


def _participants(group: Group, role: str) -> list[Segment]:
    return [each for each in group if each.name == "PRT" and each[4].text().upper() == role]


def _reference(entity: list[str]) -> str | None:
    identifier, namespace, universal_id = entity[:3]
    return f"{identifier}^{universal_id or namespace}".rstrip("^") if identifier else None


def _eui64(text: str | None) -> str | None:
    digits = re.sub("[-: ]", "", text or "").upper()
    return digits if re.fullmatch("[0-9A-F]{16}", digits) else None


def _named(prt: Segment, devices: Sequence[Device]) -> list[Device]:
    """An EUI-64 outranks a label, which can be moved to another device."""
    names = prt.repeats(10)
    labels = {name.text(1).casefold() for name in names} - {""}
    euis = {_eui64(name.text(component)) for name in names for component in (1, 3)} - {None}
    by_eui, by_label = [], []
    for device in devices:
        source, serial = device.spec.source, device.spec.expected_serial
        if euis & {source.eui64, _eui64(serial)}:
            by_eui.append(device)
        elif labels & {(text or "").casefold() for text in (device.id, serial)}:
            by_label.append(device)
    if by_eui:
        return by_eui
    if len(by_label) > 1:
        raise Unusable(Cause.DUPLICATE_KEY, "it names several devices; give each eui64", "PRT-10")
    if euis and by_label and by_label[0].spec.source.eui64:
        raise Unusable(Cause.UNKNOWN_KEY, f"{by_label[0].id} has another eui64", "PRT-10")
    return by_label
