"""For protocols in which each notification is one whole value.

A stream has no notifications, so there each value is a line of text: `2A35: 16 7c 00 ...`.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping

from gateway.model._reports import Damage, Discarded, Report
from gateway.protocols._base import Scene
from gateway.protocols._lines import LineDecoder
from gateway.protocols.bluetooth._fields import to_date_time
from gateway.protocols.bluetooth._standard import CURRENT_TIME, STANDARD_READS, read_standard

Reader = Callable[[bytes], list[Report]]  # raises ValueError for a malformed value
Notification = tuple[str, bytes]

_SIG_UUID = re.compile("0000(....)-0000-1000-8000-00805f9b34fb")
_NAME = r"[0-9a-f]{4}(?:[0-9a-f]{4}-[0-9a-f-]{27})?"
_UNNAMED_ADVICE = (
    'each line must name its characteristic, as in "2A5F: 00 61 00 48 00"; '
    "raw bytes do not show where a value ends, so write them in a .hex file"
)


class GattDecoder(LineDecoder):
    # The match takes in the bytes, to spare searching them, and a comment, so that a name inside
    # it starts no record.
    record_start = re.compile(
        rf"^\s*#.*|(?:0x)?{_NAME}:(?: \w\w(?= ))*+(?:[ \t0-9a-f]*#.*)?", re.IGNORECASE
    )

    def __init__(self, readers: Mapping[str, Reader]) -> None:
        """Unless there is a reader for "", the first takes values that name no characteristic."""
        super().__init__()
        self._readers = {"": next(iter(readers.values())), **readers}

    def notify(self, characteristic: str, value: bytes) -> list[Report]:
        if characteristic in STANDARD_READS:
            return read_standard(characteristic, value)
        if not (read := self._readers.get(characteristic)):
            advice = "a characteristic that this profile does not read"
            return [Discarded(Damage.UNSUPPORTED, len(value), advice)]
        try:
            return read(value)
        except ValueError as error:
            return [Discarded(Damage.MALFORMED, len(value), str(error))]

    def parse(self, line: str) -> list[Report]:
        # Without its name a line might be the tail of one, which would read as other numbers.
        if not self.record_start.match(line):
            return [Discarded(Damage.MALFORMED, len(line), _UNNAMED_ADVICE)]
        name, colon, digits = line.partition("#")[0].lower().partition(":")
        if not colon:
            return []
        name = name.removeprefix("0x")
        short = _SIG_UUID.fullmatch(name)
        return self.notify(short[1] if short else name, bytes.fromhex(digits))

    def is_whole(self, line: str) -> bool:
        return not self.record_start.match(line)  # so that `parse` says what is wrong with it


class GattEncoder(ABC):
    """Begins with what a host reads on connecting."""

    model: str
    features: tuple[Notification, ...] = ()

    def __init__(self) -> None:
        self._introduced = False

    @abstractmethod
    def notifications(self, scene: Scene) -> Iterable[Notification]: ...

    def __call__(self, scene: Scene) -> bytes:
        values = [*(() if self._introduced else self._reads(scene)), *self.notifications(scene)]
        self._introduced = True
        return "".join(f"{name.upper()}: {value.hex(' ')}\n" for name, value in values).encode()

    def _reads(self, scene: Scene) -> list[Notification]:
        return [
            ("2a29", b"Simulated"),
            ("2a24", self.model.encode()),
            ("2a25", b"%010d" % scene.serial_number),
            ("2a19", bytes((90,))),
            (CURRENT_TIME, to_date_time(scene.clock) + bytes((scene.clock.isoweekday(), 0, 0))),
            *self.features,
        ]
