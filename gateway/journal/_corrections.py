"""What went out under one patient, and has since turned out not to be theirs."""

import hashlib
import sqlite3
from dataclasses import dataclass, field

from gateway.journal._codec import decode_patient
from gateway.model._events import event_id
from gateway.model._patients import Patient

# A later cancellation or merge can make a message right again.
_OPEN = """
    FROM corrections CROSS JOIN groups USING (position)
    JOIN associations AS sent_as ON sent_as.id = corrections.association
    LEFT JOIN associations AS owner ON owner.id = groups.association
    WHERE NOT done AND sent_as.key IS NOT owner.key
"""


@dataclass(slots=True)
class Correction:
    destination: str
    device: str
    sent_as: Patient
    belongs_to: Patient | None
    first_ms: int
    last_ms: int
    messages: list[str] = field(default_factory=list)
    perhaps: list[str] = field(default_factory=list)  # sent, or maybe so, and never acknowledged
    rows: list[tuple[int, str, int]] = field(default_factory=list)

    @property
    def id(self) -> str:
        """It changes when the list does, so that nobody ticks off messages unseen."""
        return hashlib.sha256(repr((self.rows, self.belongs_to)).encode()).hexdigest()[:10]


def open_corrections(database: sqlite3.Connection) -> list[Correction]:
    found: dict[tuple[object, ...], Correction] = {}
    for row in database.execute(
        "SELECT destination, sent_as.device, sent_as.patient, owner.patient, position, time_ms,"
        " stream, sequence, sent_as.id,"
        " EXISTS (SELECT 1 FROM sent WHERE (position, destination, association)"
        f" = (corrections.position, corrections.destination, corrections.association)) {_OPEN}"
        " ORDER BY position"
    ):
        destination, device, sent_as, owner, position, time_ms, stream, sequence, under, sure = row
        if not (each := found.get(row[:4])):
            patients = decode_patient(sent_as), owner and decode_patient(owner)
            each = found[row[:4]] = Correction(destination, device, *patients, time_ms, time_ms)
        each.first_ms, each.last_ms = min(each.first_ms, time_ms), max(each.last_ms, time_ms)
        (each.messages if sure else each.perhaps).append(event_id(stream, sequence))
        each.rows.append((position, destination, under))
    return list(found.values())


def count_corrections(database: sqlite3.Connection) -> int:
    return int(database.execute(f"SELECT count(*) {_OPEN}").fetchone()[0])


def settle(database: sqlite3.Connection, correction_id: str) -> Correction | None:
    """Marks it as corrected at the receiver. None if none that is open has this id."""
    found = next((each for each in open_corrections(database) if each.id == correction_id), None)
    if found:
        change = (
            "UPDATE corrections SET done = 1 WHERE (position, destination, association) = (?, ?, ?)"
        )
        database.executemany(change, found.rows)
    return found
