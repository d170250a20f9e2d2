import asyncio
import re
from contextlib import closing, suppress
from datetime import datetime

import pytest

from gateway.demo import _receivers
from gateway.demo._loopback import serving
from gateway.journal._outbox import Counts
from tests.support import wire
from tests.support.bedside import Bedside, every_kind
from tests.support.hurry import hurried  # noqa: F401
from tests.support.receivers import HOST, mqtt_values, until
from tests.support.running import Clock, delivering, destination

STATUS = "vitalgate/icu/status"
SETS = ("identification", "settings", "configuration", "specification", "service")


def first_frame():
    bed = Bedside(gateway={"name": "icu"})
    return bed.connect() + bed.send(wire.masimo(alarm="0012"))


async def retained(broker, count):
    with broker.subscription() as messages:
        await until(lambda: sum(message[2] for message in messages) >= count)
    return {topic: payload for topic, payload, is_retained, _ in messages if is_retained}


@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_mosquitto_takes_every_event_at_qos_1(tmp_path, broker, version):
    expected = [group.event_id(n) for group in every_kind() for n in range(len(group.events))]
    with broker.subscription() as messages:
        table = destination(broker.url, mqtt_version=version)
        async with delivering(tmp_path, table, every_kind()) as (_, counts, _):
            await until(lambda: counts() == Counts(delivered=len(every_kind())))
        await until(lambda: messages and messages[-1][1].get("state") == "offline")
    assert sorted(m[1]["id"] for m in messages if m[0] != STATUS) == sorted(expected)
    assert {message[3] for message in messages} == {1}


async def test_only_the_five_sets_and_the_status_are_retained(tmp_path, broker):
    async with delivering(tmp_path, destination(broker.url), first_frame()) as (_, counts, _):
        await until(lambda: not counts().waiting)
        assert (await retained(broker, 6))[STATUS]["state"] == "online"
    kept = await retained(broker, 6)
    assert kept.keys() == {STATUS, *(f"vitalgate/icu/bed-1/{name}" for name in SETS)}
    assert kept[STATUS]["state"] == "offline"


async def test_online_says_how_long_it_holds_and_is_renewed(tmp_path, broker):
    clock = Clock()
    with broker.subscription() as messages:
        async with delivering(tmp_path, destination(broker.url), [], clock):
            await until(lambda: messages)
            clock.skipped_s = 11
            await until(lambda: len(messages) == 2)
    first, second = (
        {k: datetime.fromisoformat(m[1][k]) for k in ("time", "valid_until")} for m in messages[:2]
    )
    assert (first["valid_until"] - first["time"]).total_seconds() == 30
    assert first["time"] < second["time"] < first["valid_until"]


async def test_a_restarted_broker_gets_the_sets_again_and_the_backlog(tmp_path, broker):
    bed = Bedside(gateway={"name": "icu"})
    table = destination(broker.url)
    async with delivering(tmp_path, table, bed.send(wire.masimo())) as (courier, counts, journal):
        await until(lambda: counts() == Counts(delivered=2))
        broker.stop()
        journal.append(bed.send(wire.masimo("091")))
        await until(lambda: courier.problem)
        broker.start()
        with broker.subscription() as messages:
            await until(lambda: mqtt_values(messages, "spo2") == [91])
        assert len(await retained(broker, 6)) == 6


async def test_a_broker_killed_amid_a_backlog_misses_nothing(tmp_path, broker):
    bed, table = Bedside(), destination(broker.url)
    groups = [bed.send(wire.masimo())[-1] for _ in range(300)]
    heard = []

    async def relay(reader, writer):
        """Stands before the broker, to see each message whether or not anyone has subscribed."""
        from_broker, to_broker = await asyncio.open_connection(HOST, broker.port)

        async def back():
            with closing(writer), suppress(ConnectionError):
                while data := await from_broker.read(4096):
                    writer.write(data)

        answers, stream = asyncio.create_task(back()), bytearray()
        heard.append(stream)
        with closing(to_broker):
            while data := await reader.read(4096):
                stream += data
                if len(heard) == 1 and len(stream) > 50_000:
                    broker.stop()
                    broker.start("set_tcp_nodelay true\n")
                    break
                to_broker.write(data)
        await answers

    async with serving(relay) as port:
        table["url"] = f"mqtt://{HOST}:{port}"
        async with delivering(tmp_path, table, groups) as (_, counts, journal):
            await until(lambda: counts() == Counts(delivered=300))
    before, after = (re.findall(r'"group":"([^"]+)"', each.decode("latin-1")) for each in heard)
    assert 0 < len(before) < len(after)
    assert list(dict.fromkeys(after)) == [group.id for group in groups]
    assert not journal.in_doubt


