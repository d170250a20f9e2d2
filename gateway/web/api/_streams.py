"""Live events and the live ward, as server-sent events.

The data path only appends to a bounded queue. Encoding is done here, once for all who watch the
ward, and a reader that falls behind is told so, or skips to the present.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import StreamingResponse

from gateway.core._own_alarms import OWN_DEVICE
from gateway.mappers._json import event_kind, events_as_json
from gateway.model._events import Group
from gateway.service._gateway import Gateway
from gateway.service.overview._board import Board
from gateway.web._access import User, Viewer
from gateway.web._shared import Running, not_found, problems
from gateway.web.api._history_shapes import Kind

MAX_STREAMS = 50
MAX_BEHIND = 10_000  # groups

_WARD_EVERY_S = 1 / 3  # each frame costs a browser a layout and a paint, however little it changes
_EVENTS_EVERY_S = 0.05
_BEAT_EVERY_S = 1.0
_GROUPS_PER_TURN = 100
_EVENT_STREAM: dict[int | str, dict[str, Any]] = {200: {"content": {"text/event-stream": {}}}}


router = APIRouter(tags=["live"])


def _frame(name: str, data: bytes) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name.encode(), data)


class Streams:
    def __init__(self, gateway: Gateway) -> None:
        self.is_closing = False
        self._gateway = gateway
        self._open = 0
        self._board = Board(gateway)

    def respond(self, frames: AsyncIterator[bytes]) -> StreamingResponse:
        async def counted() -> AsyncIterator[bytes]:
            self._open += 1
            try:
                yield b"retry: 1000\n\n"
                async for frame in frames:
                    yield frame
            finally:
                self._open -= 1

        if self._open >= MAX_STREAMS:
            raise HTTPException(503, f"{MAX_STREAMS} streams are open, which is the limit")
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        return StreamingResponse(counted(), media_type="text/event-stream", headers=headers)

    async def ward(self, user: User, in_full: set[str] | None) -> AsyncIterator[bytes]:
        sent: dict[str, bytes] = {}
        sent_status, is_first = None, True
        while self._goes_on(user):
            uptime_s = self._gateway.overview.uptime_s
            now, status = await self._board.devices(in_full), self._board.status()
            changed = [each for name, each in now.items() if each != sent.get(name)]
            head = {
                "uptime": uptime_s,
                "whole": is_first,
                "removed": [name for name in sent if name not in now],
            }
            data = b'%s,"devices":[%s]}' % (orjson.dumps(head)[:-1], b",".join(changed))
            frames = _frame("devices", data)
            if status and status is not sent_status:
                frames += _frame("status", sent_status := status)
            sent, is_first = now, False
            yield frames
            # All readers wake together, so that one encoding serves them all.
            await asyncio.sleep(_WARD_EVERY_S - asyncio.get_running_loop().time() % _WARD_EVERY_S)

    async def events(
        self, user: User, wanted: Callable[[Group], bool], kinds: set[Kind]
    ) -> AsyncIterator[bytes]:
        queue: deque[Group] = deque()
        missed, quiet_s = 0, 0.0

        def take(groups: list[Group]) -> None:
            nonlocal missed
            queue.extend(filter(wanted, groups))
            while len(queue) > MAX_BEHIND:
                missed += len(queue.popleft().events)

        self._gateway.observers.append(take)
        try:
            yield _frame("ready", b"{}")
            while self._goes_on(user):
                frames = [_frame("missed", orjson.dumps({"events": missed}))] if missed else []
                missed = 0
                for _ in range(min(len(queue), _GROUPS_PER_TURN)):
                    frames += [
                        _frame(event["kind"], orjson.dumps(event))
                        for event in events_as_json(queue.popleft())
                        if not kinds or event["kind"] in kinds
                    ]
                if frames or quiet_s >= _BEAT_EVERY_S:
                    quiet_s = 0.0
                    yield b"".join(frames) or b":\n\n"
                quiet_s += _EVENTS_EVERY_S
                await asyncio.sleep(0 if queue else _EVENTS_EVERY_S)
        finally:
            self._gateway.observers.remove(take)

    def _goes_on(self, user: User) -> bool:
        return not self.is_closing and user.is_still_allowed()


@router.get("/events", response_class=StreamingResponse, responses=_EVENT_STREAM | problems(404))
async def events(
    gateway: Running,
    request: Request,
    user: Viewer,
    device: Annotated[list[str] | None, Query(description="Only these")] = None,
    kind: Annotated[list[Kind] | None, Query(description="Only these")] = None,
) -> StreamingResponse:
    """Every event as it happens, named by its kind, after one named `ready`. Nothing is replayed.

    A reader that falls too far behind gets `missed`, with the number of events left out.
    """
    devices, kinds = set(device or ()), set(kind or ())
    if unknown := sorted(devices - gateway.ward.stations.keys() - {OWN_DEVICE}):
        raise not_found(f"device: {', '.join(map(repr, unknown))}")

    def wanted(group: Group) -> bool:
        if devices and group.source.device not in devices:
            return False
        return not kinds or any(event_kind(event) in kinds for event in group.events)

    streams: Streams = request.app.state.streams
    return streams.respond(streams.events(user, wanted, kinds))


@router.get("/ward", response_class=StreamingResponse, responses=_EVENT_STREAM)
async def ward(
    request: Request,
    user: Viewer,
    brief: Annotated[bool, Query(description="Leave out values, pleth and counts")] = False,
    full: Annotated[list[str] | None, Query(description="Devices that are not brief")] = None,
) -> StreamingResponse:
    """Three times a second, `devices`: `uptime`, `whole`, `removed`, and the changed `devices`.

    An age in a device, plus `uptime` less its `as_of`, is the age now. Each second, `status`.
    """
    streams: Streams = request.app.state.streams
    return streams.respond(streams.ward(user, set(full or ()) if brief else None))
