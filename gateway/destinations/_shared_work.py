"""Work that several connections may need at once, such as getting a token."""

import asyncio
from collections.abc import Awaitable, Callable


class SharedWork:
    """Whoever asks while it is under way waits for it, and shares its failure."""

    def __init__(self, work: Callable[[], Awaitable[None]]) -> None:
        self._work = work
        self._lock = asyncio.Lock()
        self._failure: Exception | None = None

    async def run(self) -> None:
        has_joined = self._lock.locked()
        async with self._lock:
            if has_joined and self._failure:
                raise self._failure
            self._failure = None
            try:
                await self._work()  # it finds nothing to do, if another has just done it
            except Exception as failure:
                self._failure = failure
                raise
