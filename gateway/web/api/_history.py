"""A device's past: events, trends and the trace of one reading."""

import re
import sqlite3
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Response
from fastapi.responses import StreamingResponse

from gateway.journal._finding import Search
from gateway.journal._past import DAMAGE, END_MS, source_ids
from gateway.journal._reader import MAX_QUERY_S, Busy
from gateway.model._metrics import METRICS, WAVEFORMS
from gateway.model._patients import Patient
from gateway.model._time import iso_time
from gateway.web._access import Viewer
from gateway.web._shared import Running, answer, not_found, problems
from gateway.web.api import _csv
from gateway.web.api import _history_shapes as shapes
from gateway.web.api._history_parameters import From, Moment, Until, as_ms, invalid
from gateway.web.api._pages import Cursor, Filter, Pager
from gateway.web.api._trace import trace
from gateway.web.api._trend import TrendBuilder

MAX_TREND_HOURS = 24

_HOUR_MS = 3_600_000
_STEPS_PER_PAGE, _ROWS_PER_PAGE = 4, 10_000
_CSV_PAGE = 2000
_EVENT_ID = re.compile(r"([0-9a-z]{1,32})-([0-9a-f]{1,15})(?:\.[0-9]+)?")
_READINGS = frozenset({"reading"})

router = APIRouter(tags=["history"], responses=problems(404))


def _check_is_known(gateway: Running, device: str, sources: list[int]) -> None:
    if not sources and device not in gateway.ward.stations:
        raise not_found("device")


async def _sources(gateway: Running, device: str) -> list[int]:
    sources = await gateway.reader.read(lambda database: source_ids(database, device))
    _check_is_known(gateway, device, sources)
    return sources


Sources = Annotated[list[int], Depends(_sources)]


async def _filter(
    sources: Sources,
    start: From = None,
    until: Until = None,
    kind: Annotated[list[shapes.Kind] | None, Query()] = None,
    metric: Annotated[list[str] | None, Query(examples=[["spo2"]])] = None,
    patient: Annotated[str | None, Query(description="MRN123, or MRN123^^^HOSP")] = None,
) -> Filter:
    if start and until and start > until:
        raise invalid("from", "from is after until")
    if patient is not None and not patient.strip():
        raise invalid("patient", "is empty; leave it out to get everybody's")
    metrics = frozenset(filter(None, metric or ()))
    if metrics - METRICS.keys() - WAVEFORMS.keys():
        raise invalid("metric", f"a metric is one of {', '.join([*METRICS, *WAVEFORMS])}")
    span_ms, who = (
        (as_ms(start, 0), as_ms(until, END_MS)),
        Patient.parse(patient) if patient else None,
    )
    return Filter(sources, span_ms, frozenset(kind or ()), metrics, who)


Chosen = Annotated[Filter, Depends(_filter)]


@router.get("/devices/{device:text}/trend", response_model=shapes.Trend)
async def trend(
    gateway: Running,
    device: str,
    start: From = None,
    until: Until = None,
    points: Annotated[int, Query(ge=1, le=5000)] = 600,
) -> Response:
    """Live readings, thinned for a chart. By default the last hour, and at most 24 hours."""
    now_ms = gateway.clock().wall_ms
    until_ms = as_ms(until, now_ms)
    from_ms = as_ms(start, max(0, until_ms - _HOUR_MS))
    if from_ms >= until_ms:
        raise invalid("from", "from must be before until, which is now unless given")
    # The minute is for a caller whose `from` is a day before a `now` of its own.
    if until_ms - from_ms > MAX_TREND_HOURS * _HOUR_MS + (0 if until else 60_000):
        raise invalid("from", f"a trend spans at most {MAX_TREND_HOURS} hours")
    builder = TrendBuilder(device, (from_ms, until_ms), points)

    def step(database: sqlite3.Connection) -> dict[str, object] | None:
        builder.step(database)
        return builder.result(now_ms) if builder.is_over else None

    while not (result := await gateway.reader.read(step)):
        pass
    _check_is_known(gateway, device, builder.sources)
    return answer(result)


