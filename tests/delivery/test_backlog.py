"""A receiver that fails at random, with the time passed in."""

import asyncio
import random
from contextlib import closing

import pytest

from gateway.destinations._backlog import Backlog
from gateway.journal._journal import Journal
from gateway.journal._outbox import Counts
from gateway.journal._routing import Route
from tests.support import wire
from tests.support.bedside import Bedside


def filled(folder, frames):
    journal = Journal(folder, [Route("ehr")])
    beds = [Bedside(id=name, stream=name) for name in "abc"]
    for number in range(frames):
        for bed in beds:
            journal.append(bed.send(wire.masimo(alarm="0012" if number % 4 else "0000")))
    asyncio.run(journal.end_periods())
    return closing(journal)


@pytest.mark.parametrize("seed", range(10))
def test_everything_is_settled_once_and_in_order_for_each_device_and_lane(tmp_path, seed):
    chance, settled = random.Random(seed), {}
    with filled(tmp_path, 20) as journal:
        total = journal.outbox.counts()["ehr"].waiting
        backlog = Backlog("ehr", journal)
        for now_s in range(5000):
            parcels = backlog.next(chance.choice((1, 1, 7)), now_s) or []
            outcome = chance.random() if len(parcels) == 1 else 1
            if outcome < 0.3:
                backlog.failed(parcels.pop(), now_s)
            elif outcome < 0.6:
                parcels = parcels if backlog.refused(parcels[0], "AE", now_s) else []
            elif parcels:
                backlog.delivered(parcels)
            for parcel in parcels:
                settled.setdefault((parcel.lane, parcel.group.source.device), []).append(parcel.id)
        asyncio.run(journal.end_periods())
        counts = journal.outbox.counts()["ehr"]
    assert counts == Counts(delivered=total - counts.refused, refused=counts.refused)
    assert sum(map(len, settled.values())) == total
    assert all(ids == sorted(set(ids)) for ids in settled.values())


def test_after_an_outage_in_which_everything_failed_alarms_go_first_again(tmp_path):
    with filled(tmp_path, 4) as journal:
        backlog, lanes = Backlog("ehr", journal), []
        for now_s in range(200):
            if (parcels := backlog.next(1, now_s)) and now_s < 100:
                backlog.failed(parcels[0], now_s)
            elif parcels:
                backlog.delivered(parcels)
                lanes.append(parcels[0].lane)
    assert lanes == ["alarms"] * 3 + ["readings"] * 15
