"""Finding a device's groups by time.

The index is by second, then source, so that writing appends to it. One by source and time would
cost each commit a page for every device.
"""

import sqlite3
from typing import Any

_LATEST_MS = 2**62

_SECOND = (
    "(SELECT time_ms / 1000 FROM groups INDEXED BY groups_by_second WHERE {} ORDER BY {} LIMIT 1)"
)


def posts(
    database: sqlite3.Connection, device: str | None = None
) -> list[tuple[int, str, str | None]]:
    """Each source's id, device and bed; of one device, or of all."""
    return database.execute(
        "SELECT id, device, json_extract(CAST(body AS TEXT), '$.bed') FROM sources"
        f" WHERE {'device = ?' if device else '? IS NULL'} AND json_valid(CAST(body AS TEXT))",
        (device,),
    ).fetchall()


def last_live_ms(database: sqlite3.Connection) -> int:
    """About when the gateway last ran, by its clock then."""
    query = "SELECT time_ms FROM groups ORDER BY position DESC LIMIT 1"
    return int((database.execute(query).fetchone() or (0,))[0])


def groups_between(
    database: sqlite3.Connection,
    sources: list[int],
    span_ms: tuple[float, float],
    columns: str,
    condition: str = "1",
    newest_first: bool = False,
) -> sqlite3.Cursor:
    """From the span's start up to, and without, its end. In order to the second, and lazily."""
    from_ms, until_ms = (int(max(-_LATEST_MS, min(each, _LATEST_MS))) for each in span_ms)
    if newest_first:
        order, first, step, more = "1 DESC", "<= :until / 1000", "< second", "> :from / 1000"
    else:
        order, first, step, more = "1", ">= :from / 1000", "> second", "< :until / 1000"
    values: dict[str, Any] = {"from": from_ms, "until": until_ms}
    return database.execute(
        "WITH RECURSIVE seconds (second) AS ("
        f" SELECT {_SECOND.format(f'time_ms / 1000 {first}', order)} UNION ALL"
        f" SELECT {_SECOND.format(f'time_ms / 1000 {step}', order)}"
        f" FROM seconds WHERE second {more})"
        f" SELECT {columns} FROM seconds CROSS JOIN groups INDEXED BY groups_by_second"
        f" ON time_ms / 1000 = second AND source IN ({', '.join(map(str, sources)) or 0})"
        f" WHERE time_ms >= :from AND time_ms < :until AND {condition}",
        values,
    )
