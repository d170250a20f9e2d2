"""What each answer of a FHIR server means for the message, and for the ids that were learnt."""

import asyncio
import gzip
import json

import pytest

from gateway.destinations._http_answers import MAX_ANSWER_BYTES
from gateway.destinations._transport import Deferred, Failed, Refused, Unavailable, Unreached
from tests.support import wire
from tests.support.bedside import Bedside
from tests.support.fhir_server import SYSTEMS, connected, outcome, patient, sending
from tests.support.receivers import HOST, free_port

PAGE = b"<html><title>400 No required SSL certificate was sent</title></html>"
NOON = "Sun, 01 Mar 2026 12:00:00 GMT"
VERDICTS = [
    (400, outcome("invalid"), Refused),
    (412, outcome("multiple-matches"), Refused),
    (422, b"", Refused),
    (409, outcome("duplicate"), Refused),
    (409, outcome("processing"), Deferred),
    (412, outcome("conflict"), Deferred),
    (400, outcome("lock-error"), Deferred),
    (403, outcome("forbidden"), Deferred),
    (500, outcome("exception"), Failed),
    (401, outcome("login"), Unavailable),
    (429, outcome("throttled"), Unavailable),
    (502, b"", Unavailable),
]


@pytest.mark.parametrize(
    ("status", "body", "verdict"),
    [
        *VERDICTS,
        (413, PAGE, Refused),
        (400, PAGE, Deferred),
        (400, b"<html>Bad request</html>", Deferred),
        (400, b"This port takes only HTTPS.", Deferred),
        (400, b"Bad request", Refused),
        (400, outcome("invalid", "not an HTTPS url"), Refused),
        (200, PAGE, Unavailable),
        (200, {"message": "welcome"}, Unavailable),
        (200, [1], Unavailable),
        (200, outcome("invalid"), Refused),
    ],
)
@pytest.mark.parametrize("upload", ["transaction", "single"])
async def test_the_verdict_on_an_answer(status, body, verdict, upload):
    async with connected(upload=upload) as (server, sender):
        server.script.append((status, body))
        assert type(await sender.failure()) is verdict


@pytest.mark.parametrize(("status", "body", "verdict"), [*VERDICTS, ("fine", b"", Unavailable)])
async def test_the_verdict_on_an_entry_inside_a_200(status, body, verdict):
    responses = [{"status": "201"}, {"status": f"{status} X", "outcome": body or None}]
    entries = [{"response": each} for each in (*responses, responses[0])]
    async with connected() as (server, sender):
        server.script.append((200, {"resourceType": "Bundle", "entry": entries}))
        assert type(await sender.failure()) is verdict


@pytest.mark.parametrize("status", [429, 503])
@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("7", 7),
        ("Sun, 01 Mar 2026 12:00:42 GMT", 42),
        ("Sunday, 01-Mar-26 12:01:00 GMT", 60),
        ("Sun Mar  1 12:00:09 2026", 9),
        ("Sun, 01 Mar 2026 11:00:00 GMT", 0),
        ("-1", None),
        ("nan", None),
    ],
)
async def test_retry_after_is_read_by_the_servers_clock(status, header, seconds):
    async with connected() as (server, sender):
        server.script.append((status, b"", {"Retry-After": header, "Date": NOON}))
        assert (await sender.failure()).retry_after_s == seconds


async def silent(writer):
    await asyncio.Event().wait()


async def dripping(writer):
    writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
    while True:
        writer.write(b" ")
        await asyncio.sleep(0.01)


async def endless(writer):
    writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
    while True:
        writer.write(b" " * 2**16)
        await writer.drain()


