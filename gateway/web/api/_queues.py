"""Destinations and their dead letters."""

import sqlite3
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from pydantic import Field
from typing_extensions import TypedDict

from gateway.config._checking import Table, Text
from gateway.destinations._render import render
from gateway.journal import _audit as audit
from gateway.journal import _dead_letters as letters
from gateway.journal._outbox import Outbox
from gateway.journal._reader import Busy
from gateway.journal._writer import Writer
from gateway.model._errors import UserError
from gateway.model._time import iso_time
from gateway.service.overview import _shapes as shapes
from gateway.web._access import Operator
from gateway.web._shared import Running, answer, not_found, problems
from gateway.web.api._patients import Done

_MAX_ID = 2**53

router = APIRouter(tags=["queues"])


class DeadLetter(TypedDict):
    id: int
    destination: str
    reason: str
    device: str | None
    kind: str
    time: str
    message_id: str


class OpenedLetter(DeadLetter):
    message: str | list[dict[str, Any]] | None


class Choice(Table):
    destination: Text
    ids: Annotated[list[int], Field(max_length=letters.MAX_PAGE)] | None = None  # None: all


def _described(letter: letters.DeadLetter) -> DeadLetter:
    return {
        "id": letter.id,
        "destination": letter.destination,
        "reason": letter.reason,
        "device": letter.device,
        "kind": letter.kind,
        "time": iso_time(letter.time_ms),
        "message_id": letter.message_id,
    }


async def _check_known(gateway: Running, name: str) -> None:
    """One that is no longer configured is known for as long as the journal counts it."""
    is_configured = name in gateway.dispatch.couriers
    if not (is_configured or name in await gateway.reader.read(lambda db: Outbox(db).counts())):
        raise not_found("destination")


async def _change(
    gateway: Running,
    user: Operator,
    action: str,
    choice: Choice,
    work: Callable[[sqlite3.Connection], int],
) -> Response:
    def write(writer: Writer) -> int:
        # Raising here would undo the readings that share the transaction.
        database = writer.database
        database.execute("SAVEPOINT letters")
        if (count := work(database)) < named:
            database.execute("ROLLBACK TO letters")
        elif count:
            change = {"action": action, "destination": choice.destination}
            entry = audit.entry("hand", action, user.name, [change], None)
            audit.write_entry(database, now_ms, entry | {"groups": count})
        database.execute("RELEASE letters")
        return count

    now_ms, named = gateway.clock().wall_ms, len(set(choice.ids or ()))
    try:
        count = await gateway.registrar.amend(write)
    except TimeoutError:
        raise Busy("the journal cannot be written; this is done as soon as it can be") from None
    if count < named:
        whose = "this destination's dead letters"
        raise UserError(f"{named - count} of the {named} chosen are not among {whose}; none moved")
    gateway.overview.recount()
    return answer({"count": count})


@router.get("/destinations", response_model=list[shapes.Destination])
async def destinations(gateway: Running) -> Response:
    return answer(await gateway.overview.destinations())


@router.get("/dead-letters", response_model=list[DeadLetter], responses=problems(404))
async def dead_letters(
    gateway: Running,
    destination: str | None = None,
    after: Annotated[int, Query(ge=0, le=_MAX_ID, description="The last id seen")] = 0,
    limit: Annotated[int, Query(ge=1, le=letters.MAX_PAGE)] = 100,
) -> Response:
    if destination is not None:
        await _check_known(gateway, destination)
    found = await gateway.reader.read(
        lambda db: letters.list_letters(db, destination, after, limit)
    )
    return answer([*map(_described, found)])


@router.post("/dead-letters/resend", response_model=Done, responses=problems(400, 404, 409))
async def resend(gateway: Running, user: Operator, choice: Choice) -> Response:
    """Those with these ids, or without ids all of the destination's."""
    if choice.destination not in gateway.dispatch.couriers:
        raise not_found("destination")
    return await _change(
        gateway,
        user,
        "resend",
        choice,
        lambda db: letters.resend(db, choice.destination, choice.ids),
    )


@router.post("/dead-letters/discard", response_model=Done, responses=problems(400, 404, 409))
async def discard_letters(gateway: Running, user: Operator, choice: Choice) -> Response:
    """Those with these ids, or without ids all of the destination's. They are counted as lost."""
    await _check_known(gateway, choice.destination)
    now_ms = gateway.clock().wall_ms

    def discard(database: sqlite3.Connection) -> int:
        return letters.discard(database, choice.destination, choice.ids, now_ms)

    return await _change(gateway, user, "discard_dead_letters", choice, discard)


@router.get("/dead-letters/{letter:int}", response_model=OpenedLetter, responses=problems(404))
async def dead_letter(gateway: Running, letter: Annotated[int, Path(ge=1, le=_MAX_ID)]) -> Response:
    """With the message as it would be sent now."""
    if not (found := await gateway.reader.read(lambda db: letters.read_letter(db, letter))):
        raise not_found("dead letter")
    site, (described, group) = gateway.site, found
    table = next((each for each in site.destinations if each.name == described.destination), None)
    message = render(table, site, group) if table and group else None
    return answer({**_described(described), "message": message})
