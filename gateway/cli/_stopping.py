"""For the commands that go on until they are stopped."""

import asyncio
import logging
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


def run_until_stopped(work: Coroutine[Any, Any, object], duration_s: float | None) -> None:
    """Ctrl-C, SIGTERM, a closed terminal and the end of `duration_s` all stop it tidily."""

    async def run() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                loop.add_signal_handler(number, task.cancel)
        if duration_s is not None:
            loop.call_later(duration_s, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("gateway").setLevel(logging.INFO)
    asyncio.run(run())
