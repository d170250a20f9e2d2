"""The right patient, when the feed comes through the cluster and the backlog waits in it."""

import asyncio
import time

import pytest

from gateway.cluster import _names as names
from gateway.journal._corrections import open_corrections
from gateway.service._membership import Membership
from tests.cluster.members import (
    FORWARDED,
    counts,
    forwarded,
    publishing,
    receiver,
    session_of,
    settled,
    shows,
    ward,
)
from tests.cluster.servers import Cable
from tests.service.rig import alerts, charted, monitor
from tests.support import adt
from tests.support.receivers import HOST, free_port, hl7_listener, until
from tests.support.running import Clock


def now_ms():
    return time.time_ns() // 10**6


def patient_of(gateway, device="bed-1"):
    bed = gateway.ward.stations[device].device.spec.source.bed
    patient = gateway.registrar.census.post(device, bed).at(gateway.clock().wall_ms).patient
    return patient and patient.id


def corrections(gateway):
    found = open_corrections(gateway.journal.outbox.database)
    return [(c.sent_as.id, c.belongs_to and c.belongs_to.id, len(c.messages)) for c in found]


async def test_one_feed_reaches_every_gateway_even_one_that_starts_later(tmp_path, node):
    feed = free_port()
    async with (
        monitor() as near,
        monitor(bed="WARD^1^1") as far,
        hl7_listener() as (url, messages),
        publishing(tmp_path, node, [receiver(url)], feed=feed),
        ward(tmp_path, node, [near]) as icu,
    ):
        acks = [await adt.send(feed, adt.adt("A01", *each)) for each in ("A", ("B", "WARD^1^1"))]
        acks.append(await adt.send(feed, adt.pcim("bed-9", "C")))
        async with ward(tmp_path, node, [far], "ward") as other:
            await until(lambda: (patient_of(icu), patient_of(other)) == ("A", "B"))
            await near.show(91)
            await far.show(92)
            await until(lambda: len(charted(messages)) == 2)
            await adt.send(feed, adt.swap("A", "WARD^1^1", "B", "ICU^3^12"))
            await until(lambda: (patient_of(icu), patient_of(other)) == ("B", "A"))
    assert sorted(charted(messages)) == ["91 A", "92 B"]
    assert {each.code for each in acks} == {"AA"}


async def test_a_late_transfer_rebinds_the_backlog_that_is_already_in_the_cluster(tmp_path, node):
    feed, ehr = free_port(), free_port()
    async with (
        monitor() as bed,
        publishing(tmp_path, node, [receiver(f"mllp://{HOST}:{ehr}")], feed=feed) as publisher,
        ward(tmp_path, node, [bed]) as icu,
    ):
        await adt.send(feed, adt.adt("A01", "A", time=now_ms() - 9000))
        await until(lambda: patient_of(icu))
        await shows(icu, bed, 91)
        await asyncio.sleep(0.01)
        moved_ms = now_ms()
        await shows(icu, bed, 92)
        await forwarded(icu, node)
        tray = publisher.outlets["hl7v2"].tray
        before = tray.rebindings
        await adt.send(feed, adt.swap("A", "WARD^1^1", "B", "ICU^3^12", time=moved_ms))
        await until(lambda: tray.rebindings > before)
        async with hl7_listener(ehr) as (_, messages):
            await until(lambda: "92 B" in charted(messages))
            await settled(icu)
        assert charted(messages) == ["91 A", "92 B"]
        assert not any(sure for *_, sure in corrections(icu))


async def test_what_a_publisher_sent_while_the_gateway_was_down_is_listed(tmp_path, node):
    feed, ehr = free_port(), free_port()
    async with (
        monitor() as bed,
        publishing(tmp_path, node, [receiver(f"mllp://{HOST}:{ehr}")], feed=feed),
    ):
        async with ward(tmp_path, node, [bed]) as icu:
            await adt.send(feed, adt.adt("A01", "A", time=now_ms() - 9000))
            await until(lambda: patient_of(icu))
            moved_ms = now_ms()
            await shows(icu, bed, 92)
            await forwarded(icu, node)
        await adt.send(feed, adt.swap("A", "WARD^1^1", "B", "ICU^3^12", time=moved_ms))
        async with hl7_listener(ehr) as (_, messages):
            await until(lambda: charted(messages))
            async with ward(tmp_path, node, [bed]) as icu:
                await until(lambda: corrections(icu) == [("A", "B", 1)])
    assert charted(messages)[0] == "92 A"


