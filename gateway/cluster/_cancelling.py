"""Keeping a cancellation that the callee loses.

nats-py ignores one that comes while it flushes. Before Python 3.13, `wait_for` and `TaskGroup` lose
one that comes together with a result or an error. A task that went on would never be ended.
"""

import asyncio
from collections.abc import Awaitable, Iterable
from typing import TypeVar

T = TypeVar("T")


async def cancellably(call: Awaitable[T]) -> T:
    task = asyncio.current_task()
    assert task
    requests = task.cancelling()
    try:
        return await call
    finally:
        if task.cancelling() > requests:
            raise asyncio.CancelledError


async def all_of(calls: Iterable[Awaitable[object]]) -> None:
    """Side by side. Raises the first failure, but only once none is left running."""
    for failure in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(failure, BaseException):
            raise failure