async def test_a_brokers_receive_maximum_is_heeded_and_its_answers_may_come_in_pieces(tmp_path):
    unanswered, most = [], []
    # MQTT 5, 3.2.2.3: Receive Maximum 3, and a reason string that needs a length of two bytes.
    welcome = b"\x20\x8b\x01\x00\x00\x87\x01\x21\x00\x03\x1f\x00\x81" + b"x" * 129

    async def trickle(writer, data):
        for byte in data:
            writer.write(bytes([byte]))
            await asyncio.sleep(0.001)

    async def broker(reader, writer):
        await _receivers._mqtt_packet(reader)
        await trickle(writer, welcome)
        while True:
            try:
                async with asyncio.timeout(0.02 if unanswered else None):
                    _, body = await _receivers._mqtt_packet(reader)
                unanswered.append(body[2 + int.from_bytes(body[:2]) :][:2])
                most.append(len(unanswered))
            except TimeoutError:
                await trickle(writer, b"\x40\x04" + unanswered.pop(0) + b"\x10\x00")

    async with (
        serving(broker) as port,
        delivering(tmp_path, destination(f"mqtt://{HOST}:{port}"), first_frame()) as (_, counts, _),
    ):
        await until(lambda: counts() == Counts(delivered=4))
    assert max(most) == 3


async def test_what_the_broker_forbids_is_kept_and_the_rest_delivered(tmp_path, broker):
    (tmp_path / "acl").write_text("topic readwrite #\ntopic deny vitalgate/+/+/link\n")
    broker.stop()
    broker.start(f"acl_file {tmp_path / 'acl'}\n")
    async with delivering(tmp_path, destination(broker.url), first_frame()) as (_, counts, journal):
        await until(lambda: counts() == Counts(delivered=3, refused=1))
        assert journal.outbox.reasons()[0][2] == "Not authorized"


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""], ids=["refused", "hung up"])
async def test_a_broker_without_mqtt_5_gets_3_1_1(tmp_path, refusal):
    versions = []

    async def old_broker(reader, writer):
        _, connect = await _receivers._mqtt_packet(reader)
        versions.append(connect[6])
        writer.write(refusal if connect[6] == 5 else b"\x20\x02\x00\x00")
        if connect[6] == 4:
            await _receivers.mqtt(reader, writer)

    async with (
        serving(old_broker) as port,
        delivering(tmp_path, destination(f"mqtt://{HOST}:{port}"), first_frame()) as (_, counts, _),
    ):
        await until(lambda: counts() == Counts(delivered=4))
    assert versions == [5, 4]


@pytest.mark.parametrize(
    "answer", [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9, b"\x20\x03\x00\x00\x00"]
)
async def test_nothing_counts_without_a_puback(tmp_path, answer):
    async def not_a_broker(reader, writer):
        writer.write(answer)
        await asyncio.Event().wait()

    async with serving(not_a_broker) as port:
        table = destination(f"mqtt://{HOST}:{port}", ack_timeout="100ms")
        async with delivering(tmp_path, table, first_frame()) as (courier, counts, _):
            await until(lambda: courier.problem)
            assert counts() == Counts(waiting=4)


async def test_a_message_too_large_for_the_broker_stops_no_other_device(tmp_path, broker):
    broker.stop()
    broker.start("max_packet_size 700\n")
    groups = Bedside().send(wire.masimo()) + Bedside(id="other").send(wire.masimo("091"))[-1:]
    with broker.subscription() as messages:
        async with delivering(tmp_path, destination(broker.url), groups):
            assert await until(lambda: mqtt_values(messages, "spo2")) == [91]
