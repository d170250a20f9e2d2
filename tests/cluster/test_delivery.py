"""From a ward's journal through JetStream to the receivers, and the receipts back."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from gateway.cluster import _names as names
from gateway.journal._dead_letters import list_letters
from tests.cluster.members import (
    FORWARDED,
    counts,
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
from tests.faults.ports import Server
from tests.service.rig import charted, monitor
from tests.support.receivers import HOST, fhir_values, free_port, hl7_listener, until
from tests.support.running import Clock


class Choosy(Server):
    """Answers each message with the code that `verdict` gives for its text; None hangs up."""

    def __init__(self, verdict):
        super().__init__()
        self.verdict, self.accepted, self.url = verdict, [], f"mllp://{HOST}:{self.port}"

    async def serve(self, reader, writer):
        while code := self.verdict(text := (await reader.readuntil(b"\x1c\r")).decode()):
            self.accepted += [text] * (code == "AA")
            ack = f"\x0bMSH|^~\\&|||||||ACK|1|P|2.6\rMSA|{code}|{text.split('|')[9]}|no bed\r\x1c\r"
            writer.write(ack.encode())


def problem(gateway):
    return gateway.dispatch.couriers["hl7v2"].problem or ""


async def test_a_receiver_gets_the_same_message_as_without_a_cluster(tmp_path, node):
    async with (
        monitor(patient="A") as bed,
        hl7_listener() as (url, relayed),
        hl7_listener() as (near, direct),
        publishing(tmp_path, node, [receiver(url)]),
    ):
        tables = [FORWARDED, FORWARDED | {"name": "near", "url": near}]
        async with ward(tmp_path, node, [bed], destinations=tables) as icu:
            await shows(icu, bed, 86, alarm="0012")
            await shows(icu, bed, 93, exc="000004")
            await settled(icu)
            await settled(icu, "near")
            sent = "SELECT answer FROM sent WHERE destination = 'hl7v2'"
            answers = icu.journal.outbox.database.execute(sent).fetchall()
    assert sorted(map(str, relayed)) == sorted(map(str, direct))
    assert charted(relayed) == ["86 A"] and set(answers) == {("AA",)}


async def test_two_wards_with_one_device_id_stay_apart_in_fhir(tmp_path, node, medplum):
    store, table = medplum.new_store(), FORWARDED | {"name": "fhir", "format": "fhir"}
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(publishing(tmp_path, node, [receiver(store)]))
        for name, patient, spo2 in (("icu", "A", 91), ("ward", "B", 92)):
            bed = await stack.enter_async_context(monitor(patient=patient))
            gateway = await stack.enter_async_context(ward(tmp_path, node, [bed], name, [table]))
            await shows(gateway, bed, spo2)
            await settled(gateway, "fhir")
    found = [each for each in medplum.search(store, "Observation") if fhir_values([each], "150456")]
    charts = {(r["subject"]["identifier"]["value"], r["valueQuantity"]["value"]) for r in found}
    assert charts == {("A", 91), ("B", 92)}
    assert len({each["device"]["reference"] for each in found}) == 2


async def test_mqtt_has_the_wards_topics_and_status(tmp_path, node, broker):
    table = {"name": "mqtt", "format": "mqtt", "url": "cluster"}

    def states():
        return [body["state"] for topic, body, *_ in heard if topic == "vitalgate/icu/status"]

    with broker.subscription() as heard:
        async with monitor(patient="A") as bed, publishing(tmp_path, node, [receiver(broker.url)]):
            async with ward(tmp_path, node, [bed], destinations=[table]):
                await bed.show(91)
                topic = "vitalgate/icu/bed-1/parameters/spo2"
                (reading,) = await until(lambda: [m[1] for m in heard if m[0] == topic])
                await until(lambda: states() == ["online"])
            await until(lambda: states()[-1] == "offline")
    assert reading["value"] == 91 and "patient" not in reading


async def test_a_refusal_is_a_dead_letter_at_the_ward_and_can_be_sent_again(tmp_path, node):
    async with (
        monitor(patient="A") as bed,
        Choosy(lambda text: "AE" if "|91|" in text else "AA") as ehr,
        publishing(tmp_path, node, [receiver(ehr.url)]),
        ward(tmp_path, node, [bed]) as icu,
    ):
        await shows(icu, bed, 91)
        await shows(icu, bed, 92)
        await settled(icu)
        (letter,) = list_letters(icu.journal.outbox.database)
        assert letter.reason == "AE: no bed" and any("|92|" in each for each in ehr.accepted)
        ehr.verdict = lambda _: "AA"
        icu.journal.resend("hl7v2", [letter.id])
        await until(lambda: any(letter.message_id in each for each in ehr.accepted))
        await until(lambda: counts(icu).refused == counts(icu).waiting == 0)


async def test_one_locked_chart_cannot_fill_a_partitions_window(tmp_path, node, monkeypatch):
    monkeypatch.setattr("gateway.cluster.publisher._outlet.WINDOW", 8)
    monkeypatch.setattr("gateway.destinations._suspicion.STRIKES", 1000)
    clock = Clock()
    async with (
        monitor(patient="LOCKED") as locked,
        monitor("bed-2", "ICU^3^13", patient="B") as other,
        Choosy(lambda text: None if "LOCKED" in text else "AA") as ehr,
        publishing(tmp_path, node, [receiver(ehr.url)], partitions=1, clock=clock),
        ward(tmp_path, node, [locked, other]) as icu,
    ):
        await shows(icu, locked, 80)
        await shows(icu, other, 98)
        await until(lambda: any("|98|" in each for each in ehr.accepted))
        for spo2 in range(81, 90):
            await shows(icu, locked, spo2)
        await forwarded(icu, node)
        await shows(icu, other, 99)
        await forwarded(icu, node)
        assert not counts(icu).refused
        clock.skipped_s = 61
        await until(lambda: any("|99|" in each for each in ehr.accepted))
        await until(lambda: counts(icu).refused == 8)


async def test_what_jetstream_loses_goes_again_from_the_wards_journal(tmp_path, node, monkeypatch):
    monkeypatch.setattr("gateway.cluster.ward._forwarder.AUDIT_EVERY_S", 0.2)
    ehr = free_port()
    receivers = [receiver(f"mllp://{HOST}:{ehr}")]
    async with monitor(patient="A") as bed, ward(tmp_path, node, [bed]) as icu:
        async with publishing(tmp_path, node, receivers):
            for spo2 in (91, 92, 93):
                await shows(icu, bed, spo2)
            await forwarded(icu, node)
        async with session_of(node) as session:
            await session.jetstream.purge_stream(names.stream_of("hl7v2"))
        async with hl7_listener(ehr) as (_, messages), publishing(tmp_path, node, receivers):
            await settled(icu)
    assert charted(messages) == ["91 A", "92 A", "93 A"]


@pytest.mark.parametrize("how", ["restart", "reload"])
async def test_a_new_forwarder_repeats_nothing(tmp_path, node, how):
    ehr = free_port()
    async with AsyncExitStack() as stack, AsyncExitStack() as first:
        bed = await stack.enter_async_context(monitor(patient="A"))
        publisher = await stack.enter_async_context(
            publishing(tmp_path, node, [receiver(f"mllp://{HOST}:{ehr}")])
        )
        icu = await first.enter_async_context(ward(tmp_path, node, [bed]))
        await shows(icu, bed, 91)
        await shows(icu, bed, 92)
        await forwarded(icu, node)
        tray = publisher.outlets["hl7v2"].tray
        before = tray.rebindings
        if how == "reload":
            await icu.reload(ward_site(tmp_path, node, [bed], "icu", [FORWARDED | {"sets": False}]))
        else:
            await first.aclose()
            icu = await first.enter_async_context(ward(tmp_path, node, [bed]))
        await until(lambda: tray.rebindings > before)
        async with hl7_listener(ehr) as (_, messages):
            await settled(icu)
    assert charted(messages) == ["91 A", "92 A"]


async def test_publishers_share_the_partitions_and_hand_them_back(tmp_path, node):
    async def shares(wanted):
        while (await look(node))["destinations"][0]["partitions"] != wanted:  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    async with AsyncExitStack() as stack:
        url, messages = await stack.enter_async_context(hl7_listener())
        beds = [
            await stack.enter_async_context(monitor(f"bed-{n}", f"ICU^1^{n}", patient=f"P{n}"))
            for n in range(6)
        ]
        await stack.enter_async_context(publishing(tmp_path, node, [receiver(url)]))
        icu = await stack.enter_async_context(ward(tmp_path, node, beds))

        async def round_of(spo2):
            for bed in beds:
                await shows(icu, bed, spo2)
            await settled(icu)

        await round_of(91)
        async with publishing(tmp_path, node, [receiver(url)], "two") as second:
            await shares({"one": [0], "two": [1]})
            await round_of(92)
            assert second.outlets["hl7v2"].courier.health.last_delivery_ms
        await round_of(93)
        await shares({"one": [0, 1]})
    expected = [f"{spo2} P{n}" for spo2 in (91, 92, 93) for n in range(6)]
    assert sorted(charted(messages)) == expected


async def test_the_ward_says_why_nothing_flows(tmp_path, node):
    async with monitor(patient="A") as bed, ward(tmp_path, node, [bed]) as icu:
        await until(lambda: "start a publisher" in problem(icu))
        async with publishing(tmp_path, node, [receiver(f"mllp://{HOST}:{free_port()}")]):
            await until(lambda: problem(icu) == "publisher one: Connection refused")
        await until(lambda: problem(icu) == "no publisher is running for it")
        (tmp_path / "other").mkdir()
        async with ward(tmp_path / "other", node, [bed]) as namesake:
            await until(lambda: "another gateway is named icu" in problem(namesake))


async def test_a_publisher_of_another_format_sends_nothing(tmp_path, node):
    async with (
        monitor(patient="A") as bed,
        hl7_listener() as (url, messages),
        publishing(tmp_path, node, [receiver(url)]),
        ward(tmp_path, node, [bed], destinations=[FORWARDED | {"format": "mqtt"}]) as icu,
    ):
        await bed.show(91)
        (letter, *_) = await until(lambda: list_letters(icu.journal.outbox.database))
    assert "format" in letter.reason and messages == []


async def test_one_destinations_stream_stops_no_other_and_is_made_again(tmp_path, node):
    other = FORWARDED | {"name": "other"}
    async with (
        monitor(patient="A") as bed,
        hl7_listener() as (url, messages),
        hl7_listener() as (other_url, others),
        session_of(node) as session,
    ):
        await session.jetstream.add_stream(name="IN_THE_WAY", subjects=["vitalgate.to.other.0.x"])
        async with (
            publishing(tmp_path, node, [receiver(url), receiver(other_url, name="other")]) as one,
            ward(tmp_path, node, [bed], destinations=[FORWARDED, other]) as icu,
        ):
            await shows(icu, bed, 91)
            await settled(icu)
            await until(lambda: "its stream" in (one.outlets["other"].problem or ""))
            await session.jetstream.delete_stream("IN_THE_WAY")
            await settled(icu, "other")
    assert charted(messages) == charted(others) == ["91 A"]


async def test_a_locked_chart_does_not_hold_up_another_wards_device_of_that_id(
    tmp_path, node, monkeypatch
):
    monkeypatch.setattr("gateway.destinations._suspicion.STRIKES", 1000)
    async with (
        monitor(patient="LOCKED") as locked,
        monitor(patient="B") as other,
        Choosy(lambda text: None if "LOCKED" in text else "AA") as ehr,
        publishing(tmp_path, node, [receiver(ehr.url)], partitions=1),
        ward(tmp_path, node, [locked]) as icu,
    ):
        await shows(icu, locked, 80)
        await forwarded(icu, node)
        async with ward(tmp_path, node, [other], "ward") as second:
            await shows(second, other, 98)
            await until(lambda: any("|98|" in each for each in ehr.accepted), seconds=20)
