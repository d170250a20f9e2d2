"""Protocols by name. `a-b` is the module `_a_b`, imported when first used."""

from importlib import import_module

from gateway.protocols._base import Protocol

PROTOCOL_NAMES = ("and-tm2655", "masimo-ascii1", "nellcor-ascii", "nonin-df2", "nonin1")


def find_protocol(name: str) -> Protocol:
    protocol: Protocol = import_module(f"{__package__}._{name.replace('-', '_')}").PROTOCOL
    return protocol
