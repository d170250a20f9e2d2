"""What a probe tries, and in which order."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from gateway.config._profiles import Line, Profile
from gateway.diagnosis._sample import is_stretched, parity_of_text
from gateway.model._reports import Send

_COMMON_BAUDS = (9600, 19200, 38400, 57600, 115200, 4800, 2400, 1200, 230400)


def lines_to_try(first: Line, profiles: Collection[Profile]) -> list[Line]:
    """The most used first. A listener's parity and stop bits do not change 8-bit bytes."""
    used = Counter(p.line.label for p in profiles if not p.bluetooth)
    by_label = {p.line.label: p.line for p in profiles if not p.bluetooth}
    ordered = [first, *(by_label[label] for label, _ in used.most_common())]
    lines: dict[tuple[int, int], Line] = {}
    for line in (*ordered, *(Line(baud=baud) for baud in _COMMON_BAUDS)):
        lines.setdefault((line.baud, line.data_bits), line)
    return list(lines.values())


def reordered(untried: Sequence[Line], tried: Line, data: bytes) -> list[Line]:
    """By what the bytes heard with one setting say about the right one."""
    if tried.data_bits == 8 and (parity := parity_of_text(data)):
        return [tried.model_copy(update={"data_bits": 7, "parity": parity}), *untried]
    if is_stretched(data):
        return sorted(untried, key=lambda line: line.baud >= tried.baud)
    return list(untried)


def start_commands(profile: Profile) -> list[Send]:
    """What `run` sends on connecting, before the device has said anything."""
    decoder = profile.decoder({})
    greeting = [Send(profile.greeting)] if profile.greeting else []
    reports = [*greeting, *decoder.start()] or decoder.tick(0.0)
    return [each for each in reports if isinstance(each, Send) and not each.once_journalled]


def starters(profiles: Iterable[Profile]) -> list[Profile]:
    """One for each way to start a device, those that are silent until asked first."""
    ways: dict[tuple[str, bytes], Profile] = {}
    for profile in sorted(profiles, key=lambda each: (not each.wire.needs_host, not each.period)):
        if commands := start_commands(profile):
            ways.setdefault((profile.line.label, b"".join(each.data for each in commands)), profile)
    return list(ways.values())
