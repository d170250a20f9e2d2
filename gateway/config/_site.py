"""A checked configuration file, with its profiles and code tables resolved."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.config._addresses import FileAddress, LinkAddress, SerialAddress, parse_link
from gateway.config._checking import checked
from gateway.config._code_tables import load_codes
from gateway.config._profiles import Profile, Profiles, check_options
from gateway.config._schema import DestinationTable, DeviceTable, GatewayTable, SiteFile
from gateway.config._text import read_toml
from gateway.mappers._codes import Codes
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.model._device import DeviceSpec, Placement, Source
from gateway.model._errors import UserError
from gateway.model._facts import Fact, Origin
from gateway.model._metrics import METRICS
from gateway.model._patients import Patient
from gateway.protocols._base import Decoder

_HL7_NAME_LENGTH = 20  # HD.1, in MSH-3


@dataclass(frozen=True, slots=True)
class Device:
    spec: DeviceSpec
    profile: Profile
    link: LinkAddress
    options: dict[str, bool]
    greeting: bytes

    @property
    def id(self) -> str:
        return self.spec.source.device

    def decoder(self) -> Decoder:
        return self.profile.wire.decoder(**self.options)


@dataclass(frozen=True, slots=True)
class Site:
    name: str
    state: Path
    devices: tuple[Device, ...]
    destinations: tuple[DestinationTable, ...]
    codes: Codes
    warnings: tuple[str, ...]


def fhir_options(destination: DestinationTable) -> FhirOptions:
    return FhirOptions(
        destination.device_model,
        destination.patient_reference,
        destination.patient_system,
        destination.patient_systems,
        destination.observation_status,
    )


def load_site(path: Path) -> Site:
    return build_site(read_toml(path), path)


def build_site(data: dict[str, Any], path: Path) -> Site:
    file = checked(SiteFile, data, path)
    gateway, folder = file.gateway, path.parent
    profiles = Profiles(folder / gateway.profiles if gateway.profiles else None)
    devices, problems = [], []
    for number, table in enumerate(file.device, 1):
        try:
            devices.append(build_device(table, gateway, profiles, folder))
        except ValueError as error:
            problems.append(f"device[{number}].{error}")
    problems = problems or [*_conflicts(file, devices), *_patients_without_system(file, devices)]
    if problems:
        raise UserError("\n".join(f"{path}: {problem}" for problem in problems))
    return Site(
        gateway.name,
        folder / gateway.state,
        tuple(devices),
        tuple(file.destination),
        load_codes(folder / gateway.mappings if gateway.mappings else None),
        tuple(_warnings(file, devices)),
    )


def build_device(
    table: DeviceTable, gateway: GatewayTable, profiles: Profiles, folder: Path
) -> Device:
    """Raises ValueError, with a message that starts with the key."""
    key = "profile"
    try:
        profile = profiles.get(table.profile)
        key = "link"
        link = parse_link(table.link, profile.line, folder)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    check_options(profile.wire, table.options)
    greeting = b"" if table.listen_only else profile.greeting
    spec = _device_spec(table, gateway, profile)
    return Device(spec, profile, link, profile.options | table.options, greeting)


def _placements(table: DeviceTable, profile: Profile) -> tuple[Placement, ...]:
    whole = (Placement(None, table.site, table.side),) if table.site or table.side else ()
    channels = tuple(Placement(n, each.site, each.side) for n, each in table.channels.items())
    if profile.wire.channels and whole:
        raise ValueError('site: give it for each channel, like channels.1 = { site = "forehead" }')
    for channel in table.channels.keys() - profile.wire.channels:
        allowed = ", ".join(profile.wire.channels) or "none; use site and side"
        raise ValueError(f"channels.{channel}: this device has no such channel. Allowed: {allowed}")
    return whole + channels


def _check_limits(metric: str, stated: dict[str, Any]) -> None:
    highest = METRICS[metric].possible[1]
    low, high = stated.get(f"{metric}_limit_low", 0), stated.get(f"{metric}_limit_high", highest)
    if not low < high <= highest:
        raise ValueError(
            f"settings: {metric}_limit_low must be below {metric}_limit_high, "
            f"and both within {highest}"
        )


def _device_spec(table: DeviceTable, gateway: GatewayTable, profile: Profile) -> DeviceSpec:
    placements = _placements(table, profile)
    facts = profile.facts(Origin.PROFILE)
    if profile.period:
        nominal = Fact("data_update_period", profile.period, Origin.PROFILE)
        facts.setdefault((nominal.name, None), nominal)
    facts |= table.facts(Origin.SITE)
    for placement in placements:
        for name, value in (("site", placement.site), ("side", placement.side)):
            if value:
                facts[name, placement.channel] = Fact(name, value, Origin.SITE, placement.channel)
    if table.serial and profile.wire.reports_serial:
        facts.pop(("serial_number", None), None)  # only the device's own word may pass the check
    elif table.serial:
        facts["serial_number", None] = Fact("serial_number", table.serial, Origin.SITE)

    stated: dict[str, Any] = {name: fact.value for (name, _), fact in facts.items()}
    declared = dict(profile.declared)
    for metric in ("spo2", "pulse_rate"):
        if bounds := stated.get(f"{metric}_declared_range"):
            declared[metric] = bounds
        _check_limits(metric, stated)
    family, given = table.patient_name.family, table.patient_name.given
    if not table.patient and (family or given):
        raise ValueError("patient_name: needs patient, the identifier")
    source = Source(
        gateway.name,
        table.id,
        table.profile,
        profile.wire.modules,
        table.bed,
        stated.get("manufacturer"),
        stated.get("model"),
        stated.get("serial_number"),
        gateway.eui64,
        table.eui64,
        placements,
        gateway.demo,
    )
    patient = Patient.parse(table.patient, family, given) if table.patient else None
    return DeviceSpec(
        source, profile.period, patient, table.serial, facts, profile.displayed, declared
    )


def _repeats(table: str, key: str, values: Iterable[Hashable]) -> Iterable[str]:
    first: dict[Hashable, int] = {}
    for number, value in enumerate(values, 1):
        if value is not None and first.setdefault(value, number) != number:
            yield f"{table}[{number}].{key}: must differ from that of {table}[{first[value]}]"


def _shared_port(link: LinkAddress) -> Hashable:
    """Two beds on one port would chart one patient's numbers for both."""
    if isinstance(link, SerialAddress):
        return Path(link.port).resolve()
    return None if isinstance(link, FileAddress) else link


