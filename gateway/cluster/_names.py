"""Where everything is in JetStream. These names are part of the stored format."""

import hashlib
import re
import zlib
from functools import lru_cache

from gateway.journal._routing import Lane

RECEIPTS = "VITALGATE_RECEIPTS"
FEED = "VITALGATE_FEED"
FEED_SUBJECT = "vitalgate.feed"

STATE = "vitalgate_state"  # the layout, the gateways, their wills, and who is silent
PRESENCE = "vitalgate_presence"
WITHDRAWALS = "vitalgate_withdrawals"

QUEUES = ("alarms", "other")


@lru_cache(maxsize=16384)
def token(name: str) -> str:
    """Safe in a subject, a key and a stream's name, and different for each name."""
    if re.fullmatch("[a-z0-9-]{1,32}", name):
        return name
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:12]
    return f"{re.sub('[^a-z0-9-]', '-', name.lower())[:32]}_{digest}"


def stream_of(destination: str) -> str:
    """One each, so that a receiver that is down fills no other's."""
    return f"VITALGATE_TO_{token(destination)}"


def queue_subject(destination: str, partition: int | str, queue: str) -> str:
    return f"vitalgate.to.{token(destination)}.{partition}.{queue}"


def letter_subject(destination: str, gateway: str, device: str, lane: Lane, partitions: int) -> str:
    partition = zlib.crc32(f"{token(gateway)}.{token(device)}".encode()) % partitions
    return queue_subject(destination, partition, QUEUES[lane is not Lane.ALARMS])


def receipts_subject(gateway: str) -> str:
    return f"vitalgate.receipts.{token(gateway)}"


def key(kind: str, *names: str) -> str:
    return ".".join((kind, *map(token, names)))
