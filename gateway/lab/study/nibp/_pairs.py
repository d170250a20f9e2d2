"""From the rows of a table to the pairs that count."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gateway.lab._limits import within
from gateway.lab._sheet import Mask, Sheet
from gateway.lab.report._words import Phrase
from gateway.lab.study._cells import BLANK
from gateway.lab.study._subjects import read_subjects
from gateway.lab.study.nibp._columns import POSTURES, PRESSURES
from gateway.lab.study.nibp._plan import POPULATIONS, YEAR_DAYS, Plan
from gateway.lab.study.nibp._pressures import exclude_stray_kpa, read_source, require_columns
from gateway.model._errors import UserError
from gateway.tables._table import Numbers
from gateway.tables._units import plain

Compared = dict[str, tuple[Numbers, Numbers]]  # by pressure: the tested, and its reference

MOST_INVASIVE_PAIRS = 10  # G.3.2.3
_OBSERVERS_MMHG = 10  # G.3.1.3

# The column, the trait that it gives, the factor to that, and the column's possible values.
_TRAITS = (
    ("age_days", "age_days", 1, (0, 50_000)),
    ("age", "age_days", YEAR_DAYS, (0, 130)),
    ("weight_g", "weight_g", 1, (100, 700_000)),
    ("weight_kg", "weight_g", 1000, (0.1, 700)),
    ("arm_cm", "arm_cm", 1, (2, 100)),
    ("pulse_rate", "pulse_rate", 1, (10, 350)),
)
_DISAGREE = Phrase(
    "the observers differ by more than 10 mmHg (G.3.1.3)", "两名调查者相差超过 10 mmHg（G.3.1.3）"
)
_SURPLUS = Phrase(
    "after the subject's tenth pair (G.3.2.3)", "该受试者第 10 组之后的数据（G.3.2.3）"
)
_NO_POSTURE = Phrase("posture is not supine, seated or standing", "posture 不是卧位、坐位或立位")
_REFERENCE_UNUSED = Phrase(
    "The reference is the mean of the two observers; the ref columns were not used.",
    "参考值取两名调查者的平均值，未使用 ref 列。",
)
_UNUSABLE = Phrase(
    "{name} is no possible number in rows {rows}, and counts as not given there.",
    "{name} 在第 {rows} 行不是可能的数值，按未提供处理。",
)


@dataclass(frozen=True, slots=True)
class Pairs:
    subject: NDArray[np.intp]  # numbered from 0
    pressures: Compared
    observers: Compared  # also of the pairs that their disagreement excluded
    traits: dict[str, Numbers]
    labels: dict[str, NDArray[np.object_]]

    @property
    def counts(self) -> NDArray[np.intp]:
        return np.bincount(self.subject)

    def by_subject(self, values: Numbers) -> Numbers:
        """Each subject's mean of what is given, since an age is often written only once."""
        given = np.isfinite(values)
        sums = np.bincount(self.subject, np.where(given, values, 0))
        counts = np.bincount(self.subject, given)
        means: Numbers = np.round(sums / np.where(counts, counts, np.nan), 9)
        return means

    def trait(self, name: str) -> Numbers | None:
        return self.by_subject(self.traits[name]) if name in self.traits else None

    def only(self, which: Mask) -> "Pairs":
        return Pairs(
            np.unique(self.subject[which], return_inverse=True)[1],
            _only(self.pressures, which),
            self.observers,
            {name: values[which] for name, values in self.traits.items()},
            {name: texts[which] for name, texts in self.labels.items()},
        )


def read_pairs(sheet: Sheet, plan: Plan) -> Pairs:
    subject = read_subjects(sheet).codes - BLANK  # from 0, where nobody's rows are
    labels = _labels(sheet, plan, subject)
    pressures, observers = _pressures(sheet, plan)
    if plan.invasive:
        sheet.exclude(_places(subject, sheet.kept) > MOST_INVASIVE_PAIRS, _SURPLUS)
    sheet.require(2)
    every = Pairs(subject, pressures, observers, {}, labels)
    every.traits.update({name: every.by_subject(v)[subject] for name, v in _traits(sheet).items()})
    return every.only(sheet.kept)


