"""A device made from a command's options instead of a configuration file."""

from dataclasses import replace
from pathlib import Path

from gateway.config._addresses import BluetoothAddress, LinkAddress, parse_link
from gateway.config._checking import checked
from gateway.config._devices import Device, build_device
from gateway.config._profiles import Line, Profiles
from gateway.config._schema import DeviceTable, GatewayTable
from gateway.model._errors import UserError


def spelled_out(text: str) -> str:
    """A bare path is a serial port, unless a file is there."""
    if "://" in text:
        return text
    name = text.partition("?")[0]
    path = Path(name)
    if not (name and (path.is_absolute() or path.exists())):
        raise UserError(
            f"{text}: no such file, and not a link like serial:///dev/ttyUSB0, tcp://HOST:PORT or "
            "ble://ADDRESS"
        )
    return f"file://{text}" if path.is_file() else f"serial://{text}"


def address_of(link: str, line: Line) -> LinkAddress:
    try:
        return parse_link(link, line, Path())
    except ValueError as error:
        raise UserError(f"link: {error}") from None


def device_from(profiles: Profiles, **keys: object) -> Device:
    """`keys` are those of a [[device]] entry."""
    try:
        table = checked(DeviceTable, {"id": keys["profile"]} | keys, "the options")
        return build_device(table, GatewayTable(), profiles, Path())
    except ValueError as error:
        raise UserError(f"{'' if str(error).startswith('link') else '--'}{error}") from None


def unknown_device(profiles: Profiles, address: LinkAddress) -> Device:
    """For a link that only moves bytes, and so never looks at the profile."""
    assert not isinstance(address, BluetoothAddress)
    known = device_from(profiles, profile=profiles.names[0], link="file://-")
    return replace(known, link=address, options={}, listen_only=True)
