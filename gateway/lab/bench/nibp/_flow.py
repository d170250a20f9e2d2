"""How fast air goes out and in: rapid release, deflation rate and inflation."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gateway.lab._sheet import Sheet
from gateway.lab.bench._findings import Finding
from gateway.lab.bench.nibp._leak import inflation_hold
from gateway.lab.bench.nibp._passages import Passage, falls, rises, timing
from gateway.lab.bench.nibp._setup import ADULT, FULL_SCALE_MMHG, Setup
from gateway.lab.bench.nibp._trace import Trace, read_trace
from gateway.lab.report._parts import Block, Check, Grid, Paragraph, Result
from gateway.lab.report._words import Phrase, fixed

_INFLATION_S = 10
_DEFLATION_LEVELS_MMHG = (250, 200, 150, 100, 50)
_DEFLATION_MMHG_PER_S = 2
_LEAK_MMHG_PER_S = 1  # the most that 4.8 lets a shut system lose
_SHUT_MMHG_PER_S = 0.25  # a bleed that is too slow must still be told from a hold
_STEP_MMHG = 10
_SUDDEN = 5  # times the rate so far: a bleed only slows down, so this is the release valve

_SECONDS = Phrase("{time:.2f} s", "{time:.2f} s")
_RELEASE = Phrase(
    "From {top:g} to {bottom:g} mmHg in at most {limit:g} s",
    "从 {top:g} mmHg 降至 {bottom:g} mmHg 不超过 {limit:g} s",
)
_RELEASE_VESSEL = Phrase(
    "The trace does not show the vessel: 5.4.1.2 asks for a rigid one of 500 ± 25 mL, or"
    " 100 ± 5 mL for neonatal and wrist cuffs.",
    "记录无法反映所用容器：按 5.4.1.2，应为 500 ± 25 mL 刚性容器，新生儿或腕部袖带为 100 ± 5 mL。",
)
_DEFLATION = Phrase(
    "A self-bleeding valve lets out at least {limit} mmHg/s from {top} to {bottom} mmHg",
    "压力自控气阀从 {top} mmHg 降至 {bottom} mmHg 的速度不低于 {limit} mmHg/s",
)
_RATE = Phrase("{rate:.3f} mmHg/s, over {time:.2f} s", "{rate:.3f} mmHg/s，用时 {time:.2f} s")
_RELEASED = Phrase(
    "the fall suddenly quickens near {level} mmHg, as in a rapid release",
    "降压在 {level} mmHg 附近突然加快，疑为快速放气",
)
_TOO_FAST = Phrase("the fall is as fast as a rapid release", "降压速度与快速放气相当")
_DEFLATION_METHOD = Phrase(
    "The mean rate is judged, as 5.6.2.2 times the whole fall. The trace does not show the vessel:"
    " it asks for 60 to 80 cm³, with the cuff.",
    "按 5.6.2.2 对全程计时，以平均速度判定。"
    "记录无法反映所用容器：应为 60～80 cm³，并连接配套袖带。",
)
_BY_STRETCH = (Phrase("Stretch (mmHg)", "区间（mmHg）"), Phrase("Rate (mmHg/s)", "速度（mmHg/s）"))
_AUTOMATIC = Phrase("An automatic valve has no set rate", "自动气阀无规定的放气率")
_INFLATION = Phrase("To {top} mmHg in at most {limit} s", "充气至 {top} mmHg 不超过 {limit} s")
_INFLATION_VESSEL = Phrase(
    "The trace does not show the vessel: 5.6.1 asks for 200 to 220 cm³, at 15 to 25 °C. The limit"
    " is not for monitors that measure while inflating.",
    "记录无法反映所用容器：按 5.6.1，应为 200～220 cm³，温度 15～25 °C。"
    "该限值不适用于加压过程中测量的血压计。",
)


def release(sheet: Sheet, setup: Setup) -> Finding:
    trace, mode = read_trace(sheet, setup), setup.mode
    top, bottom = mode.release_from_mmhg, mode.inflated_above_mmhg
    timed = timing(trace, falls(trace, top, bottom, _LEAK_MMHG_PER_S), top, mode.release_s)
    title = _RELEASE.format(top=top, bottom=bottom, limit=mode.release_s)
    evidence = timed.evidence(_SECONDS.format(time=timed.time_s))
    return Finding(
        [Check("release", title, "4.4.1.2", timed.result, evidence)],
        [Paragraph(_RELEASE_VESSEL), timed.plot(trace, (top, bottom))],
        {"release_s": timed.time_s, "limit_s": mode.release_s},
    )


def inflation(sheet: Sheet, setup: Setup) -> Finding:
    trace = read_trace(sheet, setup)
    timed = timing(trace, rises(trace, FULL_SCALE_MMHG), FULL_SCALE_MMHG, _INFLATION_S)
    title = _INFLATION.format(top=FULL_SCALE_MMHG, limit=_INFLATION_S)
    evidence = timed.evidence(_SECONDS.format(time=timed.time_s))
    return Finding(
        [Check("inflation", title, "4.6.1", timed.result, evidence)],
        [Paragraph(_INFLATION_VESSEL), timed.plot(trace, (FULL_SCALE_MMHG,))],
        {"inflation_s": timed.time_s, "limit_s": _INFLATION_S},
        conditions=[inflation_hold(trace, setup)],
    )


def deflation(sheet: Sheet, setup: Setup) -> Finding:
    trace = read_trace(sheet, setup)
    top, *_, bottom = _DEFLATION_LEVELS_MMHG
    passages = [
        _unless_released(trace, each) for each in falls(trace, top, bottom, _SHUT_MMHG_PER_S)
    ]
    timed = timing(trace, passages, top, (top - bottom) / _DEFLATION_MMHG_PER_S)
    rate = _rate(top - bottom, timed.time_s)
    evidence = timed.evidence(_RATE.format(rate=rate, time=timed.time_s))
    title = _DEFLATION.format(limit=_DEFLATION_MMHG_PER_S, top=top, bottom=bottom)
    check = Check("deflation", title, "4.6.2.2", timed.result, evidence)
    if setup.valve == "automatic":
        check = Check("deflation", _AUTOMATIC, "4.6.3.2", Result.NOT_APPLICABLE, evidence)
    blocks: list[Block] = [Paragraph(_DEFLATION_METHOD), timed.plot(trace, (top, bottom))]
    if timed.worst and not timed.worst.doubt:
        blocks.append(_stretches(trace, timed.worst))
    figures = {"rate_mmhg_per_s": rate, "limit_mmhg_per_s": _DEFLATION_MMHG_PER_S}
    return Finding([check], blocks, {**figures, "deflation_s": timed.time_s})


def _rate(fall_mmhg: float, time_s: float) -> float:
    return fall_mmhg / time_s if time_s else np.nan


def _times_at(trace: Trace, passage: Passage, levels: list[int]) -> list[float]:
    """The first level is where the passage starts."""
    later = (trace.leaves_s(passage.spell, level) for level in levels[1:])
    return [passage.start_s, *(passage.start_s if each is None else each for each in later)]


def _unless_released(trace: Trace, passage: Passage) -> Passage:
    """A slow bleed that is cut short by the release valve would have a good mean rate."""
    if passage.doubt:
        return passage
    if passage.time_s < ADULT.release_s:
        return replace(passage, doubt=_TOO_FAST)
    top, *_, bottom = _DEFLATION_LEVELS_MMHG
    levels = list(range(top, bottom - 1, -_STEP_MMHG))
    steps_s = np.diff(_times_at(trace, passage, levels))
    for index in range(1, len(steps_s)):
        if steps_s[index:].mean() * _SUDDEN < steps_s[:index].mean():
            sudden = index + int(np.argmax(steps_s[index:] * _SUDDEN < steps_s[:index].mean()))
            return replace(passage, doubt=_RELEASED.format(level=levels[sudden]))
    return passage


def _stretches(trace: Trace, passage: Passage) -> Grid:
    levels = list(_DEFLATION_LEVELS_MMHG)
    steps_s = np.diff(_times_at(trace, passage, levels)).tolist()
    rows = [
        (f"{high}-{low}", fixed(_rate(high - low, time_s)))
        for (high, low), time_s in zip(pairwise(levels), steps_s, strict=True)
    ]
    return Grid(_BY_STRETCH, rows)
