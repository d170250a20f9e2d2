"""The fields of one line, read. A line with any field that cannot be read gives nothing."""

import re
from dataclasses import dataclass, field

from gateway.model._facts import FACT_TYPES, FactKey, FactValue, Form, system_id_text
from gateway.model._reports import Status
from gateway.protocols.text._cells import Numbers, plain
from gateway.protocols.text._fields import Fields
from gateway.protocols.text._layout import Column, Refused, Role
from gateway.protocols.text._times import ClockParts, read_clock
from gateway.protocols.text._traces import rounded

_MAX_TEXT = 180
_BETWEEN_WORDS = re.compile(r"[\s,;|+]+")


@dataclass(slots=True)
class Row:
    numbers: dict[Column, float | None] = field(default_factory=dict)  # of the metrics
    blank: bool = True  # no metric's cell holds anything
    samples: dict[Column, float | None] = field(default_factory=dict)
    out_of_range: Column | None = None
    status: set[Status] = field(default_factory=set)
    unmapped: tuple[str, ...] = ()
    extras: tuple[str, ...] = ()
    facts: dict[FactKey, FactValue] = field(default_factory=dict)
    clock: ClockParts = field(default_factory=dict)
    time: float | None = None  # in seconds or in samples


def read_row(fields: Fields, numbers: Numbers) -> Row:
    row = Row()
    for column, text in fields:
        _READERS[column.role](row, column, text, numbers)
    return row


def _metric(row: Row, column: Column, text: str, numbers: Numbers) -> None:
    row.numbers[column] = numbers.read(text, column)
    if text:
        row.blank = False


def _sample(row: Row, column: Column, text: str, numbers: Numbers) -> None:
    number = numbers.read(text, column)
    if number is not None:
        if column.decimals is None and number % 1:
            raise Refused(f"{column.label} is not a whole number; give its `decimals`")
        number = rounded(number, column.decimals or 0)
        assert column.bounds
        if not column.bounds[0] <= number <= column.bounds[1]:
            number, row.out_of_range = None, column
    row.samples[column] = number


def _fact(row: Row, column: Column, text: str, numbers: Numbers) -> None:
    value: FactValue
    if FACT_TYPES[column.target].form is Form.NUMBER:
        number = numbers.read(text, column)
        value = None if number is None else rounded(number, 3 if number % 1 else 0)
    elif numbers.is_missing(text, column):
        value = None
    elif text.isprintable() and len(text) <= _MAX_TEXT:
        value = system_id_text(text) if column.target == "system_id" else text
    else:
        raise Refused(f"{column.label} is not a short text")
    row.facts[column.target, column.channel] = value


def _bits(row: Row, column: Column, text: str, numbers: Numbers) -> None:
    number = numbers.read(text, column)
    if number is None and (column.optional or column.missing):
        return
    if number is None or number < 0 or number % 1:
        raise Refused(f"{column.label} is not a set of status bits")
    word = int(number)
    for mask, condition in column.bits.items():
        if word & mask and condition:
            row.status.add((condition, column.channel))
        word &= ~mask
    if word:
        row.unmapped += (_remark(column, hex(word)),)


def _words(row: Row, column: Column, text: str, numbers: Numbers) -> None:
    whole = plain(text) in column.words
    if not whole and numbers.is_missing(text, column):
        return
    if not text.isprintable():
        raise Refused(f"{column.label} is not a status word")
    for word in [text] if whole else filter(None, _BETWEEN_WORDS.split(text)):
        if condition := column.words.get(plain(word)):
            row.status.add((condition, column.channel))
        elif condition is None:
            row.unmapped += (_remark(column, word),)


def _time(row: Row, column: Column, text: str, numbers: Numbers) -> None:
    row.time = time = numbers.read(text, column)
    if time is None:
        raise Refused(f"{column.label} gives no time")
    if column.role is Role.SAMPLE:
        low, high = column.bounds or (0, time)
        if time % 1 or not low <= time <= high:
            raise Refused(f"{column.label} is not a sample number")


def _clock(row: Row, column: Column, text: str, numbers: Numbers) -> None:
    row.clock |= read_clock(text, column)


def _extra(row: Row, column: Column, text: str, numbers: Numbers) -> None:
    if text:
        row.extras += (_remark(column, text),)


def _remark(column: Column, text: str) -> str:
    name = column.name.strip("*()") or column.label.replace(" ", "")
    return f"{name}={''.join(filter(str.isprintable, text))[:_MAX_TEXT]}"


_READERS = {
    Role.METRIC: _metric,
    Role.WAVEFORM: _sample,
    Role.FACT: _fact,
    Role.BITS: _bits,
    Role.WORDS: _words,
    Role.ELAPSED: _time,
    Role.SAMPLE: _time,
    Role.CLOCK: _clock,
    Role.EXTRA: _extra,
}
