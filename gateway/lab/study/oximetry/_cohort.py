"""Who took part, as 201.12.1.101.4 wants it told, and whether their blood was normal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gateway.lab._sheet import Mask
from gateway.lab.report._parts import Check, Facts, Result, Section
from gateway.lab.report._words import SEMICOLON, Phrase, Text, capitalised, fixed, joined
from gateway.lab.study._cells import BLANK, Codes, some
from gateway.lab.study.oximetry._study import Study
from gateway.lab.study.oximetry._terms import COLUMN_WORDS, NOT_RECORDED, span_words
from gateway.tables._table import Numbers

_G_PER_DL = {"g/dl": 1.0, "g/l": 0.1, "mmol/l": 1.611}
_MOST_G_PER_DL = 30  # no one has more, so a bare number above this is in g/L

_COUNT = Phrase("{name}: {count}", "{name}：{count} 名")
_AGES = Phrase("{span} {unit}, median {median}", "{span} {unit}，中位数 {median}")
_FOUND = Phrase(
    "{span} {unit}, in {count} of {all} subjects",
    "{span} {unit}，{all} 名受试者中 {count} 名有记录",
)
_BREACHED = Phrase("{found}; not met by subject {who}", "{found}；不符合的受试者：{who}")
_IN_G_PER_L = Phrase(
    "Values of thb above 30 were taken to be in g/L.", "thb 大于 30 的值按单位 g/L 处理。"
)


@dataclass(frozen=True, slots=True)
class _BloodLimit:
    column: str
    title: Phrase
    unit: str
    breaches: Callable[[Numbers], Mask]


_BLOOD_LIMITS = (
    _BloodLimit("cohb", Phrase("COHb below 3 %", "COHb 低于 3 %"), "%", lambda each: each >= 3),
    _BloodLimit("methb", Phrase("MetHb below 2 %", "MetHb 低于 2 %"), "%", lambda each: each >= 2),
    _BloodLimit(
        "thb", Phrase("tHb above 10 g/dL", "tHb 高于 10 g/dL"), "g/dL", lambda each: each <= 10
    ),
)


class Cohort:
    """Subjects are counted, each by the first of their pairs that has the value."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._size = study.whole.agreement.subjects
        self._counts = {name: self._counted(name) for name in ("health", "skin_tone", "sex")}
        ages = study.numbers("age")
        self._ages = ages[self._first_rows(np.isfinite(ages))]

    @property
    def is_described(self) -> bool:
        return len(self._ages) > 0 or any(self._counts.values())

    def as_json(self) -> dict[str, object]:
        ages = self._ages
        age = len(ages) and {"range": (ages.min(), ages.max()), "median": np.median(ages)}
        return {**self._counts, "age": age or None}

    def section(self) -> Section:
        told = {name: self._told(counts) for name, counts in self._counts.items()}
        told["age"] = self._told_ages()
        facts = [(capitalised(COLUMN_WORDS[name]), words) for name, words in told.items()]
        return Section(Phrase("Cohort", "受试人群"), [Facts(facts)], in_summary=self.is_described)

    def check(self) -> Check:
        known = {name: sum(each.values()) for name, each in self._counts.items()}
        known["age"] = len(self._ages)
        lacking = [COLUMN_WORDS[name] for name, count in known.items() if count < self._size]
        evidence = Phrase("given for every subject", "每名受试者均有记录")
        if lacking:
            words = Phrase("not given for every subject: {what}", "以下各项记录不全：{what}")
            evidence = words.format(what=joined(lacking))
        return Check(
            "cohort",
            Phrase("Health, skin tone, age and sex described", "说明健康状况、肤色、年龄和性别"),
            "201.12.1.101.4",
            Result.NOT_PROVIDED if lacking else Result.PASS,
            evidence,
        )

    def blood_checks(self) -> list[Check]:
        return [*map(self._blood_check, _BLOOD_LIMITS)]

    def _blood_check(self, limit: _BloodLimit) -> Check:
        study, values = self._study, self._study.numbers(limit.column)
        known = np.isfinite(values)
        if not known.any():
            return Check(limit.column, limit.title, "EE.2.3.1 b", Result.NOT_PROVIDED, NOT_RECORDED)
        if limit.column == "thb":
            values = self._in_g_per_dl(values)
        count = len(self._first_rows(known))
        span = span_words(fixed(values[known].min(), 1), fixed(values[known].max(), 1))
        evidence = _FOUND.format(span=span, unit=limit.unit, count=count, all=self._size)
        result = Result.PASS if count == self._size else Result.NOT_PROVIDED
        if len(codes := np.unique(study.pairs.subject[limit.breaches(values)])):
            who = some([study.subject_names[each] for each in codes])
            result, evidence = Result.FAIL, _BREACHED.format(found=evidence, who=who)
        return Check(limit.column, limit.title, "EE.2.3.1 b", result, evidence)

    def _in_g_per_dl(self, values: Numbers) -> Numbers:
        if factor := _G_PER_DL.get(self._study.sheet.table.unit("thb")):
            return (values * factor).round(9)
        if (values > _MOST_G_PER_DL).any():
            self._study.sheet.notes.append(_IN_G_PER_L)
        return np.where(values > _MOST_G_PER_DL, values / 10, values)

    def _first_rows(self, known: Mask) -> Codes:
        rows = np.flatnonzero(known)
        return rows[np.unique(self._study.pairs.subject[rows], return_index=True)[1]]

    def _counted(self, name: str) -> dict[str, int]:
        cells = self._study.labels(name)
        counts = np.bincount(cells.codes[self._first_rows(cells.codes != BLANK)]).tolist()
        return {cells.names[code]: count for code, count in enumerate(counts) if count}

    def _told(self, counts: dict[str, int]) -> Text | None:
        parts = [_COUNT.format(name=name, count=count) for name, count in counts.items()]
        return self._with_the_rest(some(parts), sum(counts.values())) if counts else None

    def _told_ages(self) -> Text | None:
        if not len(ages := self._ages):
            return None
        unit = self._study.sheet.table.unit("age") or Phrase("years", "岁")
        span, median = span_words(ages.min(), ages.max()), f"{np.median(ages):g}"
        return self._with_the_rest(_AGES.format(span=span, unit=unit, median=median), len(ages))

    def _with_the_rest(self, words: Text, count: int) -> Text:
        rest = _COUNT.format(name=NOT_RECORDED, count=self._size - count)
        return joined([words, rest], SEMICOLON) if count < self._size else words
