"""A gateway that falls silent."""

import asyncio

import pytest

from gateway.cluster import _names as names
from gateway.model._errors import UserError
from tests.cluster.members import (
    eventually,
    look,
    publishing,
    receiver,
    session_of,
    settled,
    shows,
    ward,
)
from tests.cluster.servers import Cable
from tests.service.rig import alerts, charted, monitor
from tests.support.receivers import hl7_listener, hl7_values, until
from tests.support.running import Clock


async def has_will(node):
    async with session_of(node) as session:
        await eventually(lambda: session.get(names.STATE, "will.icu.bed-1"))


async def silent_for(seconds, clock, condition):
    """Passes the time again, should a last heartbeat have been seen only after it."""
    while not condition():
        clock.skipped_s += seconds
        await asyncio.sleep(0.5)


async def test_its_devices_are_not_current_until_it_is_back(tmp_path, node):
    clock = Clock()
    async with (
        monitor(patient="A") as bed,
        hl7_listener() as (url, messages),
        Cable(node) as cable,
        ward(tmp_path, cable, [bed]) as icu,
    ):
        async with publishing(tmp_path, node, [receiver(url)], clock=clock):
            await shows(icu, bed, 91)
            await settled(icu)
            await has_will(node)
            cable.stop()
            await shows(icu, bed, 92)
            clock.skipped_s = 20
            await asyncio.sleep(0.4)
            assert alerts(messages) == []
            await silent_for(11, clock, lambda: None in hl7_values(messages, "150456"))
            (gone,) = [each for each in messages if hl7_values([each], "150456") == [None]]
            assert gone["PID.F3"] == "A" and hl7_values([gone], "149530") == [None]
            assert "not_current" in str(gone)
        async with publishing(tmp_path, node, [receiver(url)], "two"):
            await cable.start()
            await until(lambda: len(alerts(messages)) == 2 and len(charted(messages)) == 2)
    assert alerts(messages) == ["start not_current", "end not_current"]
    start, end = (each for each in messages if "R40" in str(each.segment("MSH")[9]))
    assert str(start.segment("OBR")[3][0][0]) in str(end.segment("OBR")[29])
    assert charted(messages) == ["91 A", "92 A"]


async def test_one_that_is_gone_for_good_can_be_forgotten(tmp_path, node):
    clock = Clock()
    async with (
        monitor(patient="A") as bed,
        hl7_listener() as (url, messages),
        publishing(tmp_path, node, [receiver(url)], clock=clock),
    ):
        async with ward(tmp_path, node, [bed]) as icu:
            await shows(icu, bed, 91)
            await has_will(node)
            with pytest.raises(UserError, match="icu is running"):
                await look(node, forgetting="icu")
        await silent_for(31, clock, lambda: alerts(messages))
        assert (await look(node))["gateways"] == [{"name": "icu", "present": False}]
        assert (await look(node, forgetting="icu"))["gateways"] == []
        await until(lambda: alerts(messages) == ["start not_current", "end not_current"])
