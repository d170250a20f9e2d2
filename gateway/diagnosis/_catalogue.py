"""The profiles and the line setting that a device's bytes are judged by."""

from collections.abc import Iterator
from contextlib import suppress

from gateway.config._addresses import LinkAddress, RemotePort, SerialAddress
from gateway.config._devices import Device
from gateway.config._profiles import Line, Profile, Profiles
from gateway.diagnosis._fits import Catalogue
from gateway.model._errors import UserError


def each_readable(profiles: Profiles) -> Iterator[tuple[str, Profile]]:
    """A wrong file for some other model is no reason to withhold a diagnosis."""
    for name in profiles.names:
        with suppress(UserError):
            yield name, profiles.get(name)


def readable(profiles: Profiles) -> Catalogue:
    return dict(each_readable(profiles))


def with_own(device: Device, catalogue: Catalogue) -> Catalogue:
    """The device's profile as it is configured, whatever the catalogue has under that name."""
    own = device.profile.model_copy(update={"options": device.profile.options | device.options})
    return {**catalogue, device.spec.source.profile: own}


def line_of(link: LinkAddress) -> Line | None:
    """None where the gateway does not set the line."""
    return link.line if isinstance(link, SerialAddress | RemotePort) else None
