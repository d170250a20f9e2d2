"""A [[device]] entry and its profile, merged."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.config._addresses import BluetoothAddress, LinkAddress, parse_link
from gateway.config._profiles import Profile, Profiles, check_options
from gateway.config._recompute import plan_recompute
from gateway.config._schema import DeviceTable, GatewayTable
from gateway.model._device import DeviceSpec, Placement, Source
from gateway.model._facts import IDENTITY, Fact, Origin
from gateway.model._metrics import METRICS
from gateway.model._patients import Patient
from gateway.model._reports import Age
from gateway.protocols._base import Decoder


@dataclass(frozen=True, slots=True)
class Device:
    spec: DeviceSpec
    profile: Profile
    link: LinkAddress
    options: dict[str, bool]
    listen_only: bool
    table: DeviceTable

    @property
    def id(self) -> str:
        return self.spec.source.device

    def decoder(self) -> Decoder:
        return self.profile.decoder(self.options)


def names_itself(profile: Profile, link: LinkAddress) -> bool:
    """Whether `serial` can be checked against the device's own word."""
    return isinstance(link, BluetoothAddress) or any(
        name in profile.wire.gives for name in IDENTITY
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
        if isinstance(link, BluetoothAddress) and not profile.bluetooth:
            raise ValueError(
                f"{table.profile} is not a Bluetooth LE profile; a Bluetooth Classic device is a "
                "serial port, like serial:///dev/rfcomm0"
            )
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    check_options(profile.wire, table.options)
    if table.continuous and not profile.period:
        raise ValueError(f"continuous: {table.profile} gives single results and has no period")
    spec = _device_spec(table, gateway, profile, link)
    return Device(spec, profile, link, table.options, table.listen_only, table)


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


def _released(table: DeviceTable) -> frozenset[Age]:
    stored = {Age.STORED, Age.DATED, Age.EXPORTED} if table.stored == "send" else set()
    return frozenset(stored | {Age.UNKNOWN} if table.unknown_age == "send" else stored)


def _device_spec(
    table: DeviceTable, gateway: GatewayTable, profile: Profile, link: LinkAddress
) -> DeviceSpec:
    period_s = None if table.continuous is False else profile.period
    placements = _placements(table, profile)
    facts = profile.facts(Origin.PROFILE)
    if period_s:
        nominal = Fact("data_update_period", period_s, Origin.PROFILE)
        facts.setdefault((nominal.name, None), nominal)
    facts |= table.facts(Origin.SITE)
    for placement in placements:
        for name, value in (("site", placement.site), ("side", placement.side)):
            if value:
                facts[name, placement.channel] = Fact(name, value, Origin.SITE, placement.channel)
    if table.serial and names_itself(profile, link):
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
    recompute, computed = plan_recompute(profile.wire, profile.recompute, table.recompute)
    return DeviceSpec(
        source,
        period_s,
        patient,
        table.serial,
        facts,
        profile.displayed,
        declared,
        profile.intermittent and not table.continuous,
        _released(table),
        frozenset(profile.wire.gives),
        computed,
        recompute,
    )