def _conflicts(file: SiteFile, devices: list[Device]) -> Iterable[str]:
    if not devices:
        yield "device: at least one [[device]] is required"
    yield from _repeats("device", "id", (device.id for device in devices))
    yield from _repeats("device", "link", (_shared_port(device.link) for device in devices))
    yield from _repeats("destination", "name", (each.name for each in file.destination))
    occupants: dict[str, tuple[int, tuple[str, str | None]]] = {}
    for number, device in enumerate(devices, 1):
        if (bed := device.spec.source.bed) and (patient := device.spec.patient):
            first, occupant = occupants.setdefault(bed, (number, (patient.id, patient.authority)))
            if occupant != (patient.id, patient.authority):
                yield f"device[{number}].patient: device[{first}] has another patient in this bed"


def _patients_without_system(file: SiteFile, devices: list[Device]) -> Iterable[str]:
    for number, destination in enumerate(file.destination, 1):
        if destination.patient_reference == "identifier":
            continue
        system_of = fhir_options(destination).system_of
        for device in devices:
            if (patient := device.spec.patient) and not system_of(patient):
                key = (
                    f'patient_systems."{patient.authority}"'
                    if patient.authority
                    else "patient_system"
                )
                yield (
                    f"destination[{number}].{key}: required to find the patient of {device.id}, "
                    "since a number alone could be someone else's"
                )


def _warnings(file: SiteFile, devices: list[Device]) -> Iterable[str]:
    for name in ("web", "adt"):
        if getattr(file, name):
            yield f"[{name}] is ignored: this release has no such listener"
    if not file.destination:
        yield "there is no [[destination]]: events are journalled and sent nowhere"
    if len(file.gateway.name) > _HL7_NAME_LENGTH:
        yield f"gateway.name is over {_HL7_NAME_LENGTH} characters, the limit of HL7's MSH-3"
    holding = ", ".join(each.name for each in file.destination if each.unassigned == "hold")
    for device in devices:
        if holding and not device.spec.patient:
            yield (
                f"{device.id} has no patient, so its readings are held for {holding}; "
                'set patient, or unassigned = "send"'
            )
        if device.spec.patient and {"^", "~"} & {*device.spec.patient.id}:
            yield f"{device.id}: patient is not id^^^authority^type, so all of it is the identifier"
        if isinstance(device.link, FileAddress) and not device.link.path.is_file():
            yield f"{device.id}: there is no file {device.link.path}"
        if device.spec.expected_serial and not device.profile.wire.reports_serial:
            yield f"{device.id}: serial cannot be checked, since this device does not send its own"
        if isinstance(device.link, FileAddress) and not file.gateway.demo:
            yield f"{device.id} replays a file as live data; set gateway.demo = true to mark it"
