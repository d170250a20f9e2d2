"""A group on its way to one destination, as JetStream holds it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import orjson

from gateway.cluster._layout import FORMAT_VERSION
from gateway.journal import _codec as codec
from gateway.journal._routing import Lane
from gateway.model._events import Group

# The mappers' caches know a source by its identity.
_encode_source = lru_cache(maxsize=16384)(codec.encode_source)
_decode_source = lru_cache(maxsize=16384)(codec.decode_source)


class Ticket(NamedTuple):
    """Which copy of which parcel a letter is."""

    gateway: str  # awaits the receipt; a backlog's source may bear an earlier name
    run: str  # of the forwarder
    round: int  # one more each time that the device's letters are withdrawn
    parcel: int
    position: int
    association: int | None


@dataclass(frozen=True, slots=True)
class Letter:
    group: Group
    lane: Lane
    format: str
    names_patient: bool
    ticket: Ticket | None = None  # None for what is in no journal, and so gets no receipt

    @property
    def id(self) -> str:
        """The same for a repeated attempt to store it."""
        ticket = self.ticket
        return f"{ticket.run}.{ticket.round}.{ticket.parcel}" if ticket else self.group.id


def encode_letter(letter: Letter) -> bytes:
    group = letter.group
    patient = group.patient if letter.names_patient else None
    *columns, body = codec.encode_group(group)
    return orjson.dumps(
        {
            "version": FORMAT_VERSION,
            "lane": letter.lane,
            "format": letter.format,
            "names_patient": letter.names_patient,
            "ticket": letter.ticket and list(letter.ticket),
            "source": _encode_source(group.source).decode(),
            "patient": patient and codec.encode_patient(patient).decode(),
            "group": [*columns, body.decode()],
        }
    )


def decode_letter(data: bytes) -> Letter | None:
    """None if it is damaged, or of a later release."""
    try:
        fields = orjson.loads(data)
        if fields["version"] > FORMAT_VERSION:
            return None
        patient = fields["patient"] and codec.decode_patient(fields["patient"].encode())
        source = _decode_source(fields["source"].encode())
        return Letter(
            codec.decode_group(source, patient, fields["group"]),
            Lane(fields["lane"]),
            fields["format"],
            fields["names_patient"],
            fields["ticket"] and Ticket(*fields["ticket"]),
        )
    except (ValueError, TypeError, LookupError, AttributeError):
        return None
