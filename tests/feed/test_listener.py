"""The listener on real sockets."""

import asyncio
import socket
import ssl

import pytest

from gateway.config._addresses import parse_listen
from gateway.feed._connection import MAX_UNANSWERED
from gateway.feed._framing import MAX_MESSAGE_BYTES
from gateway.model._errors import UserError
from gateway.model._notices import Rejected
from tests.feed.harness import NOW_MS, devices, listening, table
from tests.support.adt import adt, frame, message, pcim, pid, pv1, send, sender
from tests.support.certificates import Authority
from tests.support.receivers import HOST, until

OURS = devices({"id": "bed-12-spo2", "bed": "ICU^3^12"})


async def is_turned_away(port, **connection):
    try:
        await send(port, adt("A01"), **connection)
    except OSError:
        return True
    return False


async def test_a_burst_shares_a_commit_is_bounded_and_is_answered_in_order_once_on_disk():
    on_disk, ids = asyncio.Event(), [f"C{number}" for number in range(300)]

    async def submit(notice):
        await on_disk.wait()

    async with listening(submit) as listener, sender(listener.port) as link:
        link.writer.write(b"".join(frame(adt("A02", control_id=each)) for each in ids))
        link.writer.write_eof()
        first = asyncio.create_task(link.ack())
        await until(lambda: len(listener.notices) >= MAX_UNANSWERED)
        assert (await send(listener.port, adt("A05"))).code == "AA"
        assert not first.done()
        assert len(listener.notices) <= MAX_UNANSWERED + 2
        on_disk.set()
        acks = [await first] + [await link.ack() for _ in ids[1:]]
    assert [(ack.code, ack.control_id) for ack in acks] == [("AA", each) for each in ids]
    assert [notice.message_id for notice in listener.notices] == ids


async def test_a_sender_that_leaves_without_its_answers_loses_nothing():
    burst = b"".join(frame(adt("A02", msh={15: "NE", 16: "NE"})) for _ in range(300))
    async with listening() as listener:
        with socket.create_connection((HOST, listener.port)) as sock:
            sock.sendall(burst)
        await until(lambda: listener.accepted == 300)


async def test_each_outcome_is_answered_counted_and_logged_without_the_patient(caplog):
    async def submit(notice):
        if notice.event == "A03":
            raise Rejected("it is too old")
        if notice.event == "A08":
            raise KeyError("Secretname")

    contents = [
        *(adt(event, "SECRET1", name="Secretname") for event in ("A03", "A08", "A05", "A01")),
        adt("A02", "SECRET1^^^USSSA^SS", control_id="C\x1b9"),
        "PID|SECRET1",
        adt("A01", msh={11: "T"}),
        pcim("bed-12-spo2"),
    ]
    async with listening(submit, OURS) as listener, sender(listener.port) as link:
        acks = [await link.send(content) for content in contents]
        assert listener.connections == 1
    assert [ack.code for ack in acks] == ["AE", "AE", "AA", "AA", "AE", "AR", "AR", "AA"]
    assert "it is too old" in acks[0].text
    assert (listener.accepted, listener.ignored, listener.rejected) == (2, 1, 5)
    assert (len(listener.beats), listener.last_message_ms) == (5, NOW_MS)
    assert "check who is on bed-12-spo2" in caplog.messages[2]
    assert '"C?9"' in caplog.messages[2]
    assert "secret" not in (caplog.text + "".join(ack.text for ack in acks)).lower()


@pytest.mark.parametrize("error", [OSError(28, "full"), TimeoutError()])
async def test_what_the_journal_cannot_take_is_not_answered_so_that_it_comes_again(error):
    errors = [error]

    async def submit(notice):
        if errors:
            raise errors.pop()

    async with listening(submit) as listener:
        assert [await is_turned_away(listener.port) for _ in range(2)] == [True, False]


async def test_the_log_cannot_be_flooded(caplog):
    async with listening() as listener, sender(listener.port) as link:
        for _ in range(100):
            await link.send(adt("A17"))
    assert (listener.rejected, len(caplog.records)) == (100, 30)


async def test_a_large_message_is_taken_and_one_over_the_limit_is_refused_before_its_end():
    start = message("A01", pid("MRN1"), pv1("ICU^3^12"), control_id="big") + "OBX|1|ED|||"
    async with listening() as listener, sender(listener.port) as link:
        assert (await link.send(start.ljust(MAX_MESSAGE_BYTES, "A"))).code == "AA"
        link.writer.write(b"\x0b" + start.ljust(MAX_MESSAGE_BYTES + 1, "A").encode())
        ack = await link.ack()
        assert (ack.code, ack.control_id) == ("AR", "big")
        link.writer.write(b"AAAA\x1c\r")
        assert (await link.send(adt("A02"))).code == "AA"
    assert [notice.event for notice in listener.notices] == ["A01", "A02"]


