"""The file that `vitalgate record` writes: both directions of a link, with their timing.

It is text, an entry a line, so that it can be read, mailed and cut. docs/first-hour.md has the
format. Each entry of bytes states their number, which shows a line that was cut short.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from gateway.config._bluetooth import short_uuid
from gateway.config._checking import checked
from gateway.config._profiles import Line
from gateway.model._errors import UserError
from gateway.model._time import iso_time

SIGNATURE = "vitalgate recording"
VERSION = 1

_UNNAMED = "-"
_PARITIES = {"N": "none", "E": "even", "O": "odd"}
_LINE_LABEL = re.compile("([0-9]{1,9}) ([0-9])([NEO])([0-9])")
_HEADER_LINE = re.compile(r"([a-z_]+)\s*:\s*(.*)", re.IGNORECASE)
_ENTRY = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ([a-z]+) ?(.*)", re.IGNORECASE)
_BYTES = re.compile(r"(?:(\S+) )?\[([0-9]{1,9})\](.*)")


class Kind(StrEnum):
    UP = "up"
    DOWN = "down"
    RECEIVED = "rx"
    SENT = "tx"
    END = "end"


@dataclass(frozen=True, slots=True)
class Header:
    start_ms: int
    link: str
    line: Line | None = None
    profile: str | None = None
    listen_only: bool = True

    @property
    def text(self) -> str:
        keys = {
            "start": iso_time(self.start_ms),
            "link": self.link,
            "line": self.line and self.line.label,
            "profile": self.profile,
            "listen_only": str(self.listen_only).lower(),
        }
        lines = [f"{key}: {_one_line(value)}\n" for key, value in keys.items() if value]
        return f"{SIGNATURE} {VERSION}\n{''.join(lines)}\n"


@dataclass(frozen=True, slots=True)
class Entry:
    elapsed_s: float
    kind: Kind
    data: bytes = b""
    characteristic: str | None = None  # as `Decoder.take` has it
    reason: str = ""

    @property
    def text(self) -> str:
        words = [f"{self.elapsed_s:.3f}", self.kind, _one_line(self.reason)]
        if self.characteristic is not None:
            words.append(self.characteristic or _UNNAMED)
        if self.kind in (Kind.RECEIVED, Kind.SENT):
            words += [f"[{len(self.data)}]", self.data.hex(" ")]
        return " ".join(filter(None, words)) + "\n"


def _one_line(text: str) -> str:
    return " ".join(text.split()).encode("ascii", "backslashreplace").decode()


def parse_start(text: str) -> int:
    """Milliseconds since 1970, within the years that every output format can write."""
    try:
        start = datetime.fromisoformat(text)
    except ValueError:
        start = None
    if not start or not start.tzinfo or not 1971 <= start.year < 9000:
        raise ValueError("write a time with its zone, like 2026-03-01T08:00:00+01:00")
    return round(start.timestamp() * 1000)


def content(line: str) -> str:
    """Without a comment, or what editors and power cuts leave: odd spaces, marks and NULs."""
    text = " ".join(line.split())
    if not (text.isascii() and text.isprintable()):
        text = " ".join(re.sub("[\0\x1a\ufeff\u200b]", "", text).split())
    return "" if text.startswith("#") else text


class Recording:
    """Read once, as it is iterated, so that its size does not matter."""

    def __init__(self, lines: Iterator[str], name: str) -> None:
        self._name = name
        self._lines = ((n, text) for n, line in enumerate(lines, 1) if (text := content(line)))
        self._check_version()
        self._first_entry: tuple[int, str] | None = None
        self.header = self._read_header()
        self.cut_short = True  # until its end has been read

    def __iter__(self) -> Iterator[Entry]:
        line, last_s = self._first_entry, 0.0
        while line:
            number, text = line
            try:
                entry = _parse_entry(text)
            except ValueError as error:
                if not next(self._lines, None):
                    return  # the recorder was stopped in the middle of its last line
                raise UserError(f"{self._name}: line {number}: {error}") from None
            if entry.elapsed_s < last_s:
                raise UserError(f"{self._name}: line {number}: its time is before the line above")
            last_s, self.cut_short = entry.elapsed_s, entry.kind is not Kind.END
            yield entry
            line = next(self._lines, None)

    def _check_version(self) -> None:
        version = next(self._lines, (0, ""))[1][len(SIGNATURE) :].strip()
        if not re.fullmatch("[1-9][0-9]{0,8}", version):
            raise UserError(f'{self._name}: the first line must be "{SIGNATURE} {VERSION}"')
        if int(version) > VERSION:
            raise UserError(
                f"{self._name}: a recording of version {version}, but this release reads up to "
                f"version {VERSION}; upgrade vitalgate"
            )

    def _read_header(self) -> Header:
        keys = {}
        for number, text in self._lines:
            if not (match := _HEADER_LINE.fullmatch(text)):
                self._first_entry = (number, text)
                break
            keys[match[1].lower()] = match[2]
        try:
            start_ms = parse_start(keys.get("start", ""))
        except ValueError as error:
            raise UserError(f"{self._name}: start: {error}") from None
        listen_only = keys.get("listen_only", "").lower() != "false"
        line = self._line(keys["line"]) if keys.get("line") else None
        return Header(start_ms, keys.get("link", ""), line, keys.get("profile"), listen_only)

    def _line(self, label: str) -> Line:
        if not (parts := _LINE_LABEL.fullmatch(label.upper())):
            raise UserError(f"{self._name}: line: must have the form 9600 8N1")
        baud, data_bits, parity, stop_bits = parts.groups()
        keys = {"baud": int(baud), "data_bits": int(data_bits), "stop_bits": int(stop_bits)}
        return checked(Line, keys | {"parity": _PARITIES[parity]}, self._name)


def _parse_entry(text: str) -> Entry:
    match = _ENTRY.fullmatch(text)
    if not match or match[2].lower() not in tuple(Kind):
        raise ValueError(f"must be seconds and then one of {', '.join(Kind)}")
    elapsed_s, kind = float(match[1]), Kind(match[2].lower())
    if kind not in (Kind.RECEIVED, Kind.SENT):
        return Entry(elapsed_s, kind, reason=match[3])
    if not (parts := _BYTES.fullmatch(match[3])):
        raise ValueError(f"must have the form {match[1]} {kind} [2] 0d 0a")
    name, count, digits = parts.groups()
    try:
        data = bytes.fromhex(digits)
    except ValueError:
        raise ValueError("its bytes are not pairs of hexadecimal digits") from None
    if len(data) != int(count):
        raise ValueError(f"has {len(data)} bytes, but says [{count}]")
    return Entry(elapsed_s, kind, data, name and ("" if name == _UNNAMED else short_uuid(name)))
