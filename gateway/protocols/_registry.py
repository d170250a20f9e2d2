"""Protocols by name: ours, and those that other packages add by entry point.

A module is imported when its protocol is first used. Installed packages are searched only for a
name that is not ours. What their decoders report is checked before the core sees it.
"""

import logging
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gateway.protocols._base import Protocol
from gateway.protocols._plugin_checks import Unfit, check_protocol
from gateway.protocols._plugin_guard import Guarded

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

TEXT = "text"  # has no module of its own: a profile's layout makes it
PROTOCOL_GROUP, PROFILE_GROUP = "vitalgate.protocols", "vitalgate.profiles"

# "module", whose PROTOCOL it is, or "module:NAME".
_BUILT_IN = {
    "masimo-ascii1": "oximeters._masimo_ascii1",
    "nellcor-ascii": "oximeters._nellcor_ascii",
    "nonin-df2": "oximeters._nonin_packets:FORMAT_2",
    "nonin-df7": "oximeters._nonin_packets:FORMAT_7",
    "nonin-df8": "oximeters._nonin_df8",
    "nonin-df13": "oximeters._nonin_df13",
    "nonin-ascii": "oximeters._nonin_ascii",
    "contec-v7": "oximeters._contec_v7",
    "contec-5byte": "oximeters._five_byte:CONTEC",
    "bci": "oximeters._five_byte:BCI",
    "and-tm2655": "nibp._and_tm2655",
    "par-nibp": "nibp._par",
    "suntech": "nibp._suntech",
    "berry-pm6750": "nibp._berry_pm6750",
    "nonin1": "nirs._nonin1",
    "nonin2": "nirs._nonin2",
    "nonin3": "nirs._pc_link:NONIN_3",
    "nonin4": "nirs._pc_link:NONIN_4",
    "invos-pclink1": "nirs._pc_link:INVOS_1",
    "invos-pclink2": "nirs._pc_link:INVOS_2",
    "invos-export": "nirs._pc_link:INVOS_EXPORT",
    "ble-oximeter": "bluetooth._pulse_oximeter",
    "ble-blood-pressure": "bluetooth._blood_pressure",
    "nonin-ble": "bluetooth._nonin",
    "creative": "bluetooth._creative",
    "viatom": "bluetooth._viatom",
    "berry-20byte": "bluetooth._berry",
    "moxy": "bluetooth._moxy",
    "ieee-11073-20601": "ieee11073._protocol",
}

log = logging.getLogger(__name__)


class PluginError(ValueError):
    """Another package's protocol or profiles cannot be used."""


def is_built_in(name: str) -> bool:
    return name == TEXT or name in _BUILT_IN


def protocol_names() -> list[str]:
    return list(dict.fromkeys([*_BUILT_IN, TEXT, *(each.name for each in plugins(PROTOCOL_GROUP))]))


def find_protocol(name: str) -> Protocol:
    """Raises PluginError."""
    if name not in _BUILT_IN:
        return _plugged_in(name)
    module, _, attribute = _BUILT_IN[name].partition(":")
    protocol: Protocol = getattr(import_module(f"{__package__}.{module}"), attribute or "PROTOCOL")
    return protocol


def plugins(group: str) -> list["EntryPoint"]:
    from importlib.metadata import entry_points

    try:
        return sorted(entry_points(group=group), key=package_of)
    except Exception as error:  # one package's damaged metadata spoils the whole search
        log.warning("cannot search the installed packages for plug-ins: %r", error)
        return []


def package_of(entry: "EntryPoint") -> str:
    return f"the package {entry.dist.name if entry.dist else entry.module}"


def load_plugin(entry: "EntryPoint") -> Any:
    try:
        return entry.load()
    except (Exception, SystemExit) as error:
        raise PluginError(f"{package_of(entry)} cannot load {entry.value}: {error!r}") from None


def _plugged_in(name: str) -> Protocol:
    entries = [entry for entry in plugins(PROTOCOL_GROUP) if entry.name == name]
    if len(entries) != 1:
        packages = " and ".join(map(package_of, entries)) or "no package"
        raise PluginError(f'"{name}" is offered by {packages}; exactly one must be installed')
    protocol, origin = load_plugin(entries[0]), f"{package_of(entries[0])}: {entries[0].value}"
    if not isinstance(protocol, Protocol):
        raise PluginError(f"{origin} is not a gateway.plugin.Protocol")
    try:
        check_protocol(protocol)
    except Unfit as fault:
        raise PluginError(f"{origin}: {fault}") from None
    except (Exception, SystemExit) as error:
        raise PluginError(f"{origin}: cannot make a decoder: {error!r}") from None
    return replace(protocol, decoder=partial(Guarded, name, protocol), introduction=None)