def _pressures(sheet: Sheet, plan: Plan) -> tuple[Compared, Compared]:
    has_observers = not plan.invasive and ("obs1_sys" in sheet or "obs2_sys" in sheet)
    sources = ["device", "obs1", "obs2"] if has_observers else ["device", "ref"]
    kinds = [kind for kind in ("sys", "dia") if require_columns(sheet, sources, kind)]
    if not has_observers and "ref_map" in sheet and "device_map" in sheet:
        kinds.append("map")
    read = {source: read_source(sheet, source, kinds, plan.unit) for source in sources}
    if POPULATIONS[plan.population].auscultatory:  # an infant's pressure can be that low
        exclude_stray_kpa(sheet, read[sources[1]]["sys"])
    keys = {key: kind for key, (kind, _) in PRESSURES.items() if kind in kinds}
    if not has_observers:
        return {key: (read["device"][kind], read["ref"][kind]) for key, kind in keys.items()}, {}
    if "ref_sys" in sheet:
        sheet.notes.append(_REFERENCE_UNUSED)
    both = {key: (read["obs1"][kind], read["obs2"][kind]) for key, kind in keys.items()}
    observers = _only(both, sheet.kept)
    for first, second in both.values():
        sheet.exclude(~within(first - second, _OBSERVERS_MMHG), _DISAGREE)
    means = {key: (first + second) / 2 for key, (first, second) in both.items()}
    return {key: (read["device"][kind], means[key]) for key, kind in keys.items()}, observers


def _traits(sheet: Sheet) -> dict[str, Numbers]:
    """A slip in one of these costs the trait, and not the pair."""
    traits: dict[str, Numbers] = {}
    for name, trait, factor, (low, high) in _TRAITS:
        if name not in sheet:
            continue
        values, faults = sheet.table.numbers_and_faults(name)
        if bad := sorted({*faults, *np.flatnonzero((values < low) | (values > high)).tolist()}):
            rows = ", ".join(str(sheet.table.rows[index]) for index in bad)
            sheet.notes.append(_UNUSABLE.format(name=name, rows=rows))
            values[bad] = np.nan
        earlier = traits.get(trait, values * np.nan)
        traits[trait] = np.where(np.isnan(earlier), values * factor, earlier)
    return {trait: values for trait, values in traits.items() if np.isfinite(values).any()}


def _labels(sheet: Sheet, plan: Plan, subject: NDArray[np.intp]) -> dict[str, NDArray[np.object_]]:
    labels = {}
    for name in filter(sheet.__contains__, ("sex", "cuff")):
        texts = list(zip(subject.tolist(), sheet.texts(name, required=False), strict=True))
        first = {who: text for who, text in reversed(texts) if text}
        labels[name] = np.array([text or first.get(who, "") for who, text in texts], dtype=object)
    if plan.ambulatory:
        if "posture" not in sheet:
            raise UserError(f"{sheet.table.source}: --ambulatory needs a column posture")
        labels["posture"] = np.array([*map(_posture, sheet.texts("posture"))], dtype=object)
        sheet.exclude(labels["posture"] == "", _NO_POSTURE)
    return labels


def _posture(text: str) -> str:
    words = plain(text)
    return next((key for key, (_, names) in POSTURES.items() if re.fullmatch(names, words)), "")


def _places(subject: NDArray[np.intp], kept: Mask) -> NDArray[np.intp]:
    """Each usable row's place among its subject's, from 1."""
    seen: Counter[int] = Counter()
    places = np.zeros_like(subject)
    for index in np.flatnonzero(kept):
        seen[subject[index]] += 1
        places[index] = seen[subject[index]]
    return places


def _only(compared: Compared, which: Mask) -> Compared:
    return {key: (tested[which], reference[which]) for key, (tested, reference) in compared.items()}
