"""A TCP port that devices connect to."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import NoReturn

from gateway.config._addresses import Endpoint
from gateway.config._callers import Refusals
from gateway.config._security import is_allowed
from gateway.links._link import NOT_YET_CONNECTED, Sink
from gateway.links._tcp import CONNECT_TIMEOUT_S, Stream
from gateway.protocols._base import Introduction

_SILENT_S = 5.0
_MAX_STRANGERS = 256  # connections that have not yet said who they are
_MAX_INTRODUCTION_BYTES = 4096
_INTRODUCTION_S = 10.0

log = logging.getLogger(__name__)


class _Seat:
    """One connection at a time for one device: two would mix two patients' numbers."""

    def __init__(self, port: int, sink: Sink) -> None:
        self._refusals = Refusals(log, port)
        self._sink = sink
        self._current: Stream | None = None
        self._ever_taken = False

    def admit(self, stream: Stream, identified: bool = False) -> bool:
        if current := self._current:
            silent = stream.heard_s - current.heard_s > _SILENT_S
            same_device = identified or stream.host == current.host
            # A device server that restarts leaves its old connection half open.
            if not current.ended.done() and not (silent and same_device):
                self._refusals.tell(stream.host, "a device is connected")
                stream.close()
                return False
            current.close()
            self._release(current)
        self._current, self._ever_taken = stream, True
        stream.ended.add_done_callback(lambda _: self._release(stream))
        stream.attach(self._sink)
        return True

    def report_if_never_taken(self) -> None:
        if not self._ever_taken:
            self._sink.disconnected(NOT_YET_CONNECTED)

    def close(self) -> None:
        if current := self._current:
            self._current = None
            current.close()

    def _release(self, stream: Stream) -> None:
        if self._current is stream:
            self._current = None
            replaced = stream.ended.cancelled()
            self._sink.disconnected("the device reconnected" if replaced else stream.ended.result())


async def _listen(
    endpoint: Endpoint, opened: Callable[[Stream], object], seats: Iterable[_Seat]
) -> NoReturn:
    refusals = Refusals(log, endpoint.port)

    def screen(stream: Stream) -> None:
        # A caller that has already hung up has no address.
        if stream.host and is_allowed(stream.host, endpoint.allow):
            opened(stream)
        else:
            refusals.tell(stream.host, "it is not in the link's allow list")
            stream.close()

    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: Stream(screen), endpoint.host, endpoint.port)
    try:
        await asyncio.sleep(CONNECT_TIMEOUT_S)
        for seat in seats:
            seat.report_if_never_taken()
        while True:
            await asyncio.Event().wait()
    finally:
        server.close()
        for seat in seats:
            seat.close()


async def serve_listener(endpoint: Endpoint, sink: Sink) -> NoReturn:
    seat = _Seat(endpoint.port, sink)
    await _listen(endpoint, seat.admit, [seat])


class Switchboard:
    """One port for several devices, each of which opens by giving its system id."""

    def __init__(
        self, endpoint: Endpoint, introduction: Introduction, sinks: Mapping[str, Sink]
    ) -> None:
        self._endpoint = endpoint
        self._introduction = introduction
        self._sinks = dict(sinks)
        self._seats = {name: _Seat(endpoint.port, sink) for name, sink in sinks.items()}
        self._strangers: dict[Stream, bytes] = {}
        self._refusals = Refusals(log, endpoint.port)

    async def serve(self) -> NoReturn:
        try:
            await _listen(self._endpoint, self._opened, self._seats.values())
        finally:
            for stream in list(self._strangers):
                stream.close()

    def seat(self, system_id: str, sink: Sink) -> None:
        self._sinks[system_id], self._seats[system_id] = sink, _Seat(self._endpoint.port, sink)
        asyncio.get_running_loop().call_later(CONNECT_TIMEOUT_S, self._check_seat, system_id)

    def unseat(self, system_id: str) -> None:
        del self._sinks[system_id]
        self._seats.pop(system_id).close()

    def disconnected(self, reason: str) -> None:
        for sink in self._sinks.values():
            sink.disconnected(reason)

    def _check_seat(self, system_id: str) -> None:
        if seat := self._seats.get(system_id):
            seat.report_if_never_taken()

    def _opened(self, stream: Stream) -> None:
        if len(self._strangers) >= _MAX_STRANGERS:
            self._turn_away(next(iter(self._strangers)), "it says nothing")
        self._strangers[stream] = b""
        stream.deliver = lambda data: self._hear(stream, data)
        stream.ended.add_done_callback(lambda _: self._strangers.pop(stream, None))
        timer = asyncio.get_running_loop().call_later(_INTRODUCTION_S, self._expire, stream)
        stream.ended.add_done_callback(lambda _: timer.cancel())

    def _expire(self, stream: Stream) -> None:
        if stream in self._strangers:
            self._turn_away(stream, f"it gave no system id within {_INTRODUCTION_S:g} s")

    def _hear(self, stream: Stream, data: bytes) -> None:
        self._strangers[stream] = heard = self._strangers[stream] + data
        try:
            system_id = self._introduction.system_id(heard)
        except ValueError as error:
            self._turn_away(stream, f"it did not open with its system id ({error})")
            return
        if system_id in self._seats:
            del self._strangers[stream]
            if self._seats[system_id].admit(stream, identified=True):
                stream.deliver(heard)
        elif system_id:
            stream.send(self._introduction.refusal)
            self._turn_away(stream, f'no [[device]] has serial = "{system_id}"')
        elif len(heard) > _MAX_INTRODUCTION_BYTES:
            self._turn_away(stream, "it did not open with its system id")

    def _turn_away(self, stream: Stream, reason: str) -> None:
        self._refusals.tell(stream.host, reason)
        del self._strangers[stream]
        stream.close()
