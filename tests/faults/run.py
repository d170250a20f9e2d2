"""Runs a ward through the gateway while breaking things, and collects the evidence."""

import asyncio
import itertools
import json
import random
import shutil
import time
from contextlib import AsyncExitStack
from dataclasses import replace

from tests.faults.black_box import BlackBox, numbers_in
from tests.faults.evidence import ALARMS, PERIOD_S, READINGS, THINNED, Entry, Evidence, number_of
from tests.faults.monitors import Monitor
from tests.faults.ports import HOST, reserve_port
from tests.faults.receivers import ENDED, FhirServer, MllpReceiver, Mosquitto
from tests.faults.ward import Feed, Ward
from tests.support.receivers import until

BEDS, FRAME_PERIOD_S = 7, 0.2

SETTLE_S = 120


def has_mosquitto():
    return bool(shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin"))


async def run(folder, seed, kills, with_broker=True, note_kill=lambda count: None):
    def rng(actor):
        return random.Random(f"{seed} {actor}")

    evidence, stop = Evidence([]), asyncio.Event()
    monitors = [Monitor(place, evidence.sent) for place in range(1, BEDS + 1)]
    receivers = [MllpReceiver(name, evidence) for name in ("ehr", THINNED)]
    receivers.append(FhirServer("fhir", evidence))
    receivers += [Mosquitto(folder, evidence)] if with_broker else []
    evidence.destinations = [each.name for each in receivers]
    tables = [
        each.table | {"every": f"{PERIOD_S * (each.name == THINNED)}s", "ack_timeout": "1s"}
        for each in receivers
    ]
    async with AsyncExitStack() as stack:
        adt_port = stack.enter_context(reserve_port()).getsockname()[1]
        adt = f'[adt]\nlisten = "{HOST}:{adt_port}"\n'
        gateway = BlackBox(folder, [each.table for each in monitors], tables, adt)
        for each in (*monitors, *receivers, gateway):
            await stack.enter_async_context(each)
        async with asyncio.TaskGroup() as tasks:
            feed = Feed([adt_port], evidence, rng("feed"))
            ward = Ward(monitors, feed, evidence, rng("ward"))
            endless = [feed.run()]
            endless += [m.stream(FRAME_PERIOD_S, rng(m.id).random()) for m in monitors]
            endless = list(map(tasks.create_task, endless))
            await until(lambda: gateway.is_alive() and evidence.sent)
            faults = [ward.run(stop), _pull_cables(monitors, evidence, rng("cables"), stop)]
            faults += [upset(each, evidence, rng(each.name), stop) for each in receivers]
            faults = list(map(tasks.create_task, faults))
            kill_rng = rng("kills")
            for count in range(1, kills + 1):
                await _kill(gateway, count % 10 == 0, monitors, evidence, kill_rng)
                note_kill(count)
            stop.set()
            async with asyncio.timeout(SETTLE_S):
                await asyncio.gather(*faults)
                await asyncio.sleep(2 * FRAME_PERIOD_S)
                for task in endless:
                    task.cancel()
        await drain(gateway)
        await gateway.stop()
        if with_broker:
            await receivers[-1].catch_up()
    evidence.corrections = await gateway.ask("patients", "corrections")
    evidence.queue = await gateway.ask("queue")
    read_journal(gateway, evidence)
    return evidence


async def _kill(gateway, while_starting, monitors, evidence, rng):
    if while_starting:  # and recovering its journal
        await asyncio.sleep(rng.uniform(0.2, 1))
    else:
        await until(lambda: gateway.is_alive() and any(each.connections for each in monitors))
        await asyncio.sleep(rng.uniform(0.2, 3))
    signalled_s = time.time()
    await gateway.kill()
    await until(lambda: not any(each.connections for each in monitors))
    evidence.kills.append((signalled_s, time.time()))
    await gateway.start()


async def upset(receiver, evidence, rng, stop):
    faults = itertools.cycle(rng.sample([receiver.restart, receiver.stall], 2))
    for count, fault in enumerate(faults, 1):
        await asyncio.sleep(rng.uniform(0.5, 3))
        if stop.is_set():
            return
        evidence.faults[f"{receiver.name} {fault.__name__}"] += 1
        await fault(rng.uniform(5, 12) if count % 9 == 0 else rng.uniform(0.2, 2))
        await asyncio.sleep(0 if stop.is_set() or count < 2 else rng.uniform(0, 3))


async def _pull_cables(monitors, evidence, rng, stop):
    while not stop.is_set():
        await asyncio.sleep(rng.uniform(0.2, 1.5))
        rng.choice(monitors).alarming ^= True
        evidence.faults["cable dropped"] += 1
        await rng.choice(monitors).drop_cable(rng.uniform(0, 1), rng)


async def drain(gateway):
    """If it never ends, the checks say what is missing."""
    deadline_s = time.monotonic() + SETTLE_S
    while gateway.is_alive() and time.monotonic() < deadline_s:
        if not any(counts["waiting"] for counts in (await gateway.ask("queue")).values()):
            return


def read_journal(gateway, evidence):
    """Also gives each Observation the id of its group, which FHIR does not carry."""
    groups, others = {}, set()
    with gateway.reading_journal() as journal:
        for device, stream, sequence, time_ms, kind, body in journal.execute(
            "SELECT device, stream, sequence, time_ms, kind, groups.body"
            " FROM groups JOIN sources ON sources.id = source ORDER BY position"
        ):
            events = json.loads(body)[1]
            ids = [f"{stream}-{sequence + offset:x}" for offset in range(len(events))]
            groups |= dict.fromkeys(ids, ids[0])
            if kind == "alarm":
                _, active, alarm_id, started_ms, *_ = events[0]
                groups[alarm_id if active else alarm_id + ENDED] = ids[0]
                ended_s = None if active else time_ms / 1000
                entry = Entry(ids[0], device, ALARMS, started_ms / 1000, None, ended_s)
                evidence.journal[ids[0]] = entry
            elif kind == "reading" and (values := numbers_in(body)):
                number = number_of(values)
                evidence.journal[ids[0]] = Entry(ids[0], device, READINGS, time_ms / 1000, number)
            else:
                others.add(ids[0])
    arrivals = (replace(each, id=groups.get(each.id, each.id)) for each in evidence.arrivals)
    evidence.arrivals = [each for each in arrivals if each.id not in others]
