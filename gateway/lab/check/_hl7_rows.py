"""An HL7 v2 message as its requests and their OBX rows, split once."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

from gateway.feed._message import MAX_VALUE_LENGTH, Message, Segment, Syntax
from gateway.lab.check._faults import Place
from gateway.lab.check._terms import Coding

NUMBER = re.compile(r"[+-]?(\d{1,30}(\.\d{0,30})?|\.\d{1,30})", re.ASCII)

_POSITION = re.compile(r"\d{1,10}(\.\d{1,10}){0,9}", re.ASCII)
_TIME = re.compile(
    r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(?:(\d\d)(\.\d{1,4})?)?(?:([+-])([01]\d)([0-5]\d))?", re.ASCII
)
_NOTE_PAIR = re.compile(r"\b(flags|origin|condition|normalized)=([a-z0-9_,]+)")
_SYSTEMS = {"LOINC": "LN", "urn:iso:std:iso:11073:10101": "MDC"}
_LAST_FIELD = 30


@dataclass(slots=True)
class Fields:
    """A segment. Fields count as HL7 does, and one that is not there is empty."""

    name: str
    texts: list[str]
    syntax: Syntax
    place: Place
    notes: dict[str, str] = field(default_factory=dict)  # this gateway's NTE after it

    @classmethod
    def of(cls, segment: Segment, place: Place) -> "Fields":
        texts = segment.line.split(segment.syntax.delimiters.field, _LAST_FIELD)
        if texts[0] == "MSH":
            texts.insert(1, segment.syntax.delimiters.field)
        texts += [""] * (_LAST_FIELD - len(texts))
        return cls(texts[0], texts, segment.syntax, place)

    def __getitem__(self, number: int) -> str:
        text = self.texts[number].strip()
        return "" if text == '""' else text

    def at(self, number: int) -> Place:
        return self.place.below(f"-{number}")

    def repeats(self, number: int) -> list[list[str]]:
        marks, text = self.syntax.delimiters, self[number]
        return [each.split(marks.component) for each in text.split(marks.repeat)] if text else []

    def parts(self, number: int) -> list[str]:
        """The components of the first repeat; at least nine."""
        marks = self.syntax.delimiters
        return self[number].partition(marks.repeat)[0].split(marks.component) + [""] * 8

    def codings(self, number: int) -> list[Coding]:
        """The code, which may be empty, and any alternate one."""
        parts = self.parts(number)
        triples = (parts[:3], parts[3:6]) if parts[3] else (parts[:3],)
        return [Coding(code, text, _SYSTEMS.get(system, system)) for code, text, system in triples]

    def plain(self, text: str) -> str:
        return self.syntax.plain(text[:MAX_VALUE_LENGTH])


@dataclass(slots=True)
class Row:
    obx: Fields
    codings: list[Coding]
    position: tuple[int, ...] | None  # OBX-4, with at least four numbers

    @property
    def code(self) -> Coding:
        return self.codings[0]

    @property
    def validity(self) -> set[str]:
        return {parts[0] for parts in self.obx.repeats(8)}

    @property
    def number(self) -> float | None:
        text = self.obx[5]
        if self.obx[2] == "SN":  # a comparator, and then the number
            text = self.obx.parts(5)[1]
        return float(text) if NUMBER.fullmatch(text) else None


@dataclass(slots=True)
class Request:
    obr: Fields | None
    rows: list[Row] = field(default_factory=list)


@dataclass(slots=True)
class Parsed:
    segments: list[Fields]
    requests: list[Request]

    @property
    def header(self) -> Fields:
        return self.segments[0]

    @property
    def kind(self) -> str:
        return "^".join(self.header.parts(9)[:2])

    @property
    def rows(self) -> list[Row]:
        return [row for request in self.requests for row in request.rows]

    @property
    def is_association(self) -> bool:
        return any(r.obr and r.obr.parts(4)[0] == "69136" for r in self.requests)

    @property
    def is_continua(self) -> bool:
        """PCD-01 for personal devices, under an OID of HL7's."""
        return "2.16.840.1.113883.9" in self.header[21]

    @property
    def is_pcd(self) -> bool:
        """By its own claim, or by its layout."""
        claim = self.header[21]
        laid_out = any(row.code.system == "MDC" and "." in row.obx[4] for row in self.rows)
        return "PCD" in claim or "1.3.6.1.4.1.19376.1.6." in claim or laid_out


def parse(message: Message, number: int) -> Parsed:
    parsed = Parsed([], [])
    counts: dict[str, int] = {}
    for segment in message.segments:
        name = segment.line[:3]
        counts[name] = counts.get(name, 0) + 1
        path = name if name == "MSH" else f"{name}[{counts[name]}]"
        fields = Fields.of(segment, Place(number, path if name.isalnum() else ""))
        if fields.name == "NTE":
            parsed.segments[-1].notes |= dict(_NOTE_PAIR.findall(fields[3]))
            continue
        parsed.segments.append(fields)
        if fields.name == "OBR" or (fields.name == "OBX" and not parsed.requests):
            parsed.requests.append(Request(fields if fields.name == "OBR" else None))
        if fields.name == "OBX":
            parsed.requests[-1].rows.append(Row(fields, fields.codings(3), _position(fields[4])))
    return parsed


def _position(text: str) -> tuple[int, ...] | None:
    if not _POSITION.fullmatch(text):
        return None
    numbers = tuple(map(int, text.split(".")))
    return numbers + (0,) * (4 - len(numbers))


@lru_cache(maxsize=256)
def read_time(text: str) -> tuple[float, bool] | None:
    """Seconds since 1970, and whether it had a zone. None if it is no time to the minute."""
    if not (found := _TIME.fullmatch(text)):
        return None
    *_, fraction, sign, hours, minutes = found.groups()
    year, month, day, hour, minute, second = (int(each or 0) for each in found.groups()[:6])
    zone = UTC
    if sign:
        zone = timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
    try:
        moment = datetime(year, month, day, hour, minute, second, tzinfo=zone)
    except ValueError:
        return None
    return moment.timestamp() + float(fraction or 0), bool(sign)
