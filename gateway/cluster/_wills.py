"""What is to be said of a device if its gateway falls silent, which the gateway writes ahead."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from gateway.cluster._letters import Letter, decode_letter, encode_letter
from gateway.model._events import Alarm

Will = list[tuple[str, str]]  # each letter, after its destination

_FIRST_ENDING = 1000  # the sequence of the first alarm's end, well after all of a will


def write_will(letters: Iterable[tuple[str, Letter]]) -> Will:
    return [(to, encode_letter(each).decode()) for to, each in letters]


def obituary(will: Will, stream: str, time_ms: int) -> Iterator[tuple[str, Letter]]:
    """The alarms and the readings without a value. The same for whoever sends them."""
    for destination, text in will:
        if letter := decode_letter(text.encode()):
            group = replace(letter.group, stream=stream, time_ms=time_ms)
            if isinstance(alarm := group.events[0], Alarm):
                group.events = (replace(alarm, alarm_id=group.id, started_ms=time_ms),)
            yield destination, replace(letter, group=group)


def recovery(will: Will, stream: str, time_ms: int, back_ms: int) -> Iterator[tuple[str, Letter]]:
    """The ends of the obituary's alarms."""
    for destination, letter in obituary(will, stream, time_ms):
        start = letter.group
        if isinstance(alarm := start.events[0], Alarm):
            end = replace(
                start,
                sequence=start.sequence + _FIRST_ENDING,
                time_ms=max(time_ms, back_ms),
                events=(replace(alarm, active=False),),
            )
            yield destination, replace(letter, group=end)
