"""The cluster as a whole, for an operator."""

import time
from typing import Any

from gateway.cluster import _names as names
from gateway.cluster._connecting import connected
from gateway.cluster._layout import read_partitions
from gateway.cluster._presence import present
from gateway.cluster._session import TROUBLES, Session, Trouble, explain
from gateway.cluster.publisher._warden import welcome_back
from gateway.config._cluster import ClusterTable
from gateway.model._errors import UserError

Json = dict[str, Any]


async def survey(table: ClusterTable, forgetting: str | None) -> Json:
    """Raises UserError."""
    try:
        async with connected(table) as session:
            if forgetting:
                await _forget(session, forgetting)
            return await _look(session)
    except* TROUBLES as errors:
        reason = explain(errors)
    raise UserError(f"cluster: {reason}")


async def _look(session: Session) -> Json:
    partitions = await read_partitions(session)
    publishers = {
        n: each.value for n, each in sorted((await present(session, "publisher")).items())
    }
    gateways = await present(session, "gateway")
    known = {each.value async for each in session.entries(names.STATE, "gateway.*")}
    members = (*publishers.values(), *(each.value for each in gateways.values()))
    destinations = []
    for name in sorted({name for each in members for name in each["destinations"]}):
        shares = {n: s for n, each in publishers.items() if (s := each["destinations"].get(name))}
        stream = names.stream_of(name)
        waiting = (await session.extent(stream)).messages if await session.has_stream(stream) else 0
        problems = (each["problem"] for each in shares.values() if each["problem"])
        destinations.append(
            {
                "name": name,
                "waiting": waiting,
                "partitions": {n: each["partitions"] for n, each in shares.items()},
                "problem": next(problems, None) if shares else "no publisher is running for it",
            }
        )
    return {
        "partitions": partitions,
        "publishers": [{"name": n, "adt": each["adt"]} for n, each in publishers.items()],
        "gateways": [{"name": n, "present": n in gateways} for n in sorted({*known, *gateways})],
        "destinations": destinations,
        "feed_messages": (await session.extent(names.FEED)).messages,
    }


async def _forget(session: Session, gateway: str) -> None:
    key = names.key("gateway", gateway)
    if gateway in await present(session, "gateway"):
        raise Trouble(f"{gateway} is running; stop it first")
    if not ((entry := await session.get(names.STATE, key)) and entry.value):
        raise Trouble(f"it knows no gateway named {gateway}")
    async for will in session.entries(names.STATE, f"{names.key('will', gateway)}.*"):
        await session.delete(names.STATE, will.key)
    partitions, now_ms = await read_partitions(session), time.time_ns() // 10**6
    if not await welcome_back(session, gateway, partitions, now_ms):
        raise Trouble(f"a stream is too full to end the alarms of {gateway}; try again later")
    await session.delete(names.STATE, key)
