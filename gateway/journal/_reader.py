"""Questions to the journal from outside the data path, which must never hold it up."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import TypeVar

from gateway.journal._database import connect_read_only
from gateway.journal._folder import FILE_NAME

MAX_QUERY_S = 10.0  # an open snapshot keeps the write-ahead log from being emptied

_THREADS = 2
_MAX_WAITING = 64
_STEPS_BETWEEN_CHECKS = 200_000

T = TypeVar("T")


class Busy(Exception):
    """The journal cannot answer now. The message says why."""


class Reader:
    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._threads = ThreadPoolExecutor(_THREADS, "reader")
        self._waiting = 0
        self._is_closed = False

    async def read(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Runs `work` in a thread, on one snapshot. Raises Busy."""
        if self._waiting >= _MAX_WAITING or self._is_closed:
            raise Busy("too many questions are waiting")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, self._run, work)
        finally:
            self._waiting -= 1

    def close(self) -> None:
        self._is_closed = True
        self._threads.shutdown()

    def _run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        deadline_s = time.monotonic() + MAX_QUERY_S

        def is_over() -> bool:
            return self._is_closed or time.monotonic() > deadline_s

        try:
            # A connection of its own each time, since a damaged file may have been replaced.
            with closing(connect_read_only(self._path)) as database:
                database.set_progress_handler(is_over, _STEPS_BETWEEN_CHECKS)
                database.execute("BEGIN")
                return work(database)
        except sqlite3.Error as error:
            cause = f"it took over {MAX_QUERY_S:g} s; ask for less" if is_over() else error
            raise Busy(f"the journal cannot answer: {cause}") from None
