"""A publisher's word to a gateway, as JetStream holds it."""

from collections.abc import Sequence
from typing import NamedTuple

import orjson

from gateway.cluster._layout import FORMAT_VERSION
from gateway.journal._outcomes import Outcome, Verdict


class Receipt(NamedTuple):
    destination: str
    device: str
    run: str
    round: int
    outcome: Outcome


def encode_receipts(receipts: Sequence[Receipt]) -> bytes:
    rows = [[*each[:4], *each.outcome] for each in receipts]
    return orjson.dumps({"version": FORMAT_VERSION, "receipts": rows})


def decode_receipts(data: bytes) -> list[Receipt]:
    """Empty if it is damaged, or of a later release. Its parcels then go again."""
    try:
        fields = orjson.loads(data)
        rows = fields["receipts"] if fields["version"] <= FORMAT_VERSION else []
        return [
            Receipt(destination, device, run, round_, Outcome(Verdict(verdict), *rest))
            for destination, device, run, round_, verdict, *rest in rows
        ]
    except (ValueError, TypeError, LookupError):
        return []
