"""The profiles and the line setting that a device's bytes are judged by."""

from contextlib import suppress

from gateway.config._addresses import LinkAddress, RemotePort, SerialAddress
from gateway.config._devices import Device
from gateway.config._profiles import Line, Profile, Profiles
from gateway.diagnosis._fits import Catalogue
from gateway.model._errors import UserError


def readable(profiles: Profiles) -> Catalogue:
    """A wrong file for some other model is no reason to withhold a diagnosis."""
    catalogue: dict[str, Profile] = {}
    for name in profiles.names:
        with suppress(UserError):
            catalogue[name] = profiles.get(name)
    return catalogue


def with_own(device: Device, catalogue: Catalogue) -> Catalogue:
    """The device's profile as it is configured, whatever the catalogue has under that name."""
    own = device.profile.model_copy(update={"options": device.profile.options | device.options})
    return {**catalogue, device.spec.source.profile: own}


def line_of(link: LinkAddress) -> Line | None:
    """None where the gateway does not set the line."""
    return link.line if isinstance(link, SerialAddress | RemotePort) else None
