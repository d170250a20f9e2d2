"""Follows what the beds sent into the journal, and from there to each receiver.

What a receiver is owed is worked out here, not taken from the gateway's own queue.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import zip_longest

from gateway.journal._codec import decode_group, decode_source
from gateway.model._events import Reading, Waveform
from gateway.model._metrics import Module
from tests.benchmarks.hospital.beds import OXIMETER, PACKET_SAMPLES


@dataclass(frozen=True, slots=True)
class Message:
    position: int
    ids: tuple[str, ...]
    time_ms: int
    last_byte_s: float
    series: tuple[str, str] | None  # None if it is never thinned
    is_extra: bool  # only for a destination that takes everything
    is_panel: bool  # one FHIR Observation holds several of its events


def journal_groups(database):
    sources = {
        n: decode_source(body) for n, body in database.execute("SELECT id, body FROM sources")
    }
    for position, source, *columns in database.execute(
        "SELECT position, source, stream, sequence, time_ms, kind, body FROM groups"
        " WHERE kind IN ('reading', 'waveform') ORDER BY position"
    ):
        yield position, decode_group(sources[source], None, columns)


def _says(readings, values):
    numbers = ((each.value, values.get(f"{each.metric}/{each.channel}")) for each in readings)
    if checked := [ours == theirs for ours, theirs in numbers if theirs is not None]:
        return all(checked)
    return all(each.value == values[each.metric] for each in readings)


def _differences(sent, kept):
    return 0 if sent == kept else sum(a != b for a, b in zip_longest(sent, kept))


def trace_back(groups, sent):
    """The journal's messages, and how many frames and pleth samples never got there intact.

    A device's nth frame in the journal must have the numbers of its nth write, and likewise its
    samples. So all that follows a gap may count as lost too.
    """
    monitors = {each.id: (each, times) for each, times in sent.items()}
    frames, intact, writes, messages = Counter(), Counter(), {}, []
    samples = defaultdict(bytearray)
    for position, group in groups:
        device, first = group.source.device, group.events[0]
        monitor, times = monitors[device]
        if isinstance(first, Waveform) and monitor.profile == OXIMETER:
            samples[device].extend(each for each in first.samples if each is not None)
            writes[device] = math.ceil(len(samples[device]) / PACKET_SAMPLES) - 1
        elif isinstance(first, Reading) and not group.derivation and first.value is not None:
            writes[device] = frames[device]
            intact[device] += _says(group.events, monitor.values(frames[device]))
            frames[device] += 1
        is_thinned = isinstance(first, Reading) and not group.urgent
        is_supplementary = bool(group.derivation and group.derivation.supplementary)
        messages.append(
            Message(
                position,
                tuple(map(group.event_id, range(len(group.events)))),
                group.time_ms,
                times[min(writes.get(device, 0), len(times) - 1)],
                (device, group.series) if is_thinned else None,
                isinstance(first, Waveform) or is_supplementary,
                group.module is Module.NIBP,
            )
        )
    return messages, {
        "frames": sum(map(len, sent.values())),
        "frames_lost": sum(len(times) - intact[each.id] for each, times in sent.items()),
        "samples_lost": sum(
            _differences(each.pleth(len(times)), samples[each.id])
            for each, times in sent.items()
            if each.profile == OXIMETER
        ),
    }


def _owed(messages, share):
    """Each message with the time from which its latency counts."""
    every_ms, latest = share.every_s * 1000, {}
    for each in messages:
        if each.is_extra and not share.everything:
            continue
        if each.series and every_ms:
            period, into_ms = divmod(each.time_ms, every_ms)
            latest[each.series, period] = each, each.last_byte_s + (every_ms - into_ms) / 1000
        else:
            yield each, each.last_byte_s
    yield from latest.values()


def _percentile_ms(ordered_s, percent):
    """None if there were no messages, or that one never came."""
    seconds = ordered_s[len(ordered_s) * percent // 100] if ordered_s else math.inf
    return None if math.isinf(seconds) else round(seconds * 1000, 1)


def _out_of_order(arrived, messages):
    """Readings that came after a later one of their device."""
    readings = {each.ids[0]: each for each in messages if each.series}
    newest, count = {}, 0
    for each in filter(None, map(readings.get, arrived)):
        count += each.position < newest.get(each.series, 0)
        newest[each.series] = each.position
    return count


def settle(name, share, messages, arrived, queued, window):
    """One destination's account. `queued` is the positions that the journal still has for it."""
    counts, waits_s = Counter(owed=0, queued=0, lost=0), []
    for message, due_s in _owed(messages, share):
        is_one = name == "hl7v2" or (name == "fhir" and message.is_panel)
        time_s = max(arrived.get(each, math.inf) for each in message.ids[: 1 if is_one else None])
        counts["owed"] += 1
        if math.isinf(time_s):
            counts["queued" if message.position in queued else "lost"] += 1
        if window[0] <= due_s < window[1]:
            waits_s.append(max(0, time_s - due_s))
    waits_s.sort()
    return {
        **counts,
        "out_of_order": _out_of_order(arrived, messages),
        "timed": len(waits_s),
        "p50_ms": _percentile_ms(waits_s, 50),
        "p99_ms": _percentile_ms(waits_s, 99),
    }
