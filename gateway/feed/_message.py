"""A lenient reader of HL7 v2's pipe-and-hat encoding, which splits only what is asked for."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

MAX_SEGMENTS = 10_000
MAX_REPEATS = 100
MAX_VALUE_LENGTH = 1000

_PADDING = "\0\t\n\r \x1a\ufeff"
_NULL = '""'


class Cause(Enum):
    """HL7 table 0357."""

    SEQUENCE = 100, "Segment sequence error"
    MISSING = 101, "Required field missing"
    DATA_TYPE = 102, "Data type error"
    TABLE_VALUE = 103, "Table value not found"
    PROCESSING_ID = 202, "Unsupported processing id"
    UNKNOWN_KEY = 204, "Unknown key identifier"
    DUPLICATE_KEY = 205, "Duplicate key identifier"
    INTERNAL = 207, "Application internal error"


class Unusable(Exception):
    """A message is refused. The reason holds nothing from the message, so it may be logged."""

    def __init__(self, cause: Cause, reason: str, field: str = "", code: str = "AE") -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.cause = cause
        self.field = field  # like PID-3
        self.code = code


class Delimiters(NamedTuple):
    field: str = "|"
    component: str = "^"
    repeat: str = "~"
    escape: str = "\\"
    subcomponent: str = "&"


@dataclass(frozen=True, slots=True)
class Syntax:
    delimiters: Delimiters
    codec: str

    def escaped(self, text: str) -> str:
        mark = self.delimiters.escape
        table = {
            ord(old): f"{mark}{name}{mark}"
            for name, old in zip("FSRET", self.delimiters, strict=True)
        }
        return text.translate(table)

    def plain(self, raw: str) -> str:
        """Without escapes or padding. The explicit null is empty."""
        if len(raw) > MAX_VALUE_LENGTH and len(raw := raw.strip(_PADDING)) > MAX_VALUE_LENGTH:
            raise Unusable(Cause.DATA_TYPE, f"a value is over {MAX_VALUE_LENGTH} characters")
        if raw.strip(_PADDING) == _NULL:
            return ""
        if self.delimiters.escape in raw:
            mark = re.escape(self.delimiters.escape)
            sequence = f"{mark}([FSRETHN]|X(?:[0-9A-Fa-f]{{2}})+|[.]br){mark}"
            raw = re.sub(sequence, self._unescaped, raw)
        return unicodedata.normalize("NFC", raw.strip(_PADDING).strip())

    def _unescaped(self, match: re.Match[str]) -> str:
        name = match[1]
        if name in "FSRET":
            return self.delimiters["FSRET".index(name)]
        if not name.startswith("X"):
            return " " if name == ".br" else ""
        data = bytes.fromhex(name[1:])
        try:
            return data.decode("utf-8" if self.codec.startswith("utf") else self.codec)
        except UnicodeDecodeError:
            return data.decode("latin-1")


@dataclass(frozen=True, slots=True)
class Value:
    """One repeat of a field. Components count from 1."""

    raw: str
    syntax: Syntax

    def parts(self, component: int = 1) -> list[str]:
        """The first four subcomponents, which is all that an HD or an EI has."""
        marks = self.syntax.delimiters
        raw = _nth(self.raw.split(marks.component, component), component - 1)
        parts = raw.split(marks.subcomponent, 4)
        return [self.syntax.plain(_nth(parts, index)) for index in range(4)]

    def text(self, component: int = 1) -> str:
        return self.parts(component)[0]

    def name(self, component: int = 1) -> str:
        """Of an HD: its name, or else its universal id."""
        return next(filter(None, self.parts(component)), "")


@dataclass(frozen=True, slots=True)
class Segment:
    line: str
    syntax: Syntax

    @property
    def name(self) -> str:
        return self.line[:4].removesuffix(self.syntax.delimiters.field)

    def raw(self, field: int) -> str:
        index = field - 1 if self.name == "MSH" else field  # MSH-1 is the separator itself
        return _nth(self.line.split(self.syntax.delimiters.field, index + 1), index)

    def repeats(self, field: int) -> list[Value]:
        texts = self.raw(field).split(self.syntax.delimiters.repeat, MAX_REPEATS)
        if len(texts) > MAX_REPEATS:
            raise Unusable(Cause.DATA_TYPE, f"over {MAX_REPEATS} repeats", f"{self.name}-{field}")
        return [Value(text, self.syntax) for text in texts]

    def __getitem__(self, field: int) -> Value:
        return Value(self.raw(field).partition(self.syntax.delimiters.repeat)[0], self.syntax)


class Message:
    def __init__(self, content: bytes, codec: str) -> None:
        """Raises Unusable if there is no header."""
        text = content.decode(codec, "replace").lstrip(_PADDING).removeprefix("ï»¿")
        self.syntax = Syntax(_delimiters(text), codec)
        if "\r" not in text:
            text = text.replace("\n", "\r")
        # Among CRs, an LF that no segment's name follows is a line break in a field.
        start = f"[A-Z][A-Z0-9]{{2}}{re.escape(self.syntax.delimiters.field)}"
        lines = re.split(f"\r[\r\n]*|\n(?={start})", text, maxsplit=MAX_SEGMENTS)
        self.segments = [
            Segment(line, self.syntax) for each in lines if (line := each.strip(_PADDING))
        ]
        self.is_whole = len(lines) <= MAX_SEGMENTS
        self.header = self.segments[0]

    def first(self, name: str) -> Segment:
        """An empty one if there is none."""
        return next((s for s in self.segments if s.name == name), Segment(name, self.syntax))

    def groups(self, leader: str) -> list["Group"]:
        """Each segment of that name, with those up to the next."""
        groups: list[Group] = []
        for segment in self.segments:
            if segment.name == leader:
                groups.append([])
            if groups:
                groups[-1].append(segment)
        return groups

    def limit(self, *names: str) -> None:
        """Bounds the work that one message can ask for."""
        for name in names:
            if sum(segment.name == name for segment in self.segments) > MAX_REPEATS:
                raise Unusable(Cause.SEQUENCE, f"over {MAX_REPEATS} {name} segments")

    def digest(self, has_own_time: bool) -> str:
        """Some senders stamp MSH-7 anew on a resend. It counts only if it is the only time."""
        separator = self.syntax.delimiters.field
        header = self.header.line.split(separator, 7)
        if has_own_time:
            del header[6:7]
        lines = (separator.join(header), *(segment.line for segment in self.segments[1:]))
        return hashlib.sha256("\r".join(lines).encode(errors="replace")).hexdigest()


Group = list[Segment]


def _nth(texts: list[str], index: int) -> str:
    return texts[index] if index < len(texts) else ""


def _delimiters(text: str) -> Delimiters:
    if not text.startswith("MSH") or len(text) < 6:
        raise Unusable(Cause.SEQUENCE, "the frame does not start with an MSH segment", code="AR")
    given = text[3] + text[4:8].partition(text[3])[0]
    if given == "|^~&":  # the backslash was lost on the way
        return Delimiters()
    marks = Delimiters(*given)
    if len(set(marks)) < len(marks) or not re.fullmatch(r"[!-/:-@\[-`{-~]+", given):
        raise Unusable(Cause.DATA_TYPE, "the delimiters are not five signs", "MSH-2", code="AR")
    return marks