async def cut_short(writer):
    writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{")


@pytest.mark.parametrize(
    ("answer", "limit", "words"),
    [
        (silent, "300ms", "no answer in time"),
        (dripping, "300ms", "no answer in time"),
        (cut_short, "10s", "without a whole HTTP answer"),
        (endless, "10s", "over 4 MiB"),
        ((200, b"", {"Content-Length": 2**40}), "10s", "over 4 MiB"),
        (
            (200, gzip.compress(bytes(MAX_ANSWER_BYTES + 1)), {"Content-Encoding": "gzip"}),
            "9s",
            "4",
        ),
    ],
)
async def test_an_answer_is_limited_in_time_and_size(answer, limit, words):
    async with connected(ack_timeout=limit) as (server, sender):
        server.script.append(answer)
        error = await sender.failure()
    assert words in str(error)
    assert isinstance(error, Unavailable) and not isinstance(error, Unreached)


async def test_a_compressed_answer_with_a_byte_order_mark_is_read():
    async with connected() as (server, sender):
        server.guard = lambda request: (
            200,
            gzip.compress(json.dumps(server.usual(request)[1]).encode("utf-8-sig")),
            {"Content-Encoding": "gzip"},
        )
        assert await sender.send() == "201 Observation/1 and 2 more"


async def test_a_resend_after_a_lost_answer_adds_nothing():
    group = Bedside().send(wire.masimo())[-1]
    async with connected() as (server, sender):
        server.guard = lambda request: server.usual(request) and cut_short
        await sender.failure(group)
        server.guard = lambda _: None
        assert await sender.send(group) == "200 Observation/1 and 2 more"


async def test_unreached_means_that_no_observation_left():
    async with sending(f"http://{HOST}:{free_port()}") as sender:
        error = await sender.failure()
        assert (type(error), str(error)) == (Unreached, "Connection refused")
    async with connected(device_model="plain") as (server, sender):
        server.script.extend([(503, b""), (500, b"")])  # for the Device
        assert [type(await sender.failure()) for _ in range(2)] == [Unreached, Failed]
    async with connected(upload="single") as (server, sender):
        server.guard = lambda _: server.stop_listening() or (201, b"", {"Connection": "close"})
        error = await sender.failure()
        assert (type(error), str(error)) == (Unavailable, "Connection refused")


@pytest.mark.parametrize(("failure", "reads"), [((429, b""), 0), ((503, b""), 1), (cut_short, 1)])
async def test_after_an_outage_one_read_vouches_for_every_device(failure, reads):
    async with connected(device_model="pocd") as (server, sender):
        for bed in "abc":
            await sender.send(bed=bed)
        server.script.extend([failure, failure] if failure != cut_short else [failure])
        while server.script:
            await sender.failure()
        server.requests.clear()
        for bed in "abc":
            await sender.send(bed=bed)
    assert [each.method for each in server.requests] == ["GET"] * reads + ["POST"] * 3


async def test_a_server_that_restarts_empty_between_messages_gets_no_stale_id():
    keys = {"device_model": "plain", "patient_reference": "lookup", **SYSTEMS}
    async with connected(**keys) as (server, sender):
        server.add(patient())
        await sender.send()
        server.resources.clear()
        await server.hang_up()
        server.add(patient("MRN2"))  # now Patient/1
        server.add({"resourceType": "Device", "identifier": [{"system": "x", "value": "y"}]})
        server.add(patient())
        await sender.send()
    references = {
        (each["subject"]["reference"], each["device"]["reference"])
        for each in server.all("Observation")
    }
    assert references == {("Patient/2", "Device/2")}


async def test_a_refusal_forgets_only_what_that_message_refers_to():
    async with connected(device_model="plain") as (server, sender):
        for bed in "ab":
            await sender.send(bed=bed)
        server.script.append((400, outcome("processing", "Device/1 not found")))
        await sender.failure(bed="a")
        server.requests.clear()
        for bed in "ba":
            await sender.send(bed=bed)
    firsts = [json.loads(each.body)["entry"][0]["request"]["url"] for each in server.requests]
    assert firsts == ["Observation", "Device", "Observation"]
