"""What a device's receivers should hear if this gateway falls silent: that nothing is current."""

from collections import defaultdict
from dataclasses import replace

from gateway.model._conditions import CONDITIONS
from gateway.model._events import Alarm, Derivation, Event, Group, Quality, Reading
from gateway.model._metrics import METRICS, Module
from gateway.model._patients import Binding
from gateway.service._station import Station
from gateway.service.overview._latest import reading_of

_CONDITION = "not_current"


def last_words(station: Station, binding: Binding) -> list[Group]:
    """Without a stream or a time, and so equal until the patient or the series change."""
    missing: defaultdict[tuple[Module, Derivation | None], list[Reading]] = defaultdict(list)
    source = station.device.spec.source
    channels: dict[str | None, Module] = {}
    for seen in station.latest.values.values() if station.is_streaming else ():
        group, reading = seen[0], reading_of(seen)
        # As the core has it, a value that is only recomputed beside the device's does not expire.
        is_own = not reading.derivation or reading.metric in station.device.spec.computed
        if is_own and METRICS[reading.metric].expires and _CONDITION not in reading.flags:
            source = group.source
            how = reading.derivation and replace(reading.derivation, reason="no_signal")
            flags = (*["demo"] * source.demo, _CONDITION)
            missing[group.module, how].append(
                Reading(
                    reading.metric,
                    None,
                    Quality.INVALID,
                    flags,
                    0,
                    reading.channel,
                    None,
                    reading.origin,
                    how,
                )
            )
            channels.setdefault(reading.channel, group.module)
    priority = CONDITIONS[_CONDITION].priority
    assert priority
    said: list[tuple[Module, tuple[Event, ...]]] = [
        (module, (Alarm(_CONDITION, True, "", 0, priority, channel),))
        for channel, module in channels.items()
    ]
    said += [(module, tuple(readings)) for (module, _), readings in missing.items()]
    groups, sequence = [], 1
    for module, events in said:
        group = Group(source, "", sequence, 0, module, events, binding.patient, urgent=True)
        group.conflict = bool(binding.rivals)
        groups.append(group)
        sequence += len(events)
    return groups
