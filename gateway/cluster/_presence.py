"""Who is running: each member renews a key, which JetStream removes when it is not renewed."""

from typing import Any, Literal

from gateway.cluster import _names as names
from gateway.cluster._cancelling import all_of
from gateway.cluster._session import Entry, Session, Trouble

BEAT_S = 1.0

Role = Literal["gateway", "publisher"]


async def announce(session: Session, role: Role, name: str, identity: str, **news: Any) -> None:
    key = names.key(role, name)
    last = await session.get(names.PRESENCE, key)
    if last and last.value and last.value["identity"] != identity:
        raise Trouble(f"another {role} is named {name}, or was until a moment ago")
    value = {"name": name, "identity": identity, **news}
    await session.put(names.PRESENCE, key, value, last.revision if last else 0)


async def leave(session: Session, role: Role, name: str, identity: str) -> None:
    last = await session.get(names.PRESENCE, key := names.key(role, name))
    if last and last.value and last.value["identity"] == identity:
        await session.delete(names.PRESENCE, key)


async def present(session: Session, role: Role) -> dict[str, Entry]:
    """By name."""
    return {each.value["name"]: each async for each in session.entries(names.PRESENCE, f"{role}.*")}


async def present_among(session: Session, role: Role, members: set[str]) -> dict[str, Entry]:
    """Side by side, since a busy reader would never catch up with many that renew their keys."""
    found = {}

    async def look(name: str) -> None:
        if (entry := await session.get(names.PRESENCE, names.key(role, name))) and entry.value:
            found[name] = entry

    await all_of(map(look, members))
    return found