@router.get("/devices/{device:text}/history", response_model=shapes.HistoryPage)
async def history(
    gateway: Running,
    chosen: Chosen,
    order: Literal["asc", "desc"] = "desc",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    cursor: Annotated[str | None, Query(description="`next` of the page before.")] = None,
) -> Response:
    """Events by time. The pages show the journal as it was when the first was read."""
    page = Pager(chosen, order == "desc", limit, Cursor.parse(cursor) if cursor else None)
    if cursor and not (page.cursor and page.cursor.newest_first == page.newest_first):
        raise invalid("cursor", "not the `next` of a page in this order")
    for _ in range(_STEPS_PER_PAGE):
        if not page.is_done and page.rows_read < _ROWS_PER_PAGE:
            await gateway.reader.read(page.step)
    following = None if page.is_over else str(page.cursor)
    return answer({"events": page.events, "next": following, "damaged": page.damaged})


@router.get(
    "/devices/{device:text}/history.csv",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def history_csv(gateway: Running, user: Viewer, device: str, chosen: Chosen) -> Response:
    """Readings, oldest first, for a spreadsheet."""
    if chosen.kinds - _READINGS:
        raise invalid("kind", "the CSV holds only readings")
    page = Pager(replace(chosen, kinds=_READINGS), False, _CSV_PAGE)

    def step(database: sqlite3.Connection) -> bytes:
        nonlocal page
        page = Pager(page.filter, False, _CSV_PAGE, page.cursor)
        page.step(database)
        return _csv.page_lines(device, page)

    async def lines(first: bytes) -> AsyncIterator[bytes]:
        # An error here breaks the connection, so that half a file cannot pass for the whole.
        yield first
        while not page.is_over:
            if not user.is_still_allowed():
                raise PermissionError("access ended during an export")
            yield await gateway.reader.read(step)

    stamp = re.sub(r"[-:]", "", iso_time(gateway.clock().wall_ms)[:19]) + "Z"
    return StreamingResponse(
        lines(_csv.heading() + await gateway.reader.read(step)),
        media_type="text/csv",
        headers={"Content-Disposition": _csv.disposition(device, stamp)},
    )


@router.get("/devices/{device:text}/trace", response_model=shapes.Trace)
async def device_trace(
    gateway: Running,
    device: str,
    sources: Sources,
    wanted: Annotated[
        str | None, Query(alias="id", description="An event's or a message's.")
    ] = None,
    moment: Annotated[Moment | None, Query(alias="time")] = None,
) -> Response:
    """By id; or else the device's latest reading, at or before `time` if that is given."""
    time_ms = as_ms(moment, END_MS - 1)
    if wanted:
        return await _trace_by_id(gateway, wanted, "query", device, time_ms if moment else None)
    page = Pager(Filter(sources, (0, time_ms + 1), _READINGS, origin="device"), True, 1)
    await _search(gateway, page.step, lambda: page.is_done or not sources)
    if not page.places:
        raise HTTPException(404, "the journal has no such reading of this device")
    return await _trace_at(gateway, page.places[0][1], None, device)


@router.get("/trace/{id}", response_model=shapes.Trace)
async def any_trace(gateway: Running, wanted: Annotated[str, Path(alias="id")]) -> Response:
    """By MSH-10, an Observation's identifier or id, or the id of any event."""
    return await _trace_by_id(gateway, wanted, "path", None, None)


async def _search(
    gateway: Running, step: Callable[[sqlite3.Connection], None], is_over: Callable[[], bool]
) -> None:
    deadline_s = time.monotonic() + MAX_QUERY_S
    while not is_over():
        if time.monotonic() > deadline_s:
            raise Busy(f"not found within {MAX_QUERY_S:g} s; give the device and the time")
        await gateway.reader.read(step)


async def _trace_by_id(
    gateway: Running, text: str, place: str, device: str | None, hint_ms: int | None
) -> Response:
    # As it is pasted: in capitals, with spaces, as a token with its system, or an id of /fhir.
    if not (match := _EVENT_ID.fullmatch(text.rpartition("|")[2].strip().lower())):
        raise invalid("id", "an id looks like 7k2m9qx4ab-1f3c", place)
    search = Search(match[1], int(match[2], 16), device, hint_ms)
    await _search(gateway, search.step, lambda: search.is_over)
    return await _trace_at(gateway, search.position, f"{match[1]}-{match[2]}", device)


async def _trace_at(
    gateway: Running, position: int | None, event: str | None, device: str | None
) -> Response:
    site, found = gateway.site, None
    try:
        if position is not None:
            found = await gateway.reader.read(lambda database: trace(database, site, position))
    except DAMAGE:
        raise HTTPException(404, "that event is damaged in the journal") from None
    if not found or device not in (None, found["device"]):
        whose = "gateway's" if device is None else "device's"
        raise HTTPException(404, f"no such event: it is not this {whose}, or is no longer kept")
    return answer(found | {"id": event or found["id"]})
