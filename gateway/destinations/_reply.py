"""Waiting for one answer after another, each with a time limit.

One timer serves them all and is moved only when it fires: a timer for each would cost more than
the rest of the exchange.
"""

import asyncio
from typing import Generic, TypeVar

T = TypeVar("T")


class Reply(Generic[T]):
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._future: asyncio.Future[T] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._deadline_s = 0.0

    def expect(self, timeout_s: float) -> asyncio.Future[T]:
        """The future raises TimeoutError."""
        self.allow(timeout_s)
        self._future = self._loop.create_future()
        return self._future

    def allow(self, timeout_s: float) -> None:
        """From now. Each limit must end no earlier than the one before."""
        self._deadline_s = self._loop.time() + timeout_s
        self._timer = self._timer or self._loop.call_at(self._deadline_s, self._check)

    def give(self, answer: T) -> None:
        if self._future and not self._future.done():
            self._future.set_result(answer)

    def fail(self, error: Exception) -> None:
        if self._future and not self._future.done():
            self._future.set_exception(error)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None

    def _check(self) -> None:
        timer, self._timer = self._timer, None
        if not (timer and self._future) or self._future.done():
            return
        if timer.when() < self._deadline_s:
            self._timer = self._loop.call_at(self._deadline_s, self._check)
        else:
            self.fail(TimeoutError())
