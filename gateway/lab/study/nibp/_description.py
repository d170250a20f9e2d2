"""The study in words and tables: items a to k of G.1.2, and table D.1."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from gateway.lab.report._parts import Facts, Grid
from gateway.lab.report._words import Phrase, Text, fixed, joined
from gateway.lab.study.nibp._columns import PRESSURES
from gateway.lab.study.nibp._methods import BANDS, Differences
from gateway.lab.study.nibp._pairs import Pairs
from gateway.lab.study.nibp._plan import POPULATIONS, YEAR_DAYS, Plan
from gateway.tables._table import Numbers

_MOST_LABELS = 12

_TRAITS = {
    "arm_cm": Phrase("Arm (cm)", "臂围（cm）"),
    "weight_g": Phrase("Weight (kg)", "体重（kg）"),
    "pulse_rate": Phrase("Pulse rate (/min)", "心率（次/分）"),
}
_LABELS = {"sex": Phrase("Sex", "性别"), "cuff": Phrase("Cuffs", "袖带")}
_REFERENCE = Phrase("{pressure} reference (mmHg)", "{pressure}参考值（mmHg）")
_BEYOND = Phrase("> {band} mmHg (%)", "> {band} mmHg（%）")
_WITHIN = Phrase("≤ {band} mmHg (%)", "≤ {band} mmHg（%）")
_PAIRS = Phrase("Pairs", "组数")


def study_facts(pairs: Pairs, plan: Plan) -> Facts:
    method = Phrase("invasive", "有创法") if plan.invasive else Phrase("auscultatory", "听诊法")
    facts: list[tuple[Text, Text | None]] = [
        (Phrase("Device and serial number", "受测机型及序列号"), plan.device),
        (Phrase("Population", "适用人群"), POPULATIONS[plan.population].words),
        (Phrase("Special patients", "特殊患者"), plan.special_population),
        (Phrase("Selection of subjects", "受试者挑选程序"), plan.selection),
        (Phrase("Reference", "参考方法"), method),
        (Phrase("Artery", "插管动脉"), plan.artery)
        if plan.invasive
        else (Phrase("Diastolic sound", "舒张压判定音"), plan.korotkoff),
        (Phrase("Arrhythmias, auscultatory gaps", "心律失常及听诊间隔"), None),
        (Phrase("Subjects", "受试者人数"), str(len(pairs.counts))),
        (_PAIRS, str(len(pairs.subject))),
    ]
    for name, label in _LABELS.items():
        if name in pairs.labels:
            facts.append((label, _tally(set(zip(pairs.subject, pairs.labels[name], strict=True)))))
    return Facts(facts)


def distributions(pairs: Pairs) -> Grid:
    headings = (
        Phrase("By subject", "按受试者"),
        Phrase("Given", "人数"),
        Phrase("Lowest", "最小值"),
        "25 %",
        Phrase("Median", "中位数"),
        "75 %",
        Phrase("Highest", "最大值"),
    )
    rows = []
    for label, values in _measures(pairs):
        if (given := values[np.isfinite(values)]).size:
            quartiles = np.percentile(given, (0, 25, 50, 75, 100))
            rows.append([label, str(len(given)), *(fixed(each, 1) for each in quartiles)])
    return Grid(headings, rows)


def table_d1(caption: Text, results: Mapping[str, Differences]) -> Grid:
    headings: tuple[Text, ...] = (
        "",
        _PAIRS,
        Phrase("Range (mmHg)", "范围（mmHg）"),
        Phrase("Mean (mmHg)", "平均差（mmHg）"),
        Phrase("SD (mmHg)", "标准偏差（mmHg）"),
        *(_BEYOND.format(band=band) for band in BANDS),
    )
    rows: list[list[Text]] = [
        [
            PRESSURES[key][1],
            str(found.pairs),
            " – ".join(fixed(each, 0) for each in found.range),
            fixed(found.mean, signed=True),
            fixed(found.sd),
            *(fixed(100 - each, 1) for each in found.within_5_10_15),
        ]
        for key, found in results.items()
    ]
    return Grid(headings, rows, caption)


def shares_within(results: Mapping[str, Differences]) -> Grid:
    rows: list[list[Text]] = [
        [PRESSURES[key][1], *(fixed(each, 1) for each in found.within_5_10_15)]
        for key, found in results.items()
    ]
    caption = Phrase("Device within the reference by", "受测设备与参考值之差的分布")
    return Grid(["", *(_WITHIN.format(band=band) for band in BANDS)], rows, caption)


def _measures(pairs: Pairs) -> Iterator[tuple[Text, Numbers]]:
    for key, (_, reference) in pairs.pressures.items():
        yield _REFERENCE.format(pressure=PRESSURES[key][1]), pairs.by_subject(reference)
    if (ages := pairs.trait("age_days")) is not None:
        if (ages >= YEAR_DAYS).any():
            yield Phrase("Age (years)", "年龄（岁）"), ages / YEAR_DAYS
        else:
            yield Phrase("Age (days)", "日龄（天）"), ages
    for name, label in _TRAITS.items():
        if (values := pairs.trait(name)) is not None:
            yield label, values / (1000 if name == "weight_g" else 1)


def _tally(labelled: set[tuple[int, str]]) -> Text:
    counts = Counter(label for _, label in labelled if label)
    shown = sorted(counts.items(), key=lambda each: (-each[1], each[0]))[:_MOST_LABELS]
    return joined(
        [*(f"{label}: {count}" for label, count in shown), *["…"] * (len(counts) > len(shown))]
    )
