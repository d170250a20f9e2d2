import asyncio
from contextlib import closing
from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.destinations._acks import MAX_ACK_BYTES, Ack, AckReader
from gateway.journal._database import connect
from gateway.journal._outbox import Counts
from gateway.journal._routing import Lane
from gateway.model._events import LinkChange, Waveform
from tests.support import wire
from tests.support.bedside import Bedside, every_kind
from tests.support.hurry import hurried  # noqa: F401
from tests.support.receivers import HOST, free_port, hl7_listener, hl7_values, until
from tests.support.running import delivering, destination
from tests.support.scripted_hl7 import ack, id_of, readings, scripted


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
        lambda message_id, _: [ack("AA", message_id)[1:-2]],
        lambda message_id, _: [ack("AA", message_id)[1:-3]],
        lambda message_id, _: [ack("AA", message_id)[:-2]],
        lambda message_id, _: [asyncio.sleep(0.1), ack("AA", message_id)],
    ],
    ids=[
        "doubled",
        "split",
        "after strays",
        "other separators",
        "unframed",
        "bare",
        "no end",
        "slow",
    ],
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
        journal,
    ):
        with closing(connect(tmp_path / "state")) as database:
            database.execute("UPDATE groups SET body = substr(body, 1, 20) WHERE position = 2")
        journal.outbox.forget_patients()  # and the groups that it still has in memory
        async with hl7_listener(port) as (_, messages):
            await until(lambda: counts() == Counts(delivered=2, refused=1))
    assert hl7_values(messages, "150456") == [90, 92]


ERROR = "|\rERR|||204^Unknown key|E||||Müller"


@pytest.mark.parametrize("size", [1, 2, 7, 1000])
@pytest.mark.parametrize("framed", [True, False])
def test_chunking_does_not_change_the_answers(size, framed):
    frames = [ack("CA", "s-12"), ack("AE", "s-12", ERROR), ack("AA", "s-1"), ack("AR", "s-2", "|x")]
    stream = b"".join(frame if framed else frame[1:-2] for frame in frames)
    reader = AckReader()
    acks = [a for at in range(0, len(stream), size) for a in reader.feed(stream[at : at + size])]
    assert acks + reader.pause(None) == [
        Ack("CA", "s-12", ""),
        Ack("AE", "s-12", "ERR|||204^Unknown key|E||||Müller"),
        Ack("AA", "s-1", ""),
        Ack("AR", "s-2", "x"),
    ]


def test_a_frame_that_stalls_inside_a_longer_id_is_not_ours():
    reader = AckReader()
    assert reader.feed(ack("AA", "s-12")[:-4]) + reader.pause("s-1") == []
    assert reader.feed(b"2\r\x1c\r") == [Ack("AA", "s-12", "")]


@given(st.lists(st.sampled_from([b"MSA", b"|", b"AE", b"ERR", b"\r", b"\x0b", b"\x1c", b"\xff"])))
def test_no_bytes_but_an_acceptance_accept(pieces):
    reader = AckReader()
    acks = [each for piece in pieces for each in reader.feed(piece) + reader.pause("")]
    assert not any(each.accepts for each in acks)


@pytest.mark.parametrize(
    ("when", "code"), [("at once", "AE"), ("during the next", "AR"), ("when idle", "AE")]
)
async def test_a_refusal_after_a_commit_makes_a_dead_letter(tmp_path, caplog, when, code):
    first, second = groups = readings()
    refusal = ack(code, first.id, "|no MRN1")

    def answer(message_id, times):
        commit = ack("CA", message_id)
        if times > 1:
            return [commit]
        if message_id == first.id:
            return [commit + refusal if when == "at once" else commit]
        if when == "when idle":
            return [commit, asyncio.sleep(0.05), refusal, refusal]
        return [commit] if when == "at once" else [refusal, commit]

    async with (
        scripted(answer) as (url, received),
        delivering(tmp_path, destination(url), groups) as (_, counts, journal),
    ):
        await until(lambda: counts() == Counts(delivered=1, refused=1))
        assert journal.outbox.reasons()[0][2:] == (f"accepted, then {code}: no MRN1", 1)
        journal.outbox.requeue("hl7v2", Lane.REFUSED)
        journal.arrivals["hl7v2"].set()
        await until(lambda: counts() == Counts(delivered=2))
    assert list(map(id_of, received)) == [first.id, second.id, first.id]
    assert f"{first.id} was accepted and then refused" in caplog.text
    assert "MRN1" not in caplog.text


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        (lambda _: [], "no acknowledgement within 0.1 s,"),
        (lambda _: [b"HTTP/1.1 400 Bad Request\r\n"], "no whole answer"),
        (lambda message_id: [ack("OK", message_id)], "unknown code"),
        (lambda _: [ack("AA", "")], "none had its id"),
        (lambda _: [b"\x0b" + b"x" * (MAX_ACK_BYTES + 1)], "an answer of over"),
    ],
    ids=["silent", "not HL7", "unknown code", "no id", "endless"],
)
async def test_what_is_no_acknowledgement_leaves_the_message_owed(tmp_path, answer, problem):
    timeout = "10s" if "over" in problem else "100ms"
    async with (
        scripted(lambda message_id, _: answer(message_id)) as (url, _),
        delivering(tmp_path, destination(url, ack_timeout=timeout), readings(1)) as running,
    ):
        courier, counts, journal = running
        assert problem in await until(lambda: courier.problem)
        assert (counts(), journal.in_doubt) == (Counts(waiting=1), {1})


async def test_an_ack_after_the_timeout_is_not_taken_for_the_next_message(tmp_path):
    first, second = groups = readings()

    def answer(message_id, times):
        late = [asyncio.sleep(0.3)] if (message_id, times) == (first.id, 1) else []
        return [*late, ack("AA", message_id)]

    async with (
        scripted(answer) as (url, received),
        delivering(tmp_path, destination(url, ack_timeout="200ms"), groups) as (_, counts, _),
    ):
        await until(lambda: counts() == Counts(delivered=2))
    assert [key for key, _ in groupby(map(id_of, received))] == [first.id, second.id]
    assert received[0] == received[1]