async def test_half_a_frame_times_out_and_a_quiet_connection_does_not(monkeypatch, caplog):
    async with listening() as listener, sender(listener.port) as quiet:
        await quiet.send(adt("A01"))
        monkeypatch.setattr("gateway.feed._connection.FRAME_S", 0.05)
        async with sender(listener.port) as slow:
            slow.writer.write(frame(adt("A03"))[:-9])
            assert await slow.reader.read() == b""
        monkeypatch.setattr("gateway.feed._connection.IDLE_S", 0.05)
        assert (await quiet.send(adt("A02"))).code == "AA"
        assert await quiet.reader.read() == b""
    assert [notice.event for notice in listener.notices] == ["A01", "A02"]
    assert "not complete" in caplog.messages[0]


async def test_at_the_limit_a_silent_connection_gives_way_and_a_working_one_does_not(monkeypatch):
    monkeypatch.setattr("gateway.feed._port.MAX_CONNECTIONS", 2)
    async with listening() as listener, sender(listener.port) as first:
        await first.send(adt("A01"))
        async with sender(listener.port) as silent, sender(listener.port) as second:
            assert (await second.send(adt("A01"))).code == "AA"
            assert await silent.reader.read() == b""
            assert await is_turned_away(listener.port)
            assert (await first.send(adt("A01"))).code == "AA"
            monkeypatch.setattr("gateway.feed._port.GIVES_WAY_AFTER_S", 0)
            assert not await is_turned_away(listener.port)
            assert await second.reader.read() == b""


async def test_a_frame_in_an_http_request_is_not_taken():
    async with listening() as listener, sender(listener.port) as link:
        link.writer.write(b"POST / HTTP/1.1\r\n\r\n" + frame(adt("A01")))
        assert await link.reader.read() == b""
    assert listener.notices == []


@pytest.mark.parametrize(("allow", "refused"), [(["127.0.0.0/8"], False), (["10.0.0.5"], True)])
async def test_the_allow_list(allow, refused):
    async with listening(allow=allow) as listener:
        assert await is_turned_away(listener.port) == refused
    assert len(listener.notices) == (not refused)


@pytest.mark.parametrize("mutual", [False, True])
async def test_tls_has_no_plain_fallback_and_a_ca_demands_its_own_certificates(tmp_path, mutual):
    authority = Authority(tmp_path)
    strangers, expired = authority.client_context(), authority.client_context()
    strangers.load_cert_chain(*Authority(tmp_path).issue().values())
    expired.load_cert_chain(*authority.issue(expired=True).values())
    async with listening(tls=authority.table() if mutual else authority.issue()) as listener:
        assert await is_turned_away(listener.port)
        for context in (authority.client_context(), strangers, expired):
            assert await is_turned_away(listener.port, ssl=context) == mutual
        assert not await is_turned_away(listener.port, ssl=authority.client_context(mutual=True))
    assert len(listener.notices) == (1 if mutual else 4)


async def test_a_handshake_times_out_and_tls_on_a_plain_port_is_named(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr("gateway.feed._port.HANDSHAKE_S", 0.05)
    async with (
        listening(tls=Authority(tmp_path).issue()) as listener,
        sender(listener.port) as link,
    ):
        assert await link.reader.read() == b""
    async with listening() as listener:
        assert await is_turned_away(
            listener.port, ssl=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), server_hostname=HOST
        )
    assert "adt.tls is not set" in caplog.text


async def test_a_port_in_use_is_named_and_a_closed_one_is_free_at_once():
    async with listening() as first, sender(first.port) as link:
        await link.send(adt("A01"))
        with pytest.raises(UserError, match=rf"adt\.listen.*:{first.port}: Address already in use"):
            async with listening(listen=str(first.port)):
                pass
        await first.close()
        assert await link.reader.read() == b""
        async with listening(listen=str(first.port)) as second:
            assert not await is_turned_away(second.port)


@pytest.mark.parametrize(
    ("text", "host"),
    [("2576", HOST), (" :2576", HOST), ("0.0.0.0:2576", "0.0.0.0"), ("[::1]:2576", "::1")],
)
def test_a_port_alone_means_loopback(text, host):
    assert (parse_listen(text).host, parse_listen(text).port) == (host, 2576)


@pytest.mark.parametrize(
    "keys",
    [
        *({"listen": text} for text in ("host", "0", ":65536", "mllps://host:1", "a:1?allow=b")),
        *({"timezone": text} for text in ("Mars/Olympus", "Europe", "../x")),
        *({"encoding": text} for text in ("klingon", "rot13", "cp037", "utf-16")),
        {"allow": ["ehr.example"]},
        {"processing": []},
    ],
)
def test_a_bad_key_is_named_before_anything_runs(keys):
    with pytest.raises(UserError, match=f"site.toml: {next(iter(keys))}"):
        table(**keys)


def test_an_open_port_is_warned_of(tmp_path):
    def warnings(**keys):
        return " ".join(table(**{"listen": "0.0.0.0:2576"} | keys).warnings)

    authority = Authority(tmp_path)
    assert warnings(listen="localhost:2576") == warnings(tls=authority.table()) == ""
    assert "anyone" in warnings(tls=authority.issue())
    assert "anyone" not in warnings(allow=["10.0.0.5"])
    assert "plain text" in warnings(allow=["10.0.0.5"])
    assert "real patients" in warnings(processing=["P", "T"])
