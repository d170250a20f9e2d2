"""Keeps the devices' wills in the cluster up to date."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

from gateway.cluster import _names as names
from gateway.cluster._letters import Letter
from gateway.cluster._session import Session, Trouble
from gateway.cluster._wills import write_will
from gateway.journal._routing import Lane
from gateway.model._events import Alarm, Group

if TYPE_CHECKING:
    from gateway.cluster.ward._forwarder import Forwarder

_EVERY_S = 2.0

LastWords = Callable[[], Iterator[tuple[str, list[Group]]]]  # of each device


class Testator:
    def __init__(
        self, gateway: str, last_words: LastWords, forwarders: Mapping[str, "Forwarder"]
    ) -> None:
        self._gateway = gateway
        self._last_words = last_words
        self._forwarders = forwarders

    async def run(self, session: Session) -> None:
        own_key = names.key("gateway", self._gateway)
        await session.put(names.STATE, own_key, self._gateway)
        prefix = names.key("will", self._gateway)
        written: dict[str, object] = {
            each.key: None async for each in session.entries(names.STATE, f"{prefix}.*")
        }
        while True:
            await asyncio.sleep(_EVERY_S)
            if not ((entry := await session.get(names.STATE, own_key)) and entry.value):
                raise Trouble("it has forgotten this gateway")
            forwarders, wanted = list(self._forwarders.values()), set()
            for device, groups in self._last_words():
                if not groups:
                    continue
                wanted.add(key := f"{prefix}.{names.token(device)}")
                if written.get(key) != (basis := (groups, forwarders)):
                    await session.put(names.STATE, key, write_will(_letters(*basis)))
                    written[key] = basis
            for key in written.keys() - wanted:
                await session.delete(names.STATE, key)
                del written[key]


def _letters(groups: list[Group], forwarders: list["Forwarder"]) -> Iterator[tuple[str, Letter]]:
    for forwarder in forwarders:
        for group in groups:
            if forwarder.route.wants(group) and not forwarder.route.hold(group):
                lane = Lane.ALARMS if isinstance(group.events[0], Alarm) else Lane.READINGS
                yield forwarder.name, forwarder.letter(group, lane)
