"""Reading a large ward's sockets in rounds.

Waking for each packet costs about as much as handling it, and leaves the processor's caches cold.
"""

import asyncio
import select
from collections.abc import Callable
from typing import ClassVar

IS_POSSIBLE = hasattr(select, "epoll")
MANY = 50  # sockets; fewer are read as soon as they have something

_BETWEEN_S = 0.015  # from the end of one, so that all else gets some turns of the loop


class Rounds:
    """Shared by the sockets of one event loop, for as long as it has any."""

    _of_loop: ClassVar[dict[asyncio.AbstractEventLoop, "Rounds"]] = {}

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._epoll = select.epoll()
        self._readers: dict[int, Callable[[], None]] = {}
        self._next: asyncio.TimerHandle | None = None  # else it waits for any socket
        loop.add_reader(self._epoll.fileno(), self._go_round)

    @classmethod
    def join(cls, descriptor: int, read: Callable[[], None]) -> "Rounds":
        """`read` must not raise, or call `leave`."""
        loop = asyncio.get_running_loop()
        rounds = cls._of_loop.get(loop) or cls._of_loop.setdefault(loop, cls(loop))
        rounds._epoll.register(descriptor, select.EPOLLIN)
        rounds._readers[descriptor] = read
        return rounds

    def leave(self, descriptor: int) -> None:
        del self._readers[descriptor]
        self._epoll.unregister(descriptor)
        if self._readers:
            return
        if self._next:
            self._next.cancel()
        self._loop.remove_reader(self._epoll.fileno())
        self._epoll.close()
        del self._of_loop[self._loop]

    def _go_round(self) -> None:
        readers = self._readers
        ready = self._epoll.poll(0, len(readers))
        for descriptor, _ in ready:
            readers[descriptor]()
        if ready and len(readers) >= MANY:
            if not self._next:
                self._loop.remove_reader(self._epoll.fileno())
            self._next = self._loop.call_later(_BETWEEN_S, self._go_round)
        elif self._next:
            self._next = None
            self._loop.add_reader(self._epoll.fileno(), self._go_round)
