"""The benchmark notices what is lost, changed or out of order."""

from dataclasses import replace

import pytest

from gateway.model._events import Reading, Waveform
from tests.benchmarks.hospital import accounts
from tests.benchmarks.hospital.beds import OXIMETER, Monitor
from tests.benchmarks.hospital.loads import Share
from tests.support.bedside import Bedside

MONITOR, WRITES = Monitor(1, OXIMETER), 12
SENT = {MONITOR: [write / 3 for write in range(WRITES)]}


@pytest.fixture
def groups():
    bedside = Bedside(OXIMETER, id=MONITOR.id)
    for write in range(WRITES):
        bedside.send(MONITOR.chunk(write), after=1 / 3)
    for report in bedside.decoder.flush():
        bedside.send(report, after=0)
    bedside.disconnect()
    return [each for each in bedside.groups if isinstance(each.events[0], Reading | Waveform)]


def last(groups, kind):
    return [each for each in groups if isinstance(each.events[0], kind)][-1]


def lost(groups):
    _, counts = accounts.trace_back(enumerate(groups), SENT)
    return counts["frames_lost"], counts["samples_lost"]


def test_what_is_missing_from_the_journal_is_lost(groups):
    assert lost(groups) == (0, 0)
    groups.remove(last(groups, Reading))
    groups.remove(block := last(groups, Waveform))
    assert lost(groups) == (1, len(block.events[0].samples))


def test_what_has_changed_in_the_journal_is_lost(groups):
    group = last(groups, Reading)
    group.events = (replace(group.events[0], value=group.events[0].value + 1), *group.events[1:])
    group = last(groups, Waveform)
    first, *rest = group.events[0].samples
    group.events = (replace(group.events[0], samples=(first ^ 1, *rest)),)
    assert lost(groups) == (1, 1)


def test_a_message_that_did_not_arrive_whole_is_lost_unless_it_is_queued(groups):
    messages, _ = accounts.trace_back(enumerate(groups), SENT)
    first, second, third, fourth, *rest = [each for each in messages if each.series]
    ids = [first.ids[0], *fourth.ids, *third.ids, *(one for each in rest for one in each.ids)]
    account = accounts.settle(
        "mqtt", Share(0, False), messages, dict.fromkeys(ids, 9.0), {second.position}, (0, 9)
    )
    counts = [account[name] for name in ("owed", "lost", "queued", "out_of_order")]
    assert counts == [WRITES, 1, 1, 1]
