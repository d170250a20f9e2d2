"""Other people's FHIR JSON, in which any element may be missing or of another type."""

import json
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

Json = dict[str, Any]

_TIME = re.compile(
    r"\d{4}(-\d\d(-\d\d(?P<clock>T\d\d:\d\d:\d\d(\.\d{1,9})?(?P<zone>Z|[+-]\d\d:\d\d)?)?)?)?",
    re.ASCII,
)
# What C and Python print for a float that is none. A string is matched only to be passed over.
_BARE_WORD = re.compile(
    r'"(?:[^"\\\n]|\\.)*+"?|(?<![\w.])([+-]?(?:nan|inf(?:inity)?))\b', re.IGNORECASE
)
_DECODER = json.JSONDecoder(parse_int=float)  # no integer is then too long to read


def with_readable_nan(text: str) -> str:
    """So that a bare `nan` is found where it stands, and does not hide the rest."""
    if not re.search(r"[:,\[]\s{0,8}[+-]?(nan|inf)", text, re.IGNORECASE):
        return text
    return _BARE_WORD.sub(lambda found: "NaN" if found[1] else found[0], text)


def decode(text: str, start: int = 0) -> tuple[object, int]:
    """The value at `start`, and where it ends. Raises ValueError."""
    try:
        return _DECODER.raw_decode(text, start)
    except RecursionError:
        raise ValueError("nested too deeply") from None


def part(node: object, *keys: str) -> Json:
    for key in keys:
        node = node.get(key) if isinstance(node, dict) else None
    return node if isinstance(node, dict) else {}


def parts(node: Json, key: str) -> list[Json]:
    found = node.get(key)
    return [part(each) for each in found] if isinstance(found, list) else []


def text(node: Json, key: str) -> str:
    found = node.get(key)
    return found if isinstance(found, str) else ""


def number(node: Json, key: str) -> float | None:
    found = node.get(key)
    return found if isinstance(found, float) and math.isfinite(found) else None


def first_not_finite(node: object) -> float | None:
    pending = [node]
    while pending:
        if isinstance(each := pending.pop(), dict | list):
            pending += each.values() if isinstance(each, dict) else each
        elif isinstance(each, float) and not math.isfinite(each):
            return each
    return None


def codes(concepts: list[Json]) -> set[str]:
    return {text(coding, "code") for each in concepts for coding in parts(each, "coding")}


def extensions(node: Json, ending: str) -> Iterator[Json]:
    return (each for each in parts(node, "extension") if text(each, "url").endswith(ending))


def extension(node: Json, ending: str) -> Json:
    return next(extensions(node, ending), {})


@lru_cache(maxsize=256)
def read_time(spelled: str) -> tuple[float | None, bool] | None:
    """Seconds since 1970 unless it is a date, and whether it has the zone that it needs."""
    if not (found := _TIME.fullmatch(spelled)):
        return None
    whole = spelled if found["clock"] else f"{spelled}-01-01"[:10]
    try:
        moment = datetime.fromisoformat(re.sub(r"(T\d\d:\d\d):60", r"\1:59", whole))
    except ValueError:
        return None
    if not found["clock"]:
        return None, True
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), bool(found["zone"])
