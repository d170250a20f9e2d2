"""A journal with its keeper, a bed that fills it, and a clock that the test moves."""

import sqlite3
from contextlib import asynccontextmanager, closing
from dataclasses import replace

from gateway.config._storage import StorageTable
from gateway.core._own_alarms import OWN_DEVICE, OwnAlarms
from gateway.journal._database import FILE_NAME
from gateway.journal._journal import Journal
from gateway.journal._routing import SENDING_LANES, Route
from gateway.model._events import Reading, Waveform
from gateway.service._keeper import Keeper
from tests.support.bedside import START, every_kind

DAY_S = 86_400
EHR = Route("ehr", hold_unassigned=True)

_SOURCES = {}


def first_of(kind):
    return next(group for group in every_kind() if isinstance(group.events[0], kind))


def parcels(journal, lanes):
    """Sources compare by identity, so equal ones are made the same."""
    found = [each for lane in lanes for each in journal.outbox.fetch("ehr", lane, 0, 10**6)]
    for each in found:
        each.group.source = _SOURCES.setdefault(repr(each.group.source), each.group.source)
    return found


class Store:
    def __init__(self, journal, keys):
        self.journal = journal
        self.now = START
        self.made = 0
        self.bypassed = []
        self.own = OwnAlarms("icu", None, False, journal.outbox.resume(OWN_DEVICE))
        table = StorageTable(**keys)
        self.keeper = Keeper(journal, table, lambda: self.now, self.set_alarm, self.bypassed.append)

    def set_alarm(self, condition, active):
        groups = self.own.update(condition, active, self.now)
        self.journal.append(groups)
        return groups

    def append(self, count, kind=Reading, **fields):
        """Returns their ids."""
        model = first_of(kind)
        fields = {"time_ms": self.now.wall_ms, "raw": bytes(200)} | fields
        groups = [
            replace(model, sequence=10 * (self.made + number), **fields) for number in range(count)
        ]
        self.made += count
        for group in groups:
            self.journal.append([group])
        return [group.id for group in groups]

    async def add(self, count, kind=Reading, **fields):
        ids = self.append(count, kind, **fields)
        assert await self.commit()
        return ids

    async def commit(self):
        return await self.journal.commit(lambda: self.now.wall_ms)

    def parcels(self, lanes=SENDING_LANES):
        return parcels(self.journal, lanes)

    def owed(self, lanes=SENDING_LANES):
        return [p.group.id for p in self.parcels(lanes) if p.group.source.device != OWN_DEVICE]

    async def deliver(self):
        for parcel in self.parcels():
            self.journal.delivered("ehr", parcel)
        return await self.commit()

    async def tend(self, after_s=1):
        self.now = self.now.plus(after_s)
        for chore in (self.keeper.watch, self.keeper.prune, self.keeper.watch, self.commit):
            await chore()

    def rows(self, sql):
        return rows(self.journal.folder, sql)

    def kinds(self):
        counts = dict(self.rows("SELECT kind, count(*) FROM groups GROUP BY kind"))
        return tuple(counts.get(kind.__name__.lower(), 0) for kind in (Reading, Waveform))

    async def write(self, sql):
        await self.journal.transact(lambda database: database.execute(sql).fetchall())


@asynccontextmanager
async def storing(folder, routes=(EHR,), **keys):
    with closing(Journal(folder, routes)) as journal:
        store = Store(journal, keys)
        await store.tend()
        yield store


def rows(folder, sql):
    with closing(sqlite3.connect(folder / FILE_NAME)) as database, database:
        return database.execute(sql).fetchall()
