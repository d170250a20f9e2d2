"""Times and device ids, as the routes into the past take them."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import Query
from fastapi.exceptions import RequestValidationError
from pydantic import AwareDatetime, BeforeValidator
from starlette.convertors import PathConvertor, register_url_convertor

from gateway.journal._past import END_MS


class _AnyText(PathConvertor):
    regex = "(?s:.*)"  # `path` takes slashes but no line break, and an id may hold both


register_url_convertor("text", _AnyText())


def _iso(text: str) -> str:
    """Pydantic would take a bare number, and guess whether it is seconds or milliseconds."""
    if not re.match(r"\d{4}-", text):
        raise ValueError("a time looks like 2026-03-01T08:00:00Z")
    return re.sub(r"(:[\d.]+) (\d\d:\d\d)$", r"\1+\2", text)  # a pasted + arrives as a space


Moment = Annotated[AwareDatetime, BeforeValidator(_iso)]
From = Annotated[Moment | None, Query(alias="from")]
Until = Annotated[Moment | None, Query(description="The first moment that is left out.")]


def as_ms(moment: datetime | None, default: int) -> int:
    if moment is None:
        return default
    since = moment - datetime.fromtimestamp(0, UTC)
    return max(0, min(since // timedelta(milliseconds=1), END_MS - 1))


def invalid(name: str, message: str, place: str = "query") -> RequestValidationError:
    return RequestValidationError([{"type": "value_error", "loc": (place, name), "msg": message}])
