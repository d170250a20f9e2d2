"""What a courier needs from the keeper of its parcels: the journal, or a publisher's tray."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Protocol

from gateway.journal._outbox import Parcel
from gateway.journal._routing import Lane, Route


class Owed(Protocol):
    def fetch(self, destination: str, lane: Lane, after: int, limit: int) -> list[Parcel]:
        """In order of id. It may include those that are settled. Raises Unreadable."""

    def is_rebound(self, parcel: Parcel) -> bool: ...


class Store(Protocol):
    arrivals: dict[str, asyncio.Event]
    in_doubt: set[int]
    rebindings: int

    @property
    def outbox(self) -> Owed: ...

    @property
    def is_rebinding(self) -> bool: ...

    def once_committed(self, callback: Callable[[], None]) -> None: ...

    def delivered(self, destination: str, parcel: Parcel, answer: str | None = None) -> None: ...

    def refused(self, parcel_id: int, reason: str) -> None: ...

    def resend(self, destination: str, parcel_ids: Sequence[int]) -> None:
        """Of dead letters."""

    def overturn(self, route: Route, position: int, reason: str) -> None:
        """Makes a dead letter of what was delivered."""
