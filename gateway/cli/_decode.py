"""vitalgate decode"""

import secrets
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path
from typing import TYPE_CHECKING, cast

import orjson

from gateway.config._addresses import parse_link
from gateway.config._captures import Capture, open_capture
from gateway.config._code_tables import load_codes
from gateway.config._devices import Device
from gateway.config._profiles import Line, Profiles
from gateway.config._recordings import Header, parse_start
from gateway.diagnosis._catalogue import line_of, readable, with_own
from gateway.diagnosis._findings import Verdict, diagnose
from gateway.diagnosis._fits import protocol_of
from gateway.diagnosis._stand_in import device_from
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

if TYPE_CHECKING:
    from gateway.service._replay import Replay

_NOTHING_DECODED = 1

_Lines = Callable[[Group], list[bytes]]


def execute(arguments: Namespace) -> int:
    profiles = Profiles(arguments.profiles)
    if arguments.file == "-":
        stdin = cast(BufferedIOBase, sys.stdin.buffer)
        return _decode(Capture(stdin, Path("-")), arguments, profiles)
    with open_capture(Path(arguments.file)) as capture:
        return _decode(capture, arguments, profiles)


def _decode(capture: Capture, arguments: Namespace, profiles: Profiles) -> int:
    recording = capture.recording
    header = recording.header if recording else None
    device = _device(arguments, profiles, header)
    lines = _formatter(arguments, device.spec.source.gateway)
    start_ms, identity = _beginning(arguments, device, header)
    playback: Playback | Replay
    if recording:
        from gateway.service import _replay  # it loads asyncio, which a capture does not need

        playback = _replay.Replay(device, start_ms, identity)
        groups = playback.groups(recording)
    else:
        playback = Playback(device.spec, start_ms, identity)
        groups = playback.groups(device.decoder(), capture.reads(device.profile.wire.text))
    charted = arguments.to in ("hl7v2", "fhir") and not arguments.derived
    for group in groups:
        if charted and group.derivation and group.derivation.supplementary:
            continue
        sys.stdout.buffer.writelines(line + b"\n" for line in lines(group))
        if arguments.file == "-":
            sys.stdout.buffer.flush()
    for remark in _remarks(playback, device, profiles):
        print(f"{arguments.file}: {remark}", file=sys.stderr)
    if recording and recording.cut_short:
        print(f"{arguments.file}: the recording was cut short", file=sys.stderr)
    return 0 if playback.harvest.useful else _NOTHING_DECODED


def _remarks(playback: "Playback | Replay", device: Device, profiles: Profiles) -> Iterator[str]:
    harvest, name = playback.harvest, device.spec.source.profile
    # A layout's own advice, such as the column that is missing, is better than any guess.
    explained = bool(device.profile.text) and playback.damage.has_advice
    if playback.damage:
        yield playback.damage.take()
    if repeats := playback.take_repeats():
        yield f"skipped {repeats} repeated record{'s' * (repeats != 1)}"
    if not harvest.useful:
        empty = "" if harvest.received else "; silence: it holds no byte from the device"
        yield f"nothing could be decoded as {protocol_of(name, device.profile)}{empty}"
    if not explained and (harvest.is_mostly_lost or (harvest.received and not harvest.understood)):
        catalogue = with_own(device, readable(profiles))
        finding = diagnose(harvest.sample, catalogue, name, line_of(device.link))
        # Bytes that gave a reading were not taken at the wrong rate.
        ruled_out = harvest.useful and finding.verdict is Verdict.WRONG_BAUD
        if finding.verdict is not Verdict.FOUND and not ruled_out:
            yield finding.message


def _device(arguments: Namespace, profiles: Profiles, header: Header | None) -> Device:
    if not (name := arguments.profile or (header and header.profile)):
        raise UserError(
            f"--profile: needed, as {arguments.file} does not name one; "
            "`vitalgate probe FILE` finds it"
        )
    keys = {"id": arguments.device or name, "patient": arguments.patient, "bed": arguments.bed}
    device = device_from(profiles, profile=name, link="file://-", **keys)
    if header:
        device = replace(device, listen_only=header.listen_only)
        with suppress(ValueError):  # only the kind of link matters: some hold bytes back
            device = replace(device, link=parse_link(header.link, header.line or Line(), Path()))
    # The user says whose capture it is. A device's memory may still hold other people's results.
    released = frozenset(Age) if arguments.stored else frozenset(Age) - {Age.STORED}
    return replace(device, spec=replace(device.spec, released=released))


def _beginning(arguments: Namespace, device: Device, header: Header | None) -> tuple[int, bytes]:
    """The time of the first byte, and what the event ids follow from."""
    if arguments.start is not None:
        try:
            start_ms = parse_start(arguments.start)
        except ValueError as error:
            raise UserError(f"--start: {error}") from None
    elif header:
        start_ms = header.start_ms
    else:
        return _clock.now().wall_ms, secrets.token_bytes(10)
    # The same capture gets the same ids, so that loading it twice makes no duplicates.
    recorded = [header.start_ms, header.link] if header else []
    return start_ms, orjson.dumps(
        [start_ms, device.id, arguments.patient, arguments.bed, *recorded]
    )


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
