"""Receivers that do as little as they can: answer, and note each id and when it came."""

import asyncio
import re
import time
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import count

import orjson

from tests.support.receivers import HOST, Broker

_FHIR_TYPE = re.compile(rb'"resource": ?\{"resourceType": ?"(\w+)"')
_FHIR_ID = re.compile(rb'"system": ?"urn:vitalgate:event", ?"value": ?"([^"]+)"')
_FHIR_HEAD = b"HTTP/1.1 %d \r\nContent-Type: application/fhir+json\r\nContent-Length: %d\r\n\r\n"
_LENGTH = re.compile(rb"(?i)content-length: *(\d+)")
_MQTT_ID = re.compile(rb'"id": ?"([^"]+)"')
_LONGEST_MQTT_ID = 64
# MQTT 3.1.1: CONNECT with a clean session and no keep-alive, then SUBSCRIBE to # at QoS 0.
_SUBSCRIBE = b"\x10\x11\0\4MQTT\4\2\0\0\0\5bench" + b"\x82\x06\0\1\0\1#\0"


class Arrivals:
    def __init__(self, url, keeps_ids):
        self.url = url
        self.count = 0
        self._batches = [] if keeps_ids else None

    def note(self, ids):
        self.count += len(ids)
        if self._batches is not None:
            self._batches.append((time.time(), ids))

    def first_times(self):
        """By id, in order of arrival."""
        times = {}
        for time_s, ids in self._batches:
            for each in ids:
                times.setdefault(each.decode(), time_s)
        return times


class _Receiver(asyncio.Protocol):
    def __init__(self, arrivals):
        self.arrivals = arrivals
        self.rest = b""

    def connection_made(self, transport):
        self.transport = transport


class _Mllp(_Receiver):
    def __init__(self, arrivals, ack_delay_s):
        super().__init__(arrivals)
        self._delay_s = ack_delay_s
        self._free_s = 0.0

    def data_received(self, data):
        *messages, self.rest = (self.rest + data).split(b"\x1c\r")
        ids = [each.split(b"|", 10)[9] for each in messages]
        self.arrivals.note(ids)
        acks = [b"\x0bMSH|^~\\&\rMSA|CA|%b\r\x1c\r" % each for each in ids]
        if not self._delay_s:
            self.transport.write(b"".join(acks))
            return
        loop = asyncio.get_running_loop()
        for ack in acks:  # one message at a time on each connection
            self._free_s = max(self._free_s, loop.time()) + self._delay_s
            loop.call_at(self._free_s, self._answer, ack)

    def _answer(self, ack):
        if not self.transport.is_closing():
            self.transport.write(ack)


class _Fhir(_Receiver):
    """Keeps the identifiers of Devices, since the gateway reads one back after a quiet spell."""

    _numbers = count()

    def __init__(self, arrivals, devices):
        super().__init__(arrivals)
        self._devices = devices

    def data_received(self, data):
        self.rest += data
        while (start := self.rest.find(b"\r\n\r\n") + 4) >= 4:
            length = _LENGTH.search(self.rest, 0, start)
            end = start + (int(length[1]) if length else 0)
            if len(self.rest) < end:
                return
            head, body, self.rest = self.rest[:start], self.rest[start:end], self.rest[end:]
            status, answer = self._write(body) if body else self._read(head.split()[1])
            self.transport.write(_FHIR_HEAD % (status, len(answer)) + answer)

    def _read(self, path):
        if identifier := self._devices.get(path.decode().removeprefix("/fhir/Device/")):
            return 200, orjson.dumps({"resourceType": "Device", "identifier": identifier})
        return 404, b""

    def _write(self, body):
        self.arrivals.note(_FHIR_ID.findall(body))
        made = [(kind, next(self._numbers)) for kind in _FHIR_TYPE.findall(body)]
        if any(kind == b"Device" for kind, _ in made):
            for (kind, number), entry in zip(made, orjson.loads(body)["entry"], strict=True):
                if kind == b"Device":
                    self._devices[str(number)] = entry["resource"]["identifier"]
        entries = b",".join(
            b'{"response":{"status":"201 Created","location":"%b/%d"}}' % each for each in made
        )
        bundle = b'{"resourceType":"Bundle","type":"transaction-response","entry":[%b]}' % entries
        return 200, bundle


class _Subscriber(_Receiver):
    def data_received(self, data):
        data = self.rest + data
        self.arrivals.note(_MQTT_ID.findall(data))
        self.rest = _MQTT_ID.split(data[-_LONGEST_MQTT_ID:])[-1]


@asynccontextmanager
async def receiving(folder, ack_delay_s=0.0, keeps_ids=True):
    """Yields the arrivals of each format."""
    loop = asyncio.get_running_loop()
    async with AsyncExitStack() as stack:

        async def listen(url, protocol, *arguments):
            server = await loop.create_server(lambda: protocol(arrivals, *arguments), HOST, 0)
            stack.callback(server.close)
            arrivals = Arrivals(url.format(HOST, server.sockets[0].getsockname()[1]), keeps_ids)
            return arrivals

        broker = Broker(folder)
        broker.start("max_inflight_messages 200\nmax_queued_messages 0\nset_tcp_nodelay true\n")
        stack.callback(broker.stop)
        mqtt = Arrivals(broker.url, keeps_ids)
        subscriber, _ = await loop.create_connection(lambda: _Subscriber(mqtt), HOST, broker.port)
        stack.callback(subscriber.close)
        subscriber.write(_SUBSCRIBE)
        yield {
            "hl7v2": await listen("mllp://{}:{}", _Mllp, ack_delay_s),
            "fhir": await listen("http://{}:{}/fhir", _Fhir, {}),
            "mqtt": mqtt,
        }
