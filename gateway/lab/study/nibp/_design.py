"""Whether the study is one that the standard accepts, whatever its arithmetic."""

from collections.abc import Iterator

import numpy as np

from gateway.lab._limits import within
from gateway.lab._sheet import Mask
from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Phrase, Text, fixed, joined
from gateway.lab.study.nibp._columns import PRESSURES
from gateway.lab.study.nibp._pairs import MOST_INVASIVE_PAIRS, Pairs
from gateway.lab.study.nibp._plan import INFANT_DAYS, POPULATIONS, Cohort, Plan, Stratum
from gateway.tables._units import plain

Outcome = tuple[Result, Text]

_PAIRS_EACH, _FEWEST_INVASIVE_PAIRS = 3, 5
_EXTREME_PERCENT, _HALF_PERCENT, _OBSERVERS_PERCENT = 10, 40, 90
_EXTREMES = {"systolic": (100, 160), "diastolic": (60, 100), "arm_cm": (25, 35)}
_COLUMNS = {
    "diastolic": "ref_dia",
    "arm_cm": "arm_cm",
    "age_days": "age / age_days",
    "weight_g": "weight_g / weight_kg",
}

_SUBJECTS = Phrase("At least {count} subjects", "受试者不少于 {count} 名")
_PAIRS = Phrase("At least {count} pairs", "成对数据不少于 {count} 组")
_THREE_EACH = Phrase("At least {count} subjects with 3 pairs", "至少 {count} 名受试者各有 3 组数据")
_FIVE_EACH = Phrase("5 to 10 pairs from each subject", "每名受试者 5 至 10 组数据")
_STRATUM = Phrase("At least {count} subjects {who}", "{who} 的受试者不少于 {count} 名")
_EXTREME = Phrase("{what} {side} in at least 10 % of subjects", "{what} {side} 的受试者不少于 10 %")
_HALF = Phrase("At least 40 % of arms in {range} cm", "臂围在 {range} cm 的不少于 40 %")
_AGREE = Phrase(
    "{pressure}: observers within 5 mmHg in at least 90 %",
    "{pressure}：调查者相差 5 mmHg 以内的不少于 90 %",
)
_INVASIVE_ONLY = Phrase("An invasive reference under 3 years of age", "3 岁以下须以有创法为参考")
_AGES = Phrase("Subjects are {who}", "受试者均为{who}")
_CUFFS = Phrase("Every cuff is used", "所有袖带均已使用")
_ARM = Phrase("Arm", "臂围")

_SHARE = Phrase("{count} of {total}, {percent} %", "{total} 中有 {count}，{percent} %")
_NO_COLUMN = Phrase("no column {name}", "表中没有 {name} 列")
_OTHER_AGES = Phrase("{count} of another age", "{count} 名不在该年龄段")
_UNUSED = Phrase("not used: {cuffs}", "未使用：{cuffs}")
_BY_EAR = Phrase("the reference is auscultatory", "参考方法为听诊法")
_SPECIAL = Phrase("a special population", "特殊人群")
_BEYOND_CUFF = Phrase("beyond the range of the one cuff", "超出该单一袖带的范围")


def size_checks(pairs: Pairs, plan: Plan) -> Iterator[Check]:
    cohort, counts, clause = _cohort(plan), pairs.counts, _clause(plan)
    yield _at_least("subjects", _SUBJECTS, clause, len(counts), cohort.subjects)
    yield _at_least("pairs", _PAIRS, clause, len(pairs.subject), cohort.pairs)
    if plan.invasive:
        enough = (counts >= _FEWEST_INVASIVE_PAIRS) & (counts <= MOST_INVASIVE_PAIRS)
        yield Check("pairs_each", _FIVE_EACH, clause, *_share(enough, 100))
    else:
        whole = int((counts >= _PAIRS_EACH).sum())
        yield _at_least("pairs_each", _THREE_EACH, "G.1.2", whole, cohort.subjects)


def cohort_checks(pairs: Pairs, plan: Plan) -> Iterator[Check]:
    cohort, population, clause = _cohort(plan), POPULATIONS[plan.population], _clause(plan)
    if not plan.invasive and not population.auscultatory:
        yield Check("reference", _INVASIVE_ONLY, "G.3.1.1", Result.FAIL, _BY_EAR)
    if (ages := pairs.trait("age_days")) is not None:
        low, high = population.ages_days
        others = int(((ages < low) | (ages >= high)).sum())
        title, found = _AGES.format(who=population.words), _OTHER_AGES.format(count=others)
        yield Check("ages", title, clause, Result.of(not others), found)
    for stratum, count in cohort.strata:
        title = _STRATUM.format(count=count, who=stratum.words)
        yield Check(stratum.id, title, clause, *_stratum(pairs, stratum, count))
    if cohort.spread:
        yield from _extremes(pairs, plan)
    if plan.cuff_range_cm:
        yield from _halves(pairs, *plan.cuff_range_cm)
    if plan.cuffs:
        yield Check("cuffs", _CUFFS, clause, *_cuffs(pairs, plan.cuffs))


