"""The syntax of search parameters. Whatever cannot be honoured is refused, never ignored."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from gateway.mappers._json import Json
from gateway.web.fhir._outcomes import Refusal

DEFAULT_COUNT, MAX_COUNT = 50, 500
MAX_VALUES = 100  # in one request, with every item of a list

_EVERYWHERE = ("_format", "_pretty")
_UNLISTED = re.compile(r"_page|:[A-Z]|\.")  # other spellings would only lengthen a refusal
_ESCAPED = re.compile(r"\\([\\|,$])")


def _split(text: str, separator: str) -> list[str]:
    """At each separator that has no backslash before it. The escapes stay."""
    parts = [""]
    for piece in re.findall(r"\\[\\|,$]|.", text, re.DOTALL):
        if piece == separator:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def unescaped(text: str) -> str:
    return _ESCAPED.sub(r"\1", text)


@dataclass(frozen=True, slots=True)
class Token:
    system: str | None  # None: any. Empty: none.
    code: str  # empty: any

    def matches(self, system: str | None, code: str) -> bool:
        return self.system in (None, system or "") and self.code in ("", code)

    def is_among(self, items: Iterable[Json]) -> bool:
        """Codings or identifiers."""
        return any(self.matches(i.get("system"), i.get("code") or i["value"]) for i in items)


class Parameters:
    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self.pairs = list(pairs)
        if sum(1 + value.count(",") for _, value in self.pairs) > MAX_VALUES:
            raise Refusal("too-costly", f"a request may have up to {MAX_VALUES} values")

    def allow(self, names: Collection[str]) -> None:
        for name, value in self.pairs:
            if name not in names and name not in _EVERYWHERE:
                known = ", ".join(n for n in (*names, *_EVERYWHERE) if not _UNLISTED.search(n))
                raise Refusal("not-supported", f"{name[:60]!r} is not supported here; use {known}")
            if not all(item.strip() for item in _split(value, ",")):
                raise Refusal("value", f"{name}: a value is empty")

    def lists(self, *names: str) -> list[list[str]]:
        """Each list must be met, by any of its items. They are still escaped."""
        return [_split(value, ",") for name, value in self.pairs if name in names]

    def one(self, *names: str) -> str | None:
        items = [item for each in self.lists(*names) for item in each]
        if len(items) > 1:
            raise Refusal("not-supported", f"{names[0]}: give only one")
        return items[0] if items else None

    def tokens(self, *names: str) -> list[list[Token]]:
        return [[token(names[0], item) for item in each] for each in self.lists(*names)]

    def number(self, name: str, default: int) -> int:
        text = self.one(name) or str(default)
        if not re.fullmatch("[0-9]{1,10}", text) or not int(text):
            raise Refusal("value", f"{name}: must be a whole number from 1")
        return int(text)

    @property
    def count(self) -> int:
        return min(self.number("_count", DEFAULT_COUNT), MAX_COUNT)


def token(name: str, text: str) -> Token:
    parts = [*map(unescaped, _split(text, "|"))]
    if len(parts) > 2 or not any(parts):
        raise Refusal("value", f"{name}: write value or system|value")
    return Token(parts[0] if len(parts) == 2 else None, parts[-1])


def reference(name: str, text: str, types: Collection[str], base: str) -> tuple[str | None, str]:
    """The type, if it is given, and the id. Another server's id means nothing here."""
    kind, slash, rest = unescaped(text).removeprefix(f"{base}/").rpartition("/")
    if not rest or "|" in rest or (slash and kind not in types):
        forms = " or ".join(f"{each}/<id>" for each in types)
        raise Refusal("value", f"{name}: write {forms} of this server, or search by identifier")
    return kind or None, rest
