"""The streams and buckets, which the first publisher makes."""

import logging
from contextlib import suppress
from typing import Any

from nats.js.api import DiscardPolicy

from gateway.cluster import _names as names
from gateway.cluster._cancelling import cancellably
from gateway.cluster._session import TROUBLES, Entry, Session, Trouble
from gateway.config._cluster import ClusterTable

FORMAT_VERSION = 1
PRESENT_FOR_S = 6.0

_DAY_S = 86_400.0
_KEEP_S = 30 * _DAY_S

log = logging.getLogger(__name__)


async def make_layout(session: Session, table: ClusterTable, destinations: list[str]) -> int:
    """Returns the number of partitions. What exists is left as it is."""
    jetstream, replicas = session.jetstream, table.replicas

    async def bucket(name: str, ttl_s: float | None) -> None:
        if not await session.has_stream(f"KV_{name}"):
            await cancellably(jetstream.create_key_value(bucket=name, ttl=ttl_s, replicas=replicas))

    await bucket(names.STATE, None)
    await bucket(names.PRESENCE, PRESENT_FOR_S)
    await bucket(names.WITHDRAWALS, _KEEP_S + _DAY_S)  # to outlast the letters that it voids
    await _make_stream(session, table, names.FEED, names.FEED_SUBJECT)
    await _make_stream(session, table, names.RECEIPTS, "vitalgate.receipts.*")
    for name in destinations:
        with suppress(*TROUBLES):  # its outlet tries again, and says what is wrong
            await make_queues(session, table, name)
    if not await _read_layout(session):
        layout = {"version": FORMAT_VERSION, "partitions": table.partitions}
        await session.put(names.STATE, "layout", layout, revision=0)
    partitions = await read_partitions(session)
    if "partitions" in table.model_fields_set and partitions != table.partitions:
        log.warning("cluster.partitions is ignored: the cluster was made with %d", partitions)
    return partitions


async def make_queues(session: Session, table: ClusterTable, destination: str) -> None:
    name, subject = names.stream_of(destination), names.queue_subject(destination, "*", "*")
    limit = {"max_bytes": table.max_size, "discard": DiscardPolicy.NEW}
    await _make_stream(session, table, name, subject, **limit)


async def _make_stream(
    session: Session, table: ClusterTable, name: str, subject: str, **settings: Any
) -> None:
    if not await session.has_stream(name):
        settings |= {"num_replicas": table.replicas, "max_age": _KEEP_S}
        await cancellably(session.jetstream.add_stream(name=name, subjects=[subject], **settings))


async def check_layout(session: Session) -> None:
    """Raises Trouble. Without the feed or the receipts the wards wait, and nothing else shows."""
    for stream in (names.FEED, names.RECEIPTS):
        if not await session.has_stream(stream):
            raise Trouble(f"the stream {stream} was deleted")


async def read_partitions(session: Session) -> int:
    if not ((entry := await _read_layout(session)) and entry.value):
        raise Trouble("its streams are missing: start a publisher")
    if entry.value["version"] > FORMAT_VERSION:
        raise Trouble(f"it was made by a newer release (format {entry.value['version']})")
    return int(entry.value["partitions"])


async def _read_layout(session: Session) -> Entry | None:
    # nats-server 2.9 crashes when asked for a message of a stream that is still being made.
    is_made = (await session.extent(f"KV_{names.STATE}")).messages
    return await session.get(names.STATE, "layout") if is_made else None
