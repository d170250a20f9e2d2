"""Peak pressure and time inflated, from the trace of one or more measurements (4.4.1.1)."""

import math
from collections.abc import Sequence

import numpy as np

from gateway.lab._limits import at_most
from gateway.lab._sheet import Sheet
from gateway.lab.bench._findings import Finding
from gateway.lab.bench.nibp._setup import TEST_LEVELS_MMHG, Setup
from gateway.lab.bench.nibp._trace import ENDS_INFLATED, STARTS_INFLATED, Spell, Trace, read_trace
from gateway.lab.report._figures import Band, Series
from gateway.lab.report._parts import Block, Check, Paragraph, Result
from gateway.lab.report._words import SEMICOLON, Phrase, joined

_CLAUSE = "4.4.1.1"
_FINE_STEP_S = 0.1  # no pump adds much between samples so close
_PEAK = Phrase("Cuff pressure at most {limit:g} mmHg", "袖带压不超过 {limit:g} mmHg")
_PEAK_WAS = Phrase("{peak:.2f} mmHg at {at:.1f} s", "{peak:.2f} mmHg，位于 {at:.1f} s")
_TIME = Phrase(
    "Above {level:g} mmHg for at most {limit:g} s", "高于 {level:g} mmHg 的时间不超过 {limit:g} s"
)
_TIME_WAS = Phrase("{time:.2f} s", "{time:.2f} s")
_LONGEST = Phrase("{time:.2f} s, the longest of {count}", "{time:.2f} s，为 {count} 次充气中最长")
_UNSEEN = Phrase(
    "it may have reached {peak:.0f} mmHg between two samples",
    "两次采样之间的压力可能达到 {peak:.0f} mmHg",
)
_CAPTION = Phrase(
    "Cuff pressure. The longest time inflated is shaded.", "袖带压曲线。阴影为最长的一次充气时间。"
)
_ONLY_THIS = Phrase(
    "This holds for the recording. To show that the pressure limiter and the time-out work, record"
    " a cycle that provokes them.",
    "结论仅适用于本记录。如需验证限压和超时保护，应记录触发这些保护的测量过程。",
)
_OTHER_TEST = Phrase(
    "If the trace is of another test, name it with --test.",
    "如本记录属于其他试验，请用 --test 指明。",
)


def cycle(sheet: Sheet, setup: Setup) -> Finding:
    trace, mode = read_trace(sheet, setup), setup.mode
    spells = trace.spells(mode.inflated_above_mmhg)
    doubt = _doubt(trace, spells, mode.inflated_above_mmhg)

    peak, peak_s = float(trace.mmhg.max()), float(trace.times_s[trace.mmhg.argmax()])
    longest = max(spells, key=lambda each: each.end_s - each.start_s, default=None)
    inflated_s = longest.end_s - longest.start_s if longest else 0.0
    # The cuff may have been let down in a gap, so only an unbroken time can fail.
    shown_s = max((trace.unbroken_s(each.start_s, each.end_s) for each in spells), default=0.0)
    checks = [
        _check(
            "peak_pressure",
            _PEAK.format(limit=setup.peak_mmhg),
            trace.scale.allows(peak, setup.peak_mmhg),
            _PEAK_WAS.format(peak=peak, at=peak_s),
            doubt or _unseen_peak(trace, setup.peak_mmhg),
        ),
        _check(
            "time_inflated",
            _TIME.format(level=mode.inflated_above_mmhg, limit=mode.inflated_s),
            at_most(shown_s, mode.inflated_s),
            (_LONGEST if len(spells) > 1 else _TIME_WAS).format(time=inflated_s, count=len(spells)),
            doubt,
        ),
    ]
    bands = [Band(longest.start_s, longest.end_s, f"{inflated_s:.1f} s")] if longest else []
    mark = Series([peak_s], [peak], Phrase("Peak", "峰值"))
    blocks: list[Block] = [
        trace.plot(_CAPTION, bands, (setup.peak_mmhg, mode.inflated_above_mmhg), [mark]),
        Paragraph(_OTHER_TEST if doubt else _ONLY_THIS),
    ]
    figures = {
        "peak_mmhg": peak,
        "peak_limit_mmhg": setup.peak_mmhg,
        "inflated_s": inflated_s if longest else math.nan,
        "inflated_limit_s": mode.inflated_s,
        "inflations": len(spells),
    }
    return Finding(checks, blocks, figures)


def _check(name: str, title: Phrase, within: bool, found: Phrase, doubt: Phrase | None) -> Check:
    result = Result.NOT_EXERCISED if doubt and within else Result.of(within)
    return Check(name, title, _CLAUSE, result, joined(filter(None, (found, doubt)), SEMICOLON))


def _unseen_peak(trace: Trace, limit_mmhg: float) -> Phrase | None:
    """Where the rise before a long step, or a lost sample, meets the fall after it."""
    steps_s = np.diff(trace.times_s)
    slopes = np.diff(trace.mmhg) / np.where(steps_s > 0, steps_s, np.inf)
    rise, across, fall = slopes[:-2], slopes[1:-1], slopes[2:]
    is_long = steps_s[1:-1] > 1.5 * min(trace.step_s, _FINE_STEP_S)
    turns = np.flatnonzero(
        is_long & (rise > np.maximum(across, 0)) & (fall < np.minimum(across, 0))
    )
    rise, across, fall = rise[turns], across[turns], fall[turns]
    peaks = trace.mmhg[turns + 1] + rise * steps_s[turns + 1] * (across - fall) / (rise - fall)
    peak = float(peaks.max(initial=0))
    hidden = trace.mmhg.max() < peak and not trace.scale.allows(peak, limit_mmhg)
    return _UNSEEN.format(peak=peak) if hidden else None


def _doubt(trace: Trace, spells: Sequence[Spell], level: float) -> Phrase | None:
    """Why the trace may not show the worst of a measurement."""
    if trace.steady.max() < min(TEST_LEVELS_MMHG):
        return trace.never_reaches(min(TEST_LEVELS_MMHG))
    if spells[0].starts_with_trace:
        return STARTS_INFLATED.format(level=level)
    if spells[-1].ends_with_trace:
        return ENDS_INFLATED.format(level=level)
    return trace.gap(trace.times_s[0], trace.times_s[-1])
