"""Who is where, what is held and what needs correcting, as JSON for commands and the API."""

import sqlite3
from collections.abc import Iterable
from typing import cast

from gateway.config._devices import Device
from gateway.core.census._census import Census
from gateway.journal._corrections import open_corrections
from gateway.journal._held import stretches
from gateway.mappers._json import patient_as_json
from gateway.model._patients import Patient
from gateway.model._time import iso_time
from gateway.service.overview import _shapes as shapes


def _patient(patient: Patient) -> shapes.Patient:
    return cast(shapes.Patient, patient_as_json(patient))


def association(census: Census, device: Device, now_ms: int) -> shapes.Association:
    post = census.post(device.id, device.spec.source.bed)
    binding, since_ms = post.at(now_ms), post.timeline.since_ms(now_ms)
    return {
        "device": device.id,
        "bed": post.bed,
        "state": "associated" if binding.patient else "conflict" if binding.rivals else "none",
        "patient": _patient(binding.patient) if binding.patient else None,
        "origin": binding.origin,
        "since": None if since_ms is None else iso_time(max(since_ms, 0)),
        "conflict": [_patient(each) for each in binding.rivals],
    }


def associations(
    census: Census, devices: Iterable[Device], now_ms: int
) -> list[shapes.Association]:
    return [association(census, device, now_ms) for device in devices]


def held(database: sqlite3.Connection) -> list[shapes.HeldStretch]:
    """`from` and `until` select just that stretch."""
    return [
        {
            "device": each.device,
            "reason": each.reason,
            "from": iso_time(each.first_ms),
            "until": iso_time(each.last_ms + 1),
            "count": each.count,
        }
        for each in stretches(database)
    ]


def corrections(database: sqlite3.Connection) -> list[shapes.Correction]:
    return [
        {
            "id": each.id,
            "destination": each.destination,
            "device": each.device,
            "sent_as": _patient(each.sent_as),
            "belongs_to": _patient(each.belongs_to) if each.belongs_to else None,
            "first": iso_time(each.first_ms),
            "last": iso_time(each.last_ms),
            "messages": each.messages,
            "perhaps": each.perhaps,
        }
        for each in open_corrections(database)
    ]
