"""What a device's core takes over from the run before."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.model._events import Group

MAX_FINGERPRINTS = 100_000  # for each device: over two days of a trend with a line every 2 s

_STREAM_ALPHABET = "0123456789abcdefghjkmnpqrstvwxyz"


def stream_token(entropy: bytes) -> str:
    """Ten characters, 50 bits, that start every event id of one device in one run."""
    return "".join(_STREAM_ALPHABET[byte % 32] for byte in entropy[:10])


@dataclass(frozen=True, slots=True)
class Resume:
    stream: str
    next_sequence: int = 1
    open_alarms: Sequence[Group] = ()  # their start events
    last_result: Group | None = None  # NIBP
    fingerprints: Sequence[int] = ()  # of the records already taken, oldest first
