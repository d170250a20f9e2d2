"""Knows a standard configuration from a report alone, where the report leaves no doubt.

One number under one handle could be anything. What counts is both of an oximeter's standard
handles together, or three pressures that can only be in mmHg, in exactly the standard layout.
"""

from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._apdus import Event
from gateway.protocols.ieee11073._configuration import BLOOD_PRESSURE, STANDARD, Configuration
from gateway.protocols.ieee11073._mder import Reader, words
from gateway.protocols.ieee11073._objects import DeviceObject
from gateway.protocols.ieee11073._scans import FORMS, Form, fixed_parts
from gateway.protocols.ieee11073._times import absolute_time

_THREE_SFLOATS = words(3, 6)
_MOST_KPA = 40  # 300 mmHg


def recognise(event: Event) -> Configuration | None:
    parts = _parts(event)
    for identifier, configuration in STANDARD.items():
        if not fits(event, configuration):
            continue
        if identifier == BLOOD_PRESSURE:
            systolics = (Reader(data[4:]).sfloat()[0] for handle, data in parts if handle == 1)
            if any((number or 0) > _MOST_KPA for number in systolics):
                return configuration
        elif {handle for handle, _ in parts} == configuration.keys():
            return configuration
    return None


def fits(event: Event, configuration: Configuration) -> bool:
    parts = _parts(event)
    return bool(parts) and all(
        handle in configuration and _has_layout(data, configuration[handle])
        for handle, data in parts
    )


def _parts(event: Event) -> list[tuple[int, bytes]]:
    """Scanners exist only in extended configurations, and other forms have no fixed layout."""
    if event.handle != mdc.MDS_HANDLE or FORMS.get(event.type, (None,))[0] is not Form.FIXED:
        return []
    return [part for _, parts in fixed_parts(event) for part in parts]


def _has_layout(data: bytes, source: DeviceObject) -> bool:
    if len(data) != sum(size for _, size in source.value_map):
        return False
    attributes = Reader(data).mapped(source.value_map)
    stamp = attributes.get(mdc.ABSOLUTE_STAMP)
    is_compound = attributes.get(mdc.SFLOAT_VALUES, _THREE_SFLOATS).startswith(_THREE_SFLOATS)
    return is_compound and (stamp is None or absolute_time(stamp) is not None)
