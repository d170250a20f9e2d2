"""Breaches of the message rules: each kind once, with where it first was and how often."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from gateway.lab.report._words import Phrase, Text
from gateway.model._printable import printable

MAX_KINDS = 50  # for each rule

_QUOTED_LENGTH = 80
_INDEX = re.compile(r"\[\d+\]")
_IN_MESSAGE = Phrase("message {number}, {path}", "第 {number} 条消息 {path}")
_MESSAGE = Phrase("message {number}", "第 {number} 条消息")
_IN_FRAME = Phrase("frame {number} at {at_s:.1f} s", "第 {number} 帧（{at_s:.1f} s）")
_ON_WIRE = Phrase("at {at_s:.1f} s", "{at_s:.1f} s 处")


class Rule(StrEnum):
    CONTENT = "content"
    SYNTAX = "syntax"
    REQUIRED = "required_fields"
    PROFILE = "profile_id"
    CONTROL_ID = "control_id"
    CODE = "code"
    UNIT = "unit"
    NUMBER = "number"
    POSSIBLE = "possible_value"
    TIME = "time"
    CONTAINMENT = "containment"
    DEVICE_ROWS = "device_rows"
    STATUS = "result_status"
    STATUS_BITS = "status_bits"
    FACETS = "alarm_facets"
    IDENTITY = "device_identity"
    VITAL_UNITS = "vital_units"  # a clause of the standard, and reported with those


class Place(NamedTuple):
    number: int  # of the message or frame, from 1; 0 for what comes outside a frame
    path: str = ""
    at_s: float | None = None  # on a wire

    def below(self, suffix: str) -> "Place":
        return Place(self.number, self.path + suffix)

    @property
    def words(self) -> Phrase:
        if self.at_s is not None:
            form = _IN_FRAME if self.number else _ON_WIRE
        else:
            form = _IN_MESSAGE if self.path else _MESSAGE
        return form.format(**self._asdict())


@dataclass(slots=True)
class Fault:
    place: Place
    problem: Phrase
    value: str
    count: int = 1

    @property
    def words(self) -> Phrase:
        return at(self.place, self.problem)


class Faults:
    def __init__(self) -> None:
        self.examined: Counter[Rule] = Counter()
        self.counts: Counter[Rule] = Counter()
        self._kinds: dict[Rule, dict[tuple[str, ...], Fault]] = {}

    def add(
        self, rule: Rule, place: Place, problem: Phrase, value: object = "", **details: object
    ) -> None:
        """`problem` may name {value} and the details."""
        self.counts[rule] += 1
        kinds = self._kinds.setdefault(rule, {})
        text, shown = quoted(value), {name: quoted(each) for name, each in details.items()}
        key = (problem.en, _INDEX.sub("", place.path), text if rule is Rule.CODE else "")
        if known := kinds.get(key):
            known.count += 1
        elif len(kinds) < MAX_KINDS:
            kinds[key] = Fault(place, problem.format(value=text, **shown), text)

    def of(self, rule: Rule) -> list[Fault]:
        return list(self._kinds.get(rule, {}).values())


def quoted(value: object) -> str:
    """Short, and safe in a terminal, in JSON and in XML."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return printable(text[:_QUOTED_LENGTH]) + "…" * (len(text) > _QUOTED_LENGTH)


def at(place: Place, text: Text) -> Phrase:
    return Phrase("{place}: {text}", "{place}：{text}").format(place=place.words, text=text)
