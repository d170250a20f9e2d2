"""A checked configuration file, with its profiles and code tables resolved."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.config._addresses import (
    BluetoothAddress,
    Endpoint,
    FileAddress,
    LinkAddress,
    RemotePort,
    SerialAddress,
)
from gateway.config._adt import AdtTable
from gateway.config._checking import checked
from gateway.config._cluster import ClusterTable
from gateway.config._code_tables import load_codes
from gateway.config._destinations import DestinationTable
from gateway.config._devices import Device, build_device, names_itself
from gateway.config._limbs import Cuffs
from gateway.config._ports import port_conflicts
from gateway.config._profiles import Profiles
from gateway.config._roles import role_conflicts
from gateway.config._schema import GatewayTable, SiteFile
from gateway.config._storage import StorageTable
from gateway.config._text import read_toml
from gateway.config._web import WebTable
from gateway.mappers._codes import Codes
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.model._errors import UserError
from gateway.model._facts import system_id_text

_HL7_NAME_LENGTH = 20  # HD.1, in MSH-3


@dataclass(frozen=True, slots=True)
class Site:
    name: str
    state: Path
    devices: tuple[Device, ...]
    destinations: tuple[DestinationTable, ...]
    codes: Codes
    warnings: tuple[str, ...]
    profiles: Profiles
    path: Path
    gateway: GatewayTable
    storage: StorageTable
    adt: AdtTable | None
    web: WebTable | None
    cluster: ClusterTable | None


def fhir_options(destination: DestinationTable) -> FhirOptions:
    return FhirOptions(
        destination.device_model,
        destination.patient_reference,
        destination.patient_system,
        destination.patient_systems,
        destination.observation_status,
    )


def check_cluster(site: Site) -> None:
    try:
        if site.cluster:
            site.cluster.check_usable()
    except ValueError as error:
        raise UserError(f"{site.path}: cluster.{error}") from None


def load_site(path: Path) -> Site:
    """To run. A reload must not close a listener that could not be opened again."""
    site = read_site(path)
    for name, table in (("adt", site.adt), ("web", site.web)):
        try:
            if table and table.tls:
                table.tls.server_context()
        except ValueError as error:
            raise UserError(f"{path}: {name}.tls: {error}") from None
    return site


def read_site(path: Path) -> Site:
    """For an operator's command, which may lack the keys and secrets that the service is given."""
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
    entries = [] if problems else list(zip(file.device, devices, strict=True))
    cuffs = Cuffs(entries)
    for index, entry in enumerate(entries):
        try:
            devices[index] = cuffs.beside(*entry)
        except ValueError as error:
            problems.append(f"device[{index + 1}].{error}")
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
        profiles,
        path,
        gateway,
        file.storage,
        file.adt,
        file.web,
        file.cluster,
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
    if isinstance(link, BluetoothAddress):
        return link.address
    if isinstance(link, RemotePort):
        link = link.endpoint
    return (
        None if isinstance(link, FileAddress) else (link.scheme == "listen", link.host, link.port)
    )


def _link_conflicts(devices: list[Device]) -> Iterable[str]:
    """Devices that introduce themselves may share a listening port."""
    ports = [_shared_port(device.link) for device in devices]
    users = Counter(ports)
    sharers = Counter(
        (port, device.profile.protocol)
        for port, device in zip(ports, devices, strict=True)
        if isinstance(device.link, Endpoint)
        and device.link.scheme == "listen"
        and device.profile.wire.introduction
    )
    system_ids: list[Hashable] = [None] * len(devices)
    for index, (port, device) in enumerate(zip(ports, devices, strict=True)):
        if sharers[port, device.profile.protocol] == users[port] > 1:
            system_id = system_id_text(device.spec.expected_serial or "")
            ports[index], system_ids[index] = None, (port, system_id or index)
            if not re.fullmatch("[0-9A-F]{16}", system_id):
                yield (
                    f"device[{index + 1}].serial: must be its system id, 16 hexadecimal digits, "
                    "to tell it from the others on its link"
                )
    yield from _repeats("device", "link", ports)
    first_links: dict[Hashable, LinkAddress] = {}
    for number, (device, shared) in enumerate(zip(devices, system_ids, strict=True), 1):
        if shared and first_links.setdefault(_shared_port(device.link), device.link) != device.link:
            yield f"device[{number}].link: devices that share a port need the same allow list"
    yield from _repeats("device", "serial", system_ids)


def _conflicts(file: SiteFile, devices: list[Device]) -> Iterable[str]:
    yield from role_conflicts(file)
    yield from _repeats("device", "id", (device.id for device in devices))
    yield from _link_conflicts(devices)
    yield from port_conflicts(file, devices)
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
    for table in (file.adt, file.web, file.cluster, *file.destination):
        yield from table.warnings if table else ()
    if file.device and not file.destination:
        yield "there is no [[destination]]: events are journalled and sent nowhere"
    if len(file.gateway.name) > _HL7_NAME_LENGTH:
        yield f"gateway.name is over {_HL7_NAME_LENGTH} characters, the limit of HL7's MSH-3"
    has_feed = file.adt or file.cluster
    holding = ", ".join(each.name for each in file.destination if each.unassigned == "hold")
    for device in devices:
        if holding and not device.spec.patient and not (has_feed and device.spec.source.bed):
            yield (
                f"{device.id} has no patient, so its readings are held for {holding}; set "
                'patient, or bed and [adt], or unassigned = "send", or see `vitalgate patients`'
            )
        if device.spec.patient and {"^", "~"} & {*device.spec.patient.id}:
            yield f"{device.id}: patient is not id^^^authority^type, so all of it is the identifier"
        if isinstance(device.link, FileAddress) and not device.link.path.is_file():
            yield f"{device.id}: there is no file {device.link.path}"
        if device.spec.expected_serial and not names_itself(device.profile, device.link):
            yield f"{device.id}: serial cannot be checked, since this device does not send its own"
        if (
            device.profile.wire.lights
            and device.spec.recompute.enabled
            and not device.spec.recompute.dpf
        ):
            yield f"{device.id}: without recompute.dpf, no haemoglobin changes are computed"
        if device.listen_only and device.profile.wire.needs_host:
            yield f"{device.id}: with listen_only, it is silent unless another host drives it"
        if isinstance(device.link, FileAddress) and not file.gateway.demo:
            yield f"{device.id} replays a file as live data; set gateway.demo = true to mark it"
