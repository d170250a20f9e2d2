"""A bed, the census and the journal, with a clock that the test moves and no sockets."""

import asyncio
from contextlib import asynccontextmanager, closing

from gateway.config._checking import checked
from gateway.config._requests import REQUESTS
from gateway.destinations._factory import route_for
from gateway.journal._journal import Journal
from gateway.journal._routing import SENDING_LANES, Lane
from gateway.model._events import Alarm
from gateway.model._time import Instant, iso_time
from gateway.service import _patient_reports as reports
from gateway.service._clock import WatchedClock
from gateway.service._desk import Desk
from gateway.service._registrar import Registrar
from gateway.service._station import Station
from tests.support import wire
from tests.support.bedside import START, spo2
from tests.support.census import ms
from tests.support.running import destination, site

EHR = destination("mllp://127.0.0.1:1", name="ehr")
BOARD = destination("mqtt://127.0.0.1:1", name="board")


class Ward:
    def __init__(self, config, journal, second):
        self.journal, self.now = journal, START.plus(second)
        self.clock = WatchedClock(lambda: self.now)
        self.registrar = Registrar(config, journal, self.clock)
        self.clock.set_back = self.registrar.clock_set_back
        self.registrar.start_sending()
        (device,) = config.devices
        post = self.registrar.census.post(device.id, device.spec.source.bed)
        resume = journal.outbox.resume(device.id)
        self.station = Station(device, resume, self.clock, journal.append, None, binder=post.at)
        self.desk = Desk(
            self.registrar, lambda: config, self.clock, lambda _, f: self.station.note_released(f)
        )

    @property
    def database(self):
        return self.journal.outbox.database

    def go_to(self, second):
        self.now = Instant(ms(second), self.now.monotonic_s + 1)

    def stream(self, *seconds, **fields):
        """The SpO2 of each frame is its second, unless `spo2` is given."""
        for second in seconds:
            self.go_to(second)
            self.station.received(wire.masimo(**{"spo2": f"{second:03d}"} | fields))

    async def commit(self):
        assert await self.journal.commit(lambda: self.now.wall_ms)

    async def settled(self, work):
        task = asyncio.create_task(work)
        await asyncio.sleep(0)
        await self.commit()
        return await task

    async def tell(self, *notices):
        for notice in notices:
            await self.settled(self.registrar.submit(notice))

    async def command(self, name, start=None, until=None, **fields):
        times = {"from": start, "until": until}
        fields |= {key: iso_time(ms(value)) for key, value in times.items() if value is not None}
        return await self.settled(
            self.desk.execute(checked(REQUESTS[name], fields, name), "tester")
        )

    def parcels(self, *lanes, to="ehr"):
        fetch = self.journal.outbox.fetch
        return [each for lane in lanes or SENDING_LANES for each in fetch(to, lane, 0, 9999)]

    async def waiting(self, *lanes, to="ehr"):
        """Like "61A 62B": each SpO2 with its patient, or - for none."""
        await self.commit()
        groups = [each.group for each in self.parcels(*lanes, to=to)]
        return " ".join(
            f"{v}{g.patient.id if g.patient else '-'}" for g in groups for v in spo2([g])
        )

    async def alarms(self):
        await self.commit()
        return [
            f"{'+' if alarm.active else '-'}{alarm.condition} {g.patient and g.patient.id}"
            for g in (each.group for each in self.parcels(Lane.ALARMS))
            if isinstance(alarm := g.events[0], Alarm)
        ]

    async def deliver(self, to="ehr"):
        await self.commit()
        parcels = self.parcels(to=to)
        for parcel in parcels:
            self.journal.delivered(to, parcel)
        await self.commit()
        return {value: each.group.id for each in parcels for value in spo2([each.group])}

    def corrections(self):
        return reports.corrections(self.database)

    def held(self):
        return [(each["reason"], each["count"]) for each in reports.held(self.database)]


@asynccontextmanager
async def ward(folder, destinations=(EHR,), second=0, crash=False, **device):
    config = site(folder, destinations, **{"patient": None} | device)
    with closing(
        Journal(config.state, [route_for(each) for each in config.destinations])
    ) as journal:
        running = Ward(config, journal, second)
        yield running
        if not crash:
            running.registrar.stop_sending()
        await running.commit()
