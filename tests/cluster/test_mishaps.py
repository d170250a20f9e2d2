"""Streams that are deleted, full or restored, and members that pause or change."""

import asyncio
import shutil
import time
from contextlib import AsyncExitStack, suppress
from dataclasses import replace

import pytest

from gateway.cluster import _names as names
from gateway.cluster import _presence as presence
from gateway.cluster._cancelling import cancellably
from gateway.cluster._layout import make_layout
from gateway.cluster._session import TROUBLES, Session
from gateway.cluster._subscription import Subscription
from gateway.cluster.publisher._outtray import Outtray
from gateway.config._cluster import ClusterTable
from tests.cluster.members import (
    FORWARDED,
    counts,
    eventually,
    forwarded,
    look,
    publishing,
    receiver,
    session_of,
    settled,
    shows,
    ward,
    ward_site,
)
from tests.cluster.servers import Cable, nodes
from tests.cluster.test_patients import patient_of
from tests.cluster.test_silence import has_will, silent_for
from tests.service.rig import alerts, charted, monitor
from tests.support import adt
from tests.support.receivers import HOST, free_port, hl7_listener, until
from tests.support.running import Clock, gateway_running

STREAM, SUBJECT = names.stream_of("hl7v2"), names.queue_subject("hl7v2", 0, "other")
SWAP = ("A", "WARD^1^1", "B", "ICU^3^12")


async def lay_out(session):
    table = ClusterTable(servers=[f"nats://{HOST}:4222"], role="publisher", replicas=1)
    await make_layout(session, table, ["hl7v2"])


@pytest.mark.parametrize("stream", [names.FEED, names.RECEIPTS, f"KV_{names.STATE}"])
async def test_a_deleted_stream_is_made_again_and_all_goes_on(tmp_path, node, stream):
    feed = free_port()
    async with (
        monitor() as bed,
        hl7_listener() as (url, messages),
        publishing(tmp_path, node, [receiver(url)], feed=feed) as publisher,
        ward(tmp_path, node, [bed]) as icu,
        session_of(node) as session,
    ):
        await adt.send(feed, adt.adt("A01", "A"))
        await until(lambda: patient_of(icu))
        await shows(icu, bed, 91)
        await settled(icu)
        await has_will(node)
        before = publisher.session
        await session.jetstream.delete_stream(stream)
        await until(lambda: publisher.session not in (None, before))
        await adt.send(feed, adt.swap(*SWAP))
        await until(lambda: patient_of(icu) == "B")
        await shows(icu, bed, 92)
        await until(lambda: "92 B" in charted(messages))
        await has_will(node)


async def test_a_feed_that_is_made_again_between_two_looks_is_read_from_its_start(
    tmp_path, node, monkeypatch
):
    feed = free_port()
    async with (
        monitor() as bed,
        publishing(tmp_path, node, [], feed=feed),
        ward(tmp_path, node, [bed], destinations=()) as icu,
        session_of(node) as session,
    ):
        await adt.send(feed, adt.adt("A01", "A"))
        await until(lambda: patient_of(icu))
        following, is_away, is_back = Session.following, asyncio.Event(), asyncio.Event()

        async def held_up(self, stream, *rest):
            if stream == names.FEED:
                is_away.set()
                await is_back.wait()
            return await following(self, stream, *rest)

        monkeypatch.setattr(Session, "following", held_up)
        await is_away.wait()
        info = await session.jetstream.stream_info(names.FEED)
        await adt.send(feed, adt.swap(*SWAP))
        swap = await session.latest(names.FEED, names.FEED_SUBJECT)
        await session.jetstream.delete_stream(names.FEED)
        await session.jetstream.add_stream(info.config)
        await session.append(names.FEED_SUBJECT, swap.data)
        is_back.set()
        await until(lambda: patient_of(icu) == "B")