async def test_a_gateway_that_is_cut_off_records_and_hears_the_news_before_it_sends(tmp_path, node):
    feed, clock = free_port(), Clock()
    async with (
        monitor() as bed,
        hl7_listener() as (url, messages),
        publishing(tmp_path, node, [receiver(url)], feed=feed),
        Cable(node) as cable,
        ward(tmp_path, cable, [bed], clock=clock) as icu,
    ):
        await adt.send(feed, adt.adt("A01", "A", time=now_ms() - 9000))
        await until(lambda: patient_of(icu))
        await shows(icu, bed, 91)
        await until(lambda: charted(messages))
        await settled(icu)
        cable.stop()
        await shows(icu, bed, 92)
        await asyncio.sleep(0.01)
        await adt.send(feed, adt.swap("A", "WARD^1^1", "B", "ICU^3^12", time=now_ms()))
        await shows(icu, bed, 93)
        await until(lambda: "cluster" in (icu.dispatch.couriers["hl7v2"].problem or ""))
        await until(lambda: icu.membership.uplink.lost_s)
        clock.skipped_s = 31
        await until(lambda: "cluster_lost" in icu.own_alarms.active)
        await cable.start()
        await until(lambda: "end cluster_lost" in alerts(messages))
        await settled(icu)
        assert (charted(messages), corrections(icu)) == (["91 A", "92 A", "93 B"], [])


async def test_the_feed_is_not_acknowledged_without_the_cluster(tmp_path, node):
    feed = free_port()
    async with publishing(tmp_path, node, [], feed=feed):
        node.kill()
        with pytest.raises((ConnectionError, asyncio.IncompleteReadError)):
            await adt.send(feed, adt.adt("A01"))


async def test_a_refused_move_and_a_silent_feed_are_alarms_at_the_ward(tmp_path, node):
    feed, clock = free_port(), Clock()
    async with (
        monitor() as bed,
        publishing(tmp_path, node, [], feed=feed),
        ward(tmp_path, node, [bed], destinations=(), clock=clock) as icu,
    ):
        assert (await adt.send(feed, adt.adt("A01", ""))).code == "AE"
        await until(lambda: icu.own_alarms.active == {"adt_refused"})
        clock.skipped_s = 1801
        await until(lambda: "adt_silent" in icu.own_alarms.active)
        await adt.send(feed, adt.adt("A05"))
        await until(lambda: "adt_silent" not in icu.own_alarms.active)


async def test_an_admission_with_a_photograph_gets_past_max_payload(tmp_path, node):
    feed = free_port()
    async with (
        monitor() as bed,
        publishing(tmp_path, node, [], feed=feed),
        ward(tmp_path, node, [bed], destinations=()) as icu,
    ):
        photograph = f"OBX|1|ED|PHOTO||^image^jpeg^Base64^{'A' * 2_000_000}\r"
        assert (await adt.send(feed, adt.adt("A01", "A") + photograph)).code == "AA"
        await until(lambda: patient_of(icu) == "A")


async def test_news_that_expired_unheard_empties_the_beds(tmp_path, node):
    feed = free_port()
    async with (
        monitor() as bed,
        hl7_listener() as (url, messages),
        publishing(tmp_path, node, [receiver(url)], feed=feed),
    ):
        async with ward(tmp_path, node, [bed]) as icu:
            await adt.send(feed, adt.adt("A01", "A", time=now_ms() - 9000))
            await until(lambda: patient_of(icu))
            await settled(icu)
        await adt.send(feed, adt.adt("A03", "A"))
        async with session_of(node) as session:
            await session.jetstream.purge_stream(names.FEED)
        async with ward(tmp_path, node, [bed]) as icu:
            await until(lambda: len(bed.connections) == 2)
            await bed.show(91)
            await until(lambda: counts(icu).held and not patient_of(icu))
    assert charted(messages) == []


async def test_a_direct_destination_waits_while_old_news_is_heard(tmp_path, node, monkeypatch):
    monkeypatch.setattr("gateway.cluster.ward._follower._BATCH", 1)
    feed, may_go_on, hear = free_port(), asyncio.Event(), Membership.hear

    async def slowly(self, news):
        await hear(self, news)
        await may_go_on.wait()

    monkeypatch.setattr(Membership, "hear", slowly)
    async with (
        monitor() as bed,
        hl7_listener() as (url, messages),
        publishing(tmp_path, node, [], feed=feed),
    ):
        for trigger, patient, ago_ms in (
            ("A01", "A", 9000),
            ("A03", "A", 8000),
            ("A01", "B", 7000),
        ):
            await adt.send(feed, adt.adt(trigger, patient, time=now_ms() - ago_ms))
        async with ward(tmp_path, node, [bed], destinations=[FORWARDED | {"url": url}]) as icu:
            await until(lambda: patient_of(icu) == "A")
            await shows(icu, bed, 91)
            await asyncio.sleep(0.3)
            may_go_on.set()
            await until(lambda: charted(messages))
    assert charted(messages) == ["91 B"]
