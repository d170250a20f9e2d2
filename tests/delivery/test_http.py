"""The HTTP client's reading and writing, beside h11's."""

import h11
import pytest

from gateway.config._security import TlsTable
from gateway.demo._loopback import serving
from gateway.destinations._fhir_http import Http
from gateway.destinations._http_answers import AnswerReader, NotHttp, TooLong
from gateway.destinations._transport import Unreached
from tests.support.receivers import HOST

OK, CHUNKED = b"HTTP/1.1 200 OK\r\n", b"HTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked\r\n\r\n"


def read(data, size):
    reader = AnswerReader()
    wholes = [reader.feed(data[at : at + size]) for at in range(0, len(data), size)]
    assert not any(wholes[:-1])
    if not (wholes[-1] or reader.end()):
        raise NotHttp
    return reader.status, reader.headers.get("location"), bytes(reader.content), reader.is_last


def read_by_h11(data):
    client = h11.Connection(h11.CLIENT)
    client.send(h11.Request(method="GET", target="/", headers=[("Host", "x")]))
    client.send(h11.EndOfMessage())
    client.receive_data(data)
    content, has_closed = b"", False
    while not isinstance(event := client.next_event(), h11.EndOfMessage):
        if has_closed := has_closed or event is h11.NEED_DATA:
            client.receive_data(b"")
        if isinstance(event, h11.Response):
            status, location = event.status_code, dict(event.headers).get(b"location")
        content += getattr(event, "data", b"")
    is_last = has_closed or client.their_state is h11.MUST_CLOSE
    return status, location and location.decode(), content, is_last


@pytest.mark.parametrize("size", [1, 2, 7, 999])
@pytest.mark.parametrize(
    "data",
    [
        OK + b"content-LENGTH:  2 \r\nLocation: Device/1\r\n\r\n{}",
        OK + b"Content-Length: 2\r\nContent-Length: 2\r\nLocation: a\r\n b\r\n\r\n{}",
        OK + b"Connection: Close\r\nContent-Length: 0\r\n\r\n",
        OK + b"\r\nuntil it closes",
        b"HTTP/1.0 201\nContent-Length: 1\n\nx",
        b"HTTP/1.1 204 No Content\r\nContent-Length: 5\r\n\r\n",
        b"HTTP/1.1 100 Continue\r\nLocation: no\r\n\r\n" + OK + b"Content-Length: 1\r\n\r\nx",
        CHUNKED + b"2\r\n\r\n\r\nA;name=x\r\n0123456789\r\n0\r\n\r\n",
        CHUNKED + b"1\r\nx\r\n000\r\nTrailer: y\r\n\r\n",
        OK + b"Content-Length: 99\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n",
    ],
)
def test_an_answer_is_read_as_h11_reads_it(data, size):
    assert read(data, size) == read_by_h11(data)


@pytest.mark.parametrize(
    "data",
    [
        b"\x15\x03\x01\x00\x02\x02",
        b"HTTP/1.1 2000 OK\r\n\r\n",
        OK + b"no colon\r\n\r\n",
        OK + b"Content-Length: -1\r\n\r\n",
        OK + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nxy",
        OK + b"Content-Length: 3\r\n\r\nxy",
        OK + b"Transfer-Encoding: gzip\r\n\r\n",
        OK + b"X: " + b"x" * 200_000,
        CHUNKED + b"1\r\nxy\r\n0\r\n\r\n",
        CHUNKED + b"-1\r\n",
        CHUNKED + b"1\r\nx\r\n",
    ],
    ids=lambda data: data[:80],
)
def test_what_h11_refuses_is_refused(data):
    with pytest.raises(h11.RemoteProtocolError):
        read_by_h11(data)
    with pytest.raises(NotHttp):
        read(data, 4096)


def test_a_chunk_past_the_limit_is_refused_before_it_comes():
    with pytest.raises(TooLong):
        AnswerReader().feed(CHUNKED + b"400001\r\n")


async def test_h11_reads_our_requests_and_a_surplus_answer_is_never_the_next_ones():
    seen = []

    async def serve(reader, writer):
        server = h11.Connection(h11.SERVER)
        server.receive_data(await reader.readuntil(b"{}"))
        request, content = server.next_event(), server.next_event().data
        seen.append((request.target, dict(request.headers)[b"host"].decode(), content))
        writer.write(OK + b"Content-Length: 1\r\n\r\n1" + OK + b"Content-Length: 1\r\n\r\n2")
        await reader.read()

    http = Http(TlsTable(), 30)
    async with serving(serve) as port:
        url = f"http://{HOST}:{port}/é b?identifier=a%7Cb"
        assert [(await http.exchange("POST", url, {}, b"{}")).json for _ in range(2)] == [1, 1]
        with pytest.raises(Unreached, match="header"):
            await http.exchange("POST", url, {"Authorization": "x\r\nHost: y"}, b"{}")
    assert seen == [(b"/%C3%A9%20b?identifier=a%7Cb", f"{HOST}:{port}", b"{}")] * 2
