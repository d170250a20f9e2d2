"""Writing many rows with few statements: each costs more than its rows."""

import sqlite3
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

_MOST_ROWS = 64


@lru_cache(maxsize=256)
def _statement(head: str, row: str, count: int, tail: str) -> str:
    return f"{head} VALUES {','.join([row] * count)} {tail}"


def insert(
    database: sqlite3.Connection,
    head: str,
    rows: Sequence[tuple[object, ...]],
    row: str = "",
    tail: str = "",
) -> None:
    """In powers of two, so that every statement stays in the connection's cache."""
    start = 0
    while left := len(rows) - start:
        count = min(_MOST_ROWS, 1 << left.bit_length() - 1)
        row = row or f"({','.join('?' * len(rows[0]))})"
        values = [*chain.from_iterable(rows[start : start + count])]
        database.execute(_statement(head, row, count, tail), values)
        start += count
