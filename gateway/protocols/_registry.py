"""Protocols by name. A module is imported when its protocol is first used."""

from importlib import import_module

from gateway.protocols._base import Protocol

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


def protocol_names() -> list[str]:
    return list(_BUILT_IN)


def find_protocol(name: str) -> Protocol:
    module, _, attribute = _BUILT_IN[name].partition(":")
    protocol: Protocol = getattr(import_module(f"{__package__}.{module}"), attribute or "PROTOCOL")
    return protocol
