"""The usable pairs of an accuracy study, and the parts into which they fall."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from gateway.lab._sheet import Mask, Sheet
from gateway.lab.report._words import Phrase, Text
from gateway.lab.study._cells import BLANK, Labels, affirmed, labels, recorded, yes_or_no
from gateway.lab.study._subjects import read_subjects
from gateway.lab.study.oximetry._agreement import Agreement, Pairs
from gateway.lab.study.oximetry._columns import CONDITIONS
from gateway.lab.study.oximetry._intervals import Interval
from gateway.lab.study.oximetry._terms import ALL_PAIRS
from gateway.model._errors import UserError
from gateway.tables._layout import quoted
from gateway.tables._table import Numbers
from gateway.tables._units import plain

MOST_GROUPS = 50

_USUAL_GROUPS = ("skin_tone", "sex", "probe", "group", "condition")
_OF_THE_PERSON = ("skin_tone", "sex", "health")
_BY_PROTOCOL = Phrase("marked for exclusion: {why}", "表中标记为剔除：{why}")
_OUT_OF_RANGE = Phrase(
    "{name} is outside the claimed range, {low:g} to {high:g}",
    "{name} 超出声称范围 {low:g} 至 {high:g}",
)
_TOO_MANY = Phrase(
    "{name} has over {most} different values, too many to compare as groups.",
    "{name} 的不同取值超过 {most} 个，无法分组比较。",
)


class Condition(Enum):
    STILL = "still"
    MOTION = "motion"
    LOW_PERFUSION = "low_perfusion"

    @property
    def words(self) -> Phrase:
        return _CONDITION_WORDS[self]


_CONDITION_WORDS = {
    Condition.STILL: Phrase("at rest", "静止状态"),
    Condition.MOTION: Phrase("in motion", "运动状态"),
    Condition.LOW_PERFUSION: Phrase("at low perfusion", "弱灌注状态"),
}
_NAMED_IN_A_CELL = {
    Condition.MOTION: r"(?<!no[ _-])(?<!non[ _-])(?<!without )(?<![a-z])motion"
    r"(?!less|[ _-]free)|(?<![无非未不])运动",
    Condition.LOW_PERFUSION: r"(?<!no[ _-])(?<!non[ _-])low[ _-]?perf|(?<![无非])[弱低]灌注",
}


@dataclass(frozen=True, slots=True)
class Measure:
    """The two columns that are compared."""

    reference: str
    test: str
    possible_reference: Interval
    possible_test: Interval
    unit: str
    reference_words: Phrase
    difference_words: Phrase


@dataclass(frozen=True, slots=True)
class Part:
    pairs: Pairs
    agreement: Agreement
    modulation: Numbers  # infrared, in per cent, where it was recorded


class Study:
    def __init__(
        self, sheet: Sheet, measure: Measure, claimed: Interval | None, groups: Sequence[str]
    ) -> None:
        self.sheet = sheet
        self.measure = measure
        self._subjects, pairs = _read_pairs(sheet, measure, claimed)
        self.subject_names = self._subjects.names
        self.pairs = pairs[sheet.kept]
        self.range = claimed or (self.pairs.reference.min(), self.pairs.reference.max())
        self._modulation = self.numbers("modulation")
        self.whole = self._part(np.ones(len(self.pairs), dtype=np.bool_))
        rows = self._condition_rows()
        self.conditions = {name: self._part(each) for name, each in rows.items()}
        # What the ordinary claim rests on. A table with no pairs at rest is held to it as a whole.
        self.main = self.conditions.get(Condition.STILL, self.whole)
        main_rows = rows.get(Condition.STILL, np.ones(len(self.pairs), dtype=np.bool_))
        self.groups: dict[str, dict[str | None, Agreement]] = {}
        for name in dict.fromkeys([*(each for each in _USUAL_GROUPS if each in sheet), *groups]):
            self._add_groups(name, main_rows, asked=name in groups)

    @property
    def parts(self) -> dict[Phrase, Part]:
        """Each condition by its name, or else the whole."""
        named = {condition.words: part for condition, part in self.conditions.items()}
        return named or {ALL_PAIRS: self.whole}

    @property
    def main_words(self) -> list[Text]:
        """What sets the main pairs apart, if anything does."""
        return [Condition.STILL.words] if Condition.STILL in self.conditions else []

    def numbers(self, name: str) -> Numbers:
        """A column's value for each pair."""
        return recorded(self.sheet, name)[self.sheet.kept]

    def labels(self, name: str) -> Labels:
        cells = labels(self.sheet, name)
        if name in _OF_THE_PERSON:
            cells = cells.filled(self._subjects.codes)
        return cells[self.sheet.kept]

    def _part(self, rows: Mask) -> Part:
        pairs, modulation = self.pairs[rows], self._modulation[rows]
        return Part(pairs, Agreement.of(pairs), modulation[np.isfinite(modulation)])

    def _condition_rows(self) -> dict[Condition, Mask]:
        """Empty if every pair was taken at rest."""
        cells, rows = self.labels("condition"), {}
        for condition, pattern in _NAMED_IN_A_CELL.items():
            named = cells.where([bool(re.search(pattern, plain(each))) for each in cells.names])
            rows[condition] = named | yes_or_no(self.sheet, condition.value)[self.sheet.kept]
        still = ~(rows[Condition.MOTION] | rows[Condition.LOW_PERFUSION])
        if still.all():
            return {}
        return {
            name: each for name, each in ({Condition.STILL: still} | rows).items() if each.any()
        }

    def _add_groups(self, name: str, main_rows: Mask, *, asked: bool) -> None:
        cells = self.labels(name)
        rows = main_rows | is_condition(name)
        codes = np.unique(cells.codes[rows]).tolist()
        if len(codes) <= MOST_GROUPS:
            named = sorted(set(codes) - {BLANK}, key=lambda code: _in_order(cells.names[code]))
            self.groups[name] = {
                None if code == BLANK else cells.names[code]: Agreement.of(
                    self.pairs[rows & (cells.codes == code)]
                )
                for code in named + [BLANK] * (BLANK in codes)
            }
        elif asked:
            raise UserError(f"--group: {_TOO_MANY.format(name=name, most=MOST_GROUPS).en}")
        else:
            self.sheet.notes.append(_TOO_MANY.format(name=name, most=MOST_GROUPS))


def is_condition(name: str) -> bool:
    return any(name == each.name for each in CONDITIONS)


def _in_order(name: str) -> str:
    """So that 10 follows 9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), plain(name))


def _read_subjects(sheet: Sheet) -> Labels:
    if "subject" not in sheet:
        return Labels.of([str(row) for row in sheet.table.rows])
    return read_subjects(sheet)


def _read_pairs(sheet: Sheet, measure: Measure, claimed: Interval | None) -> tuple[Labels, Pairs]:
    marks = labels(sheet, "exclude")
    reasons = [_BY_PROTOCOL.format(why=quoted(each)) for each in marks.names]
    sheet.exclude(affirmed(marks), lambda index: reasons[marks.codes[index]])
    subjects = _read_subjects(sheet)
    reference = sheet.numbers(measure.reference, *measure.possible_reference)
    test = sheet.numbers(measure.test, *measure.possible_test)
    if claimed:
        low, high = claimed
        sheet.exclude(
            (reference < low) | (reference > high),
            _OUT_OF_RANGE.format(name=measure.reference, low=low, high=high),
        )
    sheet.require(2)
    return subjects, Pairs(subjects.codes, reference, test)
