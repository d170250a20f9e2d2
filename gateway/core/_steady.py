"""A frame that says what the last one said, as most of a stream's do, needs no second judging."""

from collections.abc import Sequence
from operator import attrgetter

from gateway.model._events import Reading
from gateway.model._reports import Frame

# Copied, since a decoder may change a frame that it has handed over.
_of_value = attrgetter("metric", "number", "decimals", "channel", "beyond_limit", "conditions")
_of_frame = attrgetter("module", "status", "unmapped", "extras", "age", "spot", "record")


class Steady:
    """A live frame whose values were all good, and the readings that it gave."""

    __slots__ = ("_facts", "_facts_version", "_frame", "_values", "readings")

    def __init__(self, frame: Frame, readings: Sequence[Reading], facts_version: int) -> None:
        self.readings = tuple(readings)
        self._values = tuple(map(_of_value, frame.values))
        self._frame = _of_frame(frame)
        self._facts = dict(frame.facts)
        self._facts_version = facts_version

    def is_repeated_by(self, frame: Frame, facts_version: int) -> bool:
        return (
            facts_version == self._facts_version
            and tuple(map(_of_value, frame.values)) == self._values
            and _of_frame(frame) == self._frame
            and frame.facts == self._facts
        )
