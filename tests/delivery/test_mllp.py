import asyncio
from contextlib import asynccontextmanager, closing

import pytest

from gateway.demo._loopback import serving
from gateway.journal._database import connect
from gateway.journal._outbox import Counts
from gateway.journal._routing import Lane
from gateway.model._events import LinkChange, Waveform
from tests.support import wire
from tests.support.bedside import Bedside, every_kind
from tests.support.receivers import HOST, free_port, hl7_listener, hl7_values, until
from tests.support.running import delivering, destination


def ack(code, message_id, tail=""):
    return f"\x0bMSH|^~\\&|||||||ACK||P|2.3\rMSA|{code}|{message_id}{tail}\r\x1c\r".encode()


def readings(count=2):
    bed = Bedside()
    return [bed.send(wire.masimo(f"09{n}"))[-1] for n in range(count)]


@asynccontextmanager
async def scripted(answer, hang_up=False):
    """`answer` gives the pieces to write, from a message's id and how often it has come."""
    received = []

    async def serve(reader, writer):
        while True:
            received.append(frame := await reader.readuntil(b"\x1c\r"))
            for piece in answer(frame.split(b"|")[9].decode(), received.count(frame)):
                writer.write(piece)
                await asyncio.sleep(0.002)
            if hang_up:
                return

    async with serving(serve) as port:
        yield f"mllp://{HOST}:{port}", received


@pytest.mark.parametrize("waveforms", [False, True])
async def test_python_hl7_takes_everything_alarms_first_and_waveforms_on_request(
    tmp_path, waveforms
):
    unwanted = LinkChange if waveforms else LinkChange | Waveform
    expected = {group.id for group in every_kind() if not isinstance(group.events[0], unwanted)}
    async with hl7_listener() as (url, messages):
        table = destination(url, unassigned="send", derived="all")
        table |= {"waveforms": True} if waveforms else {}
        async with delivering(tmp_path, table, every_kind()) as (_, counts, _):
            await until(lambda: counts() == Counts(delivered=len(expected)))
    assert sorted(message["MSH.F10"] for message in messages) == sorted(expected)
    triggers = [message["MSH.F9.R1.C2"] for message in messages]
    assert triggers == sorted(triggers, reverse=True)


@pytest.mark.parametrize(("policy", "value"), [("withhold", None), ("flag", 97)])
async def test_questionable_values(tmp_path, policy, value):
    groups = Bedside().send(wire.masimo(exc="000C00"))[-1:]
    async with (
        hl7_listener() as (url, messages),
        delivering(tmp_path, destination(url, questionable=policy), groups),
    ):
        await until(lambda: messages)
    assert hl7_values(messages, "150456") == [value]


@pytest.mark.parametrize(
    "answer",
    [
        lambda message_id, _: [ack("CA", message_id), ack("AA", message_id)],
        lambda message_id, _: [bytes([byte]) for byte in ack("AA", message_id)],
        lambda message_id, _: [ack("AE", "other") + b"\x0bMSA\x1c\r" + ack("CA", message_id)],
        lambda message_id, _: [ack("AA", message_id).replace(b"\rM", b"\nM").replace(b"|", b"!")],
    ],
    ids=["doubled", "split", "after strays", "other separators"],
)
async def test_acknowledgements_as_receivers_send_them(tmp_path, answer):
    async with (
        scripted(answer) as (url, received),
        delivering(tmp_path, destination(url), readings()) as (_, counts, _),
    ):
        await until(lambda: counts() == Counts(delivered=2))
    assert len(received) == 2


async def test_an_ack_for_another_message_does_not_count_and_the_resend_is_identical(
    tmp_path, caplog
):
    def answer(message_id, times):
        return [ack("AA", message_id + "0" if times == 1 else message_id)]

    async with (
        scripted(answer) as (url, received),
        delivering(tmp_path, destination(url, ack_timeout="200ms"), readings(1)) as (_, counts, _),
    ):
        await until(lambda: counts() == Counts(delivered=1))
    assert len(received) > len(set(received)) == 1
    assert "none had its id in MSA-2" in caplog.text


async def test_a_receiver_that_hangs_up_after_each_message(tmp_path, caplog):
    async with (
        scripted(lambda message_id, _: [ack("AA", message_id)], hang_up=True) as (url, received),
        delivering(tmp_path, destination(url), readings(5)) as (_, counts, _),
    ):
        await until(lambda: counts() == Counts(delivered=5))
    assert (len(received), caplog.text) == (5, "")


async def test_a_refused_message_is_kept_blocks_nothing_and_can_be_sent_again(tmp_path, caplog):
    groups = readings()

    def answer(message_id, times):
        refused = message_id == groups[0].id and times <= 3
        return [ack("AE", message_id, "|no patient MRN1") if refused else ack("AA", message_id)]

    async with (
        scripted(answer) as (url, received),
        delivering(tmp_path, destination(url), groups) as (_, counts, journal),
    ):
        await until(lambda: counts() == Counts(delivered=1, refused=1))
        assert journal.outbox.reasons() == [("hl7v2", "refused", "AE: no patient MRN1", 1)]
        assert journal.outbox.requeue("hl7v2", Lane.REFUSED) == 1
        await until(lambda: counts() == Counts(delivered=2))
    assert received[-1] == received[0]
    assert groups[0].id in caplog.text
    assert "MRN1" not in caplog.text


async def test_messages_wait_for_a_receiver_that_is_down(tmp_path):
    port = free_port()
    table = destination(f"mllp://{HOST}:{port}")
    async with delivering(tmp_path, table, readings(3)) as (courier, counts, _):
        assert await until(lambda: courier.problem) == "Connection refused"
        assert counts() == Counts(waiting=3)
        async with hl7_listener(port) as (_, messages):
            await until(lambda: counts() == Counts(delivered=3))
    assert hl7_values(messages, "150456") == [90, 91, 92]


async def test_a_bed_that_is_always_refused_is_not_retried_at_the_others_expense(tmp_path):
    async with (
        scripted(lambda message_id, _: [ack("AE", message_id)]) as (url, received),
        delivering(tmp_path, destination(url), readings(5)) as (_, counts, _),
    ):
        await until(lambda: counts() == Counts(refused=5))
    assert len(received) == 3 + 4


async def test_a_damaged_journal_row_costs_only_itself(tmp_path):
    port = free_port()
    async with delivering(tmp_path, destination(f"mllp://{HOST}:{port}"), readings(3)) as (
        _,
        counts,
        _,
    ):
        with closing(connect(tmp_path / "state")) as database:
            database.execute("UPDATE groups SET body = substr(body, 1, 20) WHERE position = 2")
        async with hl7_listener(port) as (_, messages):
            await until(lambda: counts() == Counts(delivered=2, refused=1))
    assert hl7_values(messages, "150456") == [90, 92]