async def test_a_feed_that_lost_its_end_hides_no_news_under_an_old_number(tmp_path, node):
    feed, store, copy = free_port(), tmp_path / "nats/node-0/jetstream", tmp_path / "copy"
    async with monitor() as bed:
        async with publishing(tmp_path, node, [], feed=feed):
            shutil.copytree(store, copy)
            await adt.send(feed, adt.adt("A01", "A"))
            async with ward(tmp_path, node, [bed], destinations=()) as icu:
                await until(lambda: patient_of(icu) and icu.membership.uplink.is_informed)
        node.kill()
        shutil.rmtree(store)
        copy.rename(store)
        node.start()
        async with publishing(tmp_path, node, [], "two", feed):
            await adt.send(feed, adt.swap(*SWAP))
            async with ward(tmp_path, node, [bed], destinations=()) as icu:
                await until(lambda: patient_of(icu) == "B")


async def test_a_late_removal_spares_the_letter_of_a_new_stream(node):
    subscription, outtray, deliveries = Subscription(STREAM, SUBJECT, 8), Outtray(), []
    async with session_of(node) as session:
        await lay_out(session)
        await session.append(SUBJECT, b"old")
        reading = asyncio.create_task(subscription.run(session, deliveries.append))
        await until(lambda: deliveries)
        await session.jetstream.delete_stream(STREAM)
        await lay_out(session)
        assert await session.append(SUBJECT, b"new") == deliveries[0].sequence
        outtray.acknowledge(subscription, deliveries[0])
        await outtray.flush(session)
        assert await session.latest(STREAM, SUBJECT)
        await reading


async def test_nothing_is_removed_from_a_stream_that_has_lost_its_end(node):
    subscription, deliveries = Subscription(STREAM, SUBJECT, 8), []
    async with session_of(node) as session:
        await lay_out(session)
        shorter = await session.extent(STREAM)
        await session.append(SUBJECT, b"letter")
        reading = asyncio.create_task(subscription.run(session, deliveries.append))
        await until(lambda: deliveries)
        await subscription.remove(session, deliveries, shorter)
        assert await session.latest(STREAM, SUBJECT)
        await reading


@pytest.mark.parametrize("count", [1, 3])
async def test_a_removal_can_be_repeated(tmp_path, count):
    async def is_filled():
        with suppress(*TROUBLES):  # until there are leaders
            async with asyncio.timeout(1):
                settings = {"name": STREAM, "subjects": [SUBJECT], "num_replicas": count}
                await cancellably(session.jetstream.add_stream(**settings))
                return [await session.append(SUBJECT, b"letter") for _ in range(3)]

    with nodes(tmp_path, count) as servers:
        async with session_of(servers[0]) as session:
            await eventually(is_filled)
            for sequences in ([2], [2, 1], [1, 2]):
                await session.remove(STREAM, sequences)
            assert (await session.extent(STREAM)).messages == 1


async def test_the_last_tenth_of_a_stream_is_for_alarms(tmp_path, node):
    async with (
        monitor(patient="A") as bed,
        hl7_listener() as (url, messages),
        publishing(tmp_path, node, [receiver(url)], max_size="1MB"),
        session_of(node) as session,
    ):
        unread = await session.append(names.queue_subject("hl7v2", 9, "other"), bytes(950_000))
        async with ward(tmp_path, node, [bed]) as icu:
            await shows(icu, bed, 86, alarm="0012")
            await until(lambda: alerts(messages))
            await until(lambda: "full" in (icu.dispatch.couriers["hl7v2"].problem or ""))
            assert counts(icu).waiting and "86 A" not in charted(messages)
            await session.remove(STREAM, [unread])
            await until(lambda: "86 A" in charted(messages))


async def test_a_full_stream_holds_up_only_its_own_news_of_a_silent_gateway(tmp_path, node):
    async def limit(size):
        info = await session.jetstream.stream_info(names.stream_of("full"))
        await session.jetstream.update_stream(replace(info.config, max_bytes=size))

    clock, tables = Clock(), [FORWARDED | {"name": "full"}, FORWARDED]
    async with (
        monitor(patient="A") as bed,
        hl7_listener() as (url, messages),
        hl7_listener() as (other, late),
        publishing(
            tmp_path, node, [receiver(url), receiver(other, name="full")], clock=clock
        ) as publisher,
        Cable(node) as cable,
        ward(tmp_path, cable, [bed], destinations=tables) as icu,
        session_of(node) as session,
    ):
        await shows(icu, bed, 91)
        await settled(icu)
        await settled(icu, "full")
        await has_will(node)
        await limit(100)
        cable.stop()
        before = publisher.session
        await silent_for(31, clock, lambda: alerts(messages) or publisher.session is not before)
        await cable.start()
        await shows(icu, bed, 92)
        await until(lambda: len(alerts(messages)) == 2 and "92 A" in charted(messages))
        await until(lambda: "cannot store" in (icu.dispatch.couriers["full"].problem or ""))
        assert publisher.session is before and alerts(late) == []
        await limit(10**6)
        await until(lambda: len(alerts(late)) == 2 and "92 A" in charted(late))
    assert alerts(late) == alerts(messages) == ["start not_current", "end not_current"]