def observer_checks(pairs: Pairs) -> Iterator[Check]:
    for key, (first, second) in pairs.observers.items():
        title = _AGREE.format(pressure=PRESSURES[key][1])
        outcome = _share(within(first - second, 5), _OBSERVERS_PERCENT)
        yield Check(f"{key}.observers", title, "G.3.1.3", *outcome)


def _cohort(plan: Plan) -> Cohort:
    population = POPULATIONS[plan.population]
    return (not plan.invasive and population.auscultatory) or population.invasive


def _clause(plan: Plan) -> str:
    return "G.3.2.2" if plan.invasive else "G.3.1.1"


def _at_least(check_id: str, title: Phrase, clause: str, found: int, wanted: int) -> Check:
    return Check(
        check_id, title.format(count=wanted), clause, Result.of(found >= wanted), str(found)
    )


def _share(which: Mask, percent: int) -> Outcome:
    count, total = int(which.sum()), len(which)
    shown = fixed(1000 * count // total / 10, 1)  # down, so that a miss never reads as the limit
    evidence = _SHARE.format(count=count, total=total, percent=shown)
    return Result.of(100 * count >= percent * total), evidence


def _absent(trait: str) -> Outcome:
    return Result.NOT_PROVIDED, _NO_COLUMN.format(name=_COLUMNS.get(trait, trait))


def _stratum(pairs: Pairs, stratum: Stratum, wanted: int) -> Outcome:
    if (values := pairs.trait(stratum.trait)) is None:
        return _absent(stratum.trait)
    inside = (values >= stratum.low) & (values < stratum.high)
    # The strata of a mixed cohort add up to its size, so an infant fills no band of weight.
    if stratum.trait == "weight_g" and (ages := pairs.trait("age_days")) is not None:
        inside &= ~(ages >= INFANT_DAYS)
    return Result.of(inside.sum() >= wanted), str(inside.sum())


def _extremes(pairs: Pairs, plan: Plan) -> Iterator[Check]:
    for key, (low, high) in _EXTREMES.items():
        if key == "arm_cm":
            what, unit, values = _ARM, "cm", pairs.trait(key)
            reach = plan.cuff_range_cm or (0, np.inf)
        else:
            what, unit, reach = PRESSURES[key][1], "mmHg", (0, np.inf)
            values = pairs.by_subject(pairs.pressures[key][1]) if key in pairs.pressures else None
        for side, sign, limit, reachable in (
            ("low", "<", low, reach[0] < low),
            ("high", ">", high, reach[1] > high),
        ):
            outcome: Outcome
            if plan.special_population or not reachable:
                outcome = Result.NOT_APPLICABLE, _SPECIAL if reachable else _BEYOND_CUFF
            elif values is None:
                outcome = _absent(key)
            else:
                outcome = _share(values < low if side == "low" else values > high, _EXTREME_PERCENT)
            title = _EXTREME.format(what=what, side=f"{sign} {limit} {unit}")
            yield Check(f"{key.removesuffix('_cm')}.{side}", title, _clause(plan), *outcome)


def _halves(pairs: Pairs, low: float, high: float) -> Iterator[Check]:
    arms, middle = pairs.trait("arm_cm"), (low + high) / 2
    for half, start, end in (("lower", low, middle), ("upper", middle, high)):
        outcome = _absent("arm_cm")
        if arms is not None:
            inside = (arms >= start) & (arms < end if half == "lower" else arms <= end)
            outcome = _share(inside, _HALF_PERCENT)
        title = _HALF.format(range=f"{start:g}-{end:g}")
        yield Check(f"arm.{half}_half", title, "G.3.1.1", *outcome)


def _cuffs(pairs: Pairs, cuffs: tuple[str, ...]) -> Outcome:
    if "cuff" not in pairs.labels:
        return _absent("cuff")
    used = set(map(plain, set(pairs.labels["cuff"])))
    if unused := [each for each in cuffs if plain(each) not in used]:
        return Result.FAIL, _UNUSED.format(cuffs=joined(unused))
    return Result.PASS, joined(cuffs)
