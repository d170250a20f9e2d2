"""The listener and its reader, with a list where the census would be."""

from contextlib import asynccontextmanager
from datetime import datetime
from pathlib import Path

from gateway.config._adt import AdtTable
from gateway.config._checking import checked
from gateway.config._site import build_site
from gateway.feed._intake import Intake
from gateway.feed._listener import FeedListener
from gateway.model._time import Instant
from tests.support.receivers import free_port


def ms(iso):
    return round(datetime.fromisoformat(iso).timestamp() * 1000)


NOW_MS = ms("2026-03-01T08:00:00Z")


def table(**keys):
    return checked(AdtTable, {"listen": "2576"} | keys, "site.toml")


def devices(*entries):
    common = {"profile": "masimo-rad8", "link": "file://-"}
    return build_site({"device": [common | each for each in entries]}, Path("site.toml")).devices


def read(content, ours=(), arrival_ms=NOW_MS, **keys):
    intake = Intake(table(**keys), lambda: ours, lambda: None)
    data = content.encode() if isinstance(content, str) else content
    return intake.notices(intake.readings(data), arrival_ms)


def change(content, **keys):
    ((only,),) = [notice.changes for notice in read(content, **keys)]
    return only


@asynccontextmanager
async def listening(submit=None, ours=(), **keys):
    """Yields the listener, with `notices` and `beats` for what it passed on."""

    async def record(notice):
        listener.notices.append(notice)
        if submit:
            await submit(notice)

    listener = FeedListener(
        table(**{"listen": str(free_port())} | keys),
        "icu",
        lambda: ours,
        record,
        lambda: listener.beats.append(True),
        lambda: Instant(NOW_MS, 0),
    )
    listener.notices, listener.beats = [], []
    await listener.start()
    try:
        yield listener
    finally:
        await listener.close()