async def test_a_publisher_that_stood_still_drops_what_another_has_delivered(
    tmp_path, node, monkeypatch
):
    ehr = free_port()
    async with (
        monitor(patient="A") as bed,
        publishing(tmp_path, node, [receiver(f"mllp://{HOST}:{ehr}")]) as publisher,
        ward(tmp_path, node, [bed]) as icu,
        session_of(node) as session,
    ):
        await shows(icu, bed, 91)
        await forwarded(icu, node)
        await until(lambda: publisher.outlets["hl7v2"].tray.fetch("hl7v2", "readings", 0, 1))
        await session.jetstream.purge_stream(STREAM)  # as its successor would leave it
        with monkeypatch.context() as patch:
            patch.setattr("gateway.cluster.publisher._publisher._LEASE_S", 0.4)
            time.sleep(0.5)  # noqa: ASYNC251
            await asyncio.sleep(0.3)
        async with hl7_listener(ehr) as (_, messages):
            await shows(icu, bed, 92)
            await until(lambda: charted(messages))
    assert charted(messages)[0] == "92 A"


async def test_a_slow_publisher_still_sees_many_gateways(tmp_path, node, monkeypatch):
    async def slowly(self, *arguments, **keys):
        await asyncio.sleep(0.05 * (self is not session))
        return await ask(self, *arguments, **keys)

    async def beat(name):
        await session.put(names.STATE, names.key("gateway", name), name)
        while True:
            await presence.announce(session, "gateway", name, "same", destinations=[])
            await asyncio.sleep(0.05)

    ask, wards = Session._ask, {f"ward-{number}" for number in range(6)}
    async with session_of(node) as session, asyncio.TaskGroup() as tasks:
        await lay_out(session)
        beating = [tasks.create_task(beat(name)) for name in wards]
        monkeypatch.setattr(Session, "_ask", slowly)
        async with publishing(tmp_path, node, [], feed=free_port()) as publisher:
            await until(lambda: publisher._warden.gateways == wards)
        for task in beating:
            task.cancel()


async def test_a_gateway_brings_its_backlog_and_beds_under_a_new_name(tmp_path, node):
    own, down = free_port(), FORWARDED | {"url": f"mllp://{HOST}:{free_port()}"}
    async with monitor() as bed, hl7_listener() as (url, messages):
        alone = ward_site(tmp_path, None, [bed], "before", [down], own, state="icu")
        async with gateway_running(alone) as (before, _):
            await before.started.wait()
            await adt.send(own, adt.adt("A01", "A"))
            await shows(before, bed, 91)
        async with publishing(tmp_path, node, [receiver(url)]), ward(tmp_path, node, [bed]) as icu:
            await until(lambda: len(bed.connections) == 2)
            await shows(icu, bed, 92)
            await settled(icu)
    assert charted(messages) == ["91 A", "92 A"]


async def test_a_destination_that_goes_direct_leaves_nothing_in_the_cluster(tmp_path, node):
    async def is_empty():
        return not (await look(node))["destinations"][0]["waiting"]

    async with AsyncExitStack() as stack:
        bed = await stack.enter_async_context(monitor(patient="A"))
        url, messages = await stack.enter_async_context(hl7_listener())
        down = receiver(f"mllp://{HOST}:{free_port()}")
        await stack.enter_async_context(publishing(tmp_path, node, [down]))
        icu = await stack.enter_async_context(ward(tmp_path, node, [bed]))
        await shows(icu, bed, 91)
        await forwarded(icu, node)
        await icu.reload(ward_site(tmp_path, node, [bed], "icu", [FORWARDED | {"url": url}]))
        await settled(icu)
        await eventually(is_empty)
    assert charted(messages) == ["91 A"]
