"""vitalgate decode"""

import secrets
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from io import BufferedIOBase
from pathlib import Path
from typing import cast

import orjson

from gateway.config._captures import read_capture, read_stream
from gateway.config._checking import checked
from gateway.config._code_tables import load_codes
from gateway.config._devices import Device, build_device
from gateway.config._profiles import Profiles
from gateway.config._schema import DeviceTable, GatewayTable
from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import transaction
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.mappers._hl7v2 import Hl7Mapper, Hl7Options
from gateway.mappers._json import events_as_json
from gateway.mappers._mqtt import QOS, MqttMapper
from gateway.model._errors import UserError
from gateway.model._events import Group
from gateway.model._reports import Age
from gateway.service import _clock
from gateway.service._offline import Playback

_NOTHING_DECODED = 1

_Lines = Callable[[Group], list[bytes]]


def execute(arguments: Namespace) -> int:
    device = _device(arguments)
    lines = _formatter(arguments, device.spec.source.gateway)
    text = device.profile.wire.text
    if arguments.file == "-":
        chunks = read_stream(cast(BufferedIOBase, sys.stdin.buffer), text)
    else:
        chunks = read_capture(Path(arguments.file), text)
    playback = _playback(arguments, device)
    decoded = False
    for group in playback.groups(device.decoder(), chunks):
        decoded = True
        sys.stdout.buffer.writelines(line + b"\n" for line in lines(group))
        if arguments.file == "-":
            sys.stdout.buffer.flush()
    if playback.damage:
        print(f"{arguments.file}: {playback.damage.take()}", file=sys.stderr)
    if not decoded:
        print(
            f"{arguments.file}: nothing could be decoded as {device.profile.protocol}; "
            "check the profile, and the baud rate of the capture",
            file=sys.stderr,
        )
    return 0 if decoded else _NOTHING_DECODED


def _device(arguments: Namespace) -> Device:
    keys = {
        "id": arguments.device or arguments.profile,
        "profile": arguments.profile,
        "link": "file://-",
        "patient": arguments.patient,
        "bed": arguments.bed,
    }
    try:
        table = checked(DeviceTable, keys, "the options")
        device = build_device(table, GatewayTable(), Profiles(arguments.profiles), Path())
    except ValueError as error:
        raise UserError(f"--{error}") from None
    # The user says whose capture it is. A device's memory may still hold other people's results.
    released = frozenset(Age) if arguments.stored else frozenset(Age) - {Age.STORED}
    return replace(device, spec=replace(device.spec, released=released))


def _playback(arguments: Namespace, device: Device) -> Playback:
    if arguments.start is None:
        return Playback(device.spec, _clock.now().wall_ms, secrets.token_bytes(10))
    try:
        start = datetime.fromisoformat(arguments.start)
    except ValueError:
        start = None
    if not start or not start.tzinfo or not 1971 <= start.year < 9000:
        raise UserError("--start: write a time with its zone, like 2026-03-01T08:00:00+01:00")
    start_ms = round(start.timestamp() * 1000)
    # The same capture gets the same ids, so that loading it twice makes no duplicates.
    identity = orjson.dumps([start_ms, device.id, arguments.patient, arguments.bed])
    return Playback(device.spec, start_ms, identity)


def _formatter(arguments: Namespace, gateway: str) -> _Lines:
    codes = load_codes(arguments.mappings)
    if arguments.to == "hl7v2":
        hl7 = Hl7Mapper(codes, Hl7Options())
        return lambda group: [text.encode()] if (text := hl7.message(group)) else []
    if arguments.to == "fhir":
        fhir = FhirMapper(codes, FhirOptions())
        return lambda group: list(map(transaction, fhir.self_contained(group)))
    if arguments.to == "mqtt":
        mqtt = MqttMapper(codes, gateway, arguments.include_patient)
        return lambda group: [
            orjson.dumps(
                {
                    "topic": p.topic,
                    "payload": orjson.Fragment(p.payload),
                    "retain": p.retain,
                    "qos": QOS,
                }
            )
            for p in mqtt.publications(group)
        ]
    return lambda group: list(map(orjson.dumps, events_as_json(group)))
