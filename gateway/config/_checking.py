"""Checking TOML against a schema, with errors that give the file, the key and what is allowed."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import ErrorDetails

from gateway.model._errors import UserError

FORMAT_VERSION = 1
MAX_TEXT_LENGTH = 180  # within the 199 characters of an HL7 ST or EI.1

_MAX_PROBLEMS = 20
_MAX_CHOICES = 20
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|s|min|m|h)", re.ASCII)
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600}
_WORDING = {
    "string_type": 'must be text in "quotes"',
    "bool_type": "must be true or false, without quotes",
    "list_type": "must be a list; write each entry's heading with double brackets, like [[device]]",
    "model_type": "must be a table",
    "dict_type": "must be a table",
}


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


def _text(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be empty")
    return text.strip()


def _seconds(text: object) -> float:
    match = _DURATION.fullmatch(text.strip()) if isinstance(text, str) else None
    if not match or (seconds := float(match[1]) * _SECONDS[match[2]]) > 86400:
        raise ValueError(f'{text!r} is not a duration; write one up to "24h", like "60s" or "5m"')
    return seconds


def _version(version: int) -> int:
    if version != FORMAT_VERSION:
        raise ValueError(f"this release reads format {FORMAT_VERSION}, not {version}")
    return version


def _path(text: str) -> str:
    if not text.strip() or "\0" in text:
        raise ValueError("must not be empty or hold a NUL")
    return text.strip()


def _file_path(text: object, info: ValidationInfo) -> Path:
    if not isinstance(text, str):
        raise ValueError('must be a path in "quotes"')
    return Path(info.context or "", _path(text))


PathText = Annotated[str, AfterValidator(_path)]
FilePath = Annotated[Path, BeforeValidator(_file_path)]  # relative to the file that names it
Text = Annotated[str, Field(max_length=MAX_TEXT_LENGTH), AfterValidator(_text)]
Duration = Annotated[float, BeforeValidator(_seconds)]
Version = Annotated[int, AfterValidator(_version)]

T = TypeVar("T", bound=Table)


def choices(wrong: object, allowed: Iterable[str], see: str = "") -> str:
    """What to say after naming something unknown. `see` stands in for a long list."""
    names = list(allowed)
    close = difflib.get_close_matches(str(wrong).lower(), names, n=1)
    suggestion = f'did you mean "{close[0]}"? ' if close else ""
    if len(names) > _MAX_CHOICES and see:
        return f"{suggestion}See {see}"
    return f"{suggestion}Allowed: {', '.join(names) or 'none'}"


def checked(schema: type[T], data: dict[str, Any], origin: object) -> T:
    folder = origin.parent if isinstance(origin, Path) else None
    try:
        return schema.model_validate(data, context=folder)
    except ValidationError as error:
        # A misspelt key first: it is often why another is missing.
        problems = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        lines = [f"{origin}: {_describe(schema, problem)}" for problem in problems[:_MAX_PROBLEMS]]
        if len(problems) > _MAX_PROBLEMS:
            lines.append(f"and {len(problems) - _MAX_PROBLEMS} more")
        raise UserError("\n".join(lines)) from None


def _describe(schema: type[Table], problem: ErrorDetails) -> str:
    location, kind = problem["loc"], problem["type"]
    key = "".join(
        f"[{part + 1}]" if isinstance(part, int) else f".{part}"
        for part in location
        if part != "[key]"
    ).lstrip(".")
    if kind == "extra_forbidden":
        message = f"unknown key; {choices(location[-1], _keys_at(schema, location[:-1]))}"
    elif kind == "missing":
        message = "this key is required"
    elif kind == "literal_error":
        allowed = re.findall(r"'([^']*)'", problem["ctx"]["expected"]) or [
            problem["ctx"]["expected"]
        ]
        message = f"{problem['input']!r} is not allowed; {choices(problem['input'], allowed)}"
    else:
        message = _WORDING.get(kind) or problem["msg"].removeprefix("Value error, ")
        message = message.replace("Input should", "must")
    return f"{key}: {message}" if key else message


def _tables_in(annotation: object) -> list[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return [annotation]
    return [table for argument in get_args(annotation) for table in _tables_in(argument)]


def _keys_at(schema: type[Table], location: tuple[int | str, ...]) -> list[str]:
    for part in location:
        if (field := schema.model_fields.get(str(part))) and (
            inner := _tables_in(field.annotation)
        ):
            schema = inner[0]
    return list(schema.model_fields)
