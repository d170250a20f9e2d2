"""Whether a table still says the same at a reload, with the files that it names."""

from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel


def _files(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel):
        for _, field in value:
            yield from _files(field)


def _version(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


def fingerprint(table: BaseModel | None) -> object:
    """So that a renewed certificate counts as a change."""
    return table, [_version(path) for path in _files(table)]
