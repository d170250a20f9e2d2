"""Letters that their gateway has taken back, as when late news gives them another patient."""

from collections.abc import Callable

from gateway.cluster import _names as names
from gateway.cluster._letters import Letter
from gateway.cluster._session import Session


async def withdraw_run(session: Session, run: str, up_to_parcel: int) -> None:
    await session.put(names.WITHDRAWALS, names.key("run", run), up_to_parcel)


async def withdraw_device(session: Session, run: str, device: str, before_round: int) -> None:
    await session.put(names.WITHDRAWALS, names.key("device", run, device), before_round)


class Withdrawals:
    def __init__(self) -> None:
        self._limits: dict[str, int] = {}
        self._created, self._revision = "", 0

    def cover(self, letter: Letter) -> bool:
        if not (ticket := letter.ticket):
            return False
        device = names.key("device", ticket.run, letter.group.source.device)
        up_to_parcel = self._limits.get(names.key("run", ticket.run), 0)
        return ticket.parcel <= up_to_parcel or ticket.round < self._limits.get(device, 0)

    async def resume(self, session: Session) -> None:
        extent = await session.extent(f"KV_{names.WITHDRAWALS}")
        if extent.created != self._created or extent.last < self._revision:
            self._created, self._revision = extent.created, 0

    async def update(self, session: Session, heed: Callable[[], None]) -> None:
        before = self._revision
        try:
            async for entry in session.entries(names.WITHDRAWALS, ">", before):
                self._limits[entry.key], self._revision = entry.value, entry.revision
        finally:
            if self._revision != before:
                heed()
