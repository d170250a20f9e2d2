"""The leak of the whole system (4.8), of a valve (4.6.2.1, 4.6.3.1) and of the pump's rig."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gateway.lab._sheet import Sheet
from gateway.lab.bench._findings import Finding, short_grid, worst_of
from gateway.lab.bench._pressures import Scale
from gateway.lab.bench.nibp._holds import START, Hold, drowns_holds, found_holds, listed_holds
from gateway.lab.bench.nibp._setup import FULL_SCALE_MMHG, NEAR_LEVEL_MMHG, Setup
from gateway.lab.bench.nibp._trace import Trace, read_trace
from gateway.lab.report._figures import Band, Plot
from gateway.lab.report._parts import Block, Check, Paragraph, Result
from gateway.lab.report._words import Phrase, fixed

_SYSTEM_VENTING_MMHG_PER_S = 5
_VALVE_VENTING_MMHG_PER_S = 1.5  # a self-bleeding valve lets out 2 or more
_EMPTY_MMHG = 30  # a cuff below this is at rest, and no hold
_NEGLIGIBLE = 0.1  # of the limit: a loss that is this sure is compared as it stands

_SYSTEM = Phrase(
    "At most 1 mmHg/s over 60 s from {level:g} mmHg",
    "自 {level:g} mmHg 起 60 s 内压降速率不超过 1 mmHg/s",
)
_VALVE = Phrase(
    "{valve} loses at most {limit} mmHg in 10 s at {level:g} mmHg",
    "{valve}在 {level:g} mmHg 时 10 s 内压降不超过 {limit} mmHg",
)
_VALVES = {
    "automatic": (Phrase("An automatic valve", "自动气阀"), 2, "4.6.3.1"),
    "self-bleeding": (Phrase("A self-bleeding valve", "压力自控气阀"), 1, "4.6.2.1"),
}
_RIG = Phrase(
    "The rig loses at most 2 mmHg/min over 2 min", "试验气路 2 min 内漏气不超过 2 mmHg/min"
)
_LOST = Phrase(
    "{loss} mmHg in {time:.4g} s from {start:.1f} mmHg, or {rate} mmHg/s",
    "自 {start:.1f} mmHg 起 {time:.4g} s 内下降 {loss} mmHg，即 {rate} mmHg/s",
)
_NO_HOLD = Phrase("the pressure is not held near {level:g} mmHg", "未在 {level:g} mmHg 附近保压")
_SHORT = Phrase(
    "held without a break for {held:.1f} s, and it takes {window:g} s",
    "连续保压仅 {held:.1f} s，需要 {window:g} s",
)
_UNSURE = Phrase(
    "{loss}; at ±{unsure:.2f} mmHg the trace is too noisy or coarse to tell",
    "{loss}；不确定度达 ±{unsure:.2f} mmHg，记录噪声过大或分辨率不足，无法判定",
)
_TOO_LONG = Phrase(
    "{loss}; the first {window:g} s may have lost too much, so read the gauge then",
    "{loss}；前 {window:g} s 的压降可能超限，应在该时刻读数",
)
_NOISY = Phrase(
    "The trace's noise, {noise:.2f} mmHg, can break up a hold. Sample faster, or filter it.",
    "记录噪声为 {noise:.2f} mmHg，可能使保压过程无法识别。请提高采样率或先滤波。",
)
_ROSE = Phrase("the pressure rises during the hold", "保压期间压力上升")
_HEADINGS = (
    Phrase("From (mmHg)", "初始压力（mmHg）"),
    Phrase("Held (s)", "保压时间（s）"),
    Phrase("Measured over (s)", "测量时长（s）"),
    Phrase("Lost (mmHg)", "压降（mmHg）"),
    Phrase("Rate (mmHg/s)", "速率（mmHg/s）"),
)
_CAPTION = Phrase("The loss was read over each shaded part.", "压降取自各阴影区间。")
_VESSEL = Phrase(
    "The data does not show the vessel: {clause} asks for {volume}.",
    "数据无法反映所用容器：按 {clause}，应为 {volume}。",
)


@dataclass(frozen=True, slots=True)
class _Requirement:
    id: str
    title: Phrase
    clause: str
    level_mmhg: float
    window_s: float
    limit_mmhg: float
    per_s: float  # the time that the limit is stated for

    def judge(self, holds: Sequence[Hold], scale: Scale) -> tuple[Check, Hold | None]:
        """With the hold that the figure is from. A short one can fail, but never pass."""
        results = [(each, self._result(each, scale)) for each in holds]
        # A hold that was broken off may be done again, but a whole one that is in doubt stands.
        decided = [
            result
            for each, result in results
            if result is not Result.NOT_EXERCISED or self._is_whole(each)
        ]
        result = worst_of(decided or [Result.NOT_EXERCISED])
        alike = [each for each, own in results if own is result]
        worst = None
        if result is Result.NOT_EXERCISED:
            evidence = self._why_not(alike)
        else:
            evidence = self._loss(worst := max(alike, key=lambda each: each.loss_in(1)))
        return Check(self.id, self.title, self.clause, result, evidence), worst

    def is_near(self, hold: Hold) -> bool:
        return abs(hold.start_mmhg - self.level_mmhg) <= NEAR_LEVEL_MMHG

    def is_high_enough(self, hold: Hold) -> bool:
        return hold.start_mmhg >= self.level_mmhg - NEAR_LEVEL_MMHG

    def _result(self, hold: Hold, scale: Scale) -> Result:
        covers = hold.covers(self.window_s)
        time_s = hold.measured_s if covers else max(hold.measured_s, self.window_s)
        unsure = self._unsure(hold) * self.per_s / time_s
        if not scale.allows(hold.lost_mmhg * self.per_s / time_s - unsure, self.limit_mmhg):
            return Result.FAIL
        most = hold.first_loss(self.window_s) * self.per_s / self.window_s + unsure
        passed = self._is_whole(hold) and scale.allows(most, self.limit_mmhg)
        return Result.PASS if passed else Result.NOT_EXERCISED

    def _is_whole(self, hold: Hold) -> bool:
        return hold.covers(self.window_s) and self.is_high_enough(hold)

    def _unsure(self, hold: Hold) -> float:
        allowed = self.limit_mmhg * hold.measured_s / self.per_s
        return hold.unsure_mmhg if hold.unsure_mmhg > _NEGLIGIBLE * allowed else 0.0

    def _loss(self, hold: Hold) -> Phrase:
        time_s = max(hold.measured_s, self.window_s * hold.covers(self.window_s))
        loss, rate = fixed(hold.loss_in(time_s)), fixed(hold.loss_in(1), 3)
        return _LOST.format(loss=loss, time=time_s, start=hold.start_mmhg, rate=rate)

    def _why_not(self, holds: Sequence[Hold]) -> Phrase:
        if doubted := next(filter(self._is_whole, holds), None):
            why = _UNSURE if self._unsure(doubted) else _TOO_LONG
            unsure = doubted.unsure_mmhg * max(self.window_s / doubted.measured_s, 1)
            return why.format(loss=self._loss(doubted), unsure=unsure, window=self.window_s)
        longest = max(filter(self.is_high_enough, holds), key=lambda h: h.held_s, default=None)
        if not longest:
            return _NO_HOLD.format(level=self.level_mmhg)
        return _ROSE if longest.rose else _SHORT.format(held=longest.held_s, window=self.window_s)


def system_leak(sheet: Sheet, setup: Setup) -> Finding:
    title = _SYSTEM.format(level=setup.top_mmhg)
    wanted = _Requirement("system_leak", title, "4.8", setup.top_mmhg, 60, 1, 1)
    holds, scale, trace = _read(sheet, setup, wanted.window_s, _SYSTEM_VENTING_MMHG_PER_S)
    # What leaks too fast at a lower pressure would do so at the top too.
    check, worst = wanted.judge([*filter(wanted.is_high_enough, holds)] or holds, scale)
    vessel = _VESSEL.format(clause="5.8", volume="500 ± 25 mL")
    figures = {"leak_mmhg_per_s": worst.loss_in(1) if worst else math.nan, "limit_mmhg_per_s": 1}
    return Finding([check], _blocks(holds, trace, vessel), figures | _holds_json(holds))


def valve_leak(sheet: Sheet, setup: Setup) -> Finding:
    valve, limit, clause = _VALVES[setup.valve or "automatic"]
    window_s = 10
    holds, scale, trace = _read(sheet, setup, window_s, _VALVE_VENTING_MMHG_PER_S)
    checks, levels = [], []
    for level in setup.levels_mmhg:
        title = _VALVE.format(valve=valve, level=level, limit=limit)
        wanted = _Requirement(
            f"valve_leak_{level}", title, clause, level, window_s, limit, window_s
        )
        check, worst = wanted.judge([*filter(wanted.is_near, holds)], scale)
        checks.append(check)
        loss = worst.loss_in(window_s) if worst else math.nan
        levels.append({"level_mmhg": level, "loss_mmhg": loss})
    vessel = _VESSEL.format(clause=f"5{clause[1:]}", volume="60-80 cm³")
    figures = {"levels": levels, "limit_mmhg": limit, **_holds_json(holds)}
    return Finding(checks, _blocks(holds, trace, vessel), figures)


def inflation_hold(trace: Trace, setup: Setup) -> Check:
    """A leak in the rig only slows the pump, so a trace may stop without this."""
    wanted = _Requirement("inflation_hold", _RIG, "5.6.1", FULL_SCALE_MMHG, 120, 2, 60)
    holds = found_holds(trace, wanted.window_s, _SYSTEM_VENTING_MMHG_PER_S, setup.settle_s)
    whole = [each for each in holds if wanted.is_high_enough(each) and each.covers(wanted.window_s)]
    if whole:
        return wanted.judge(whole, trace.scale)[0]
    evidence = Phrase("the trace has no such hold", "记录中没有该保压过程")
    return replace(wanted.judge((), trace.scale)[0], result=Result.NOT_PROVIDED, evidence=evidence)


def _read(
    sheet: Sheet, setup: Setup, window_s: float, venting: float
) -> tuple[list[Hold], Scale, Trace | None]:
    if START.among(sheet.table.names):
        return *listed_holds(sheet, setup), None
    trace = read_trace(sheet, setup)
    holds = found_holds(trace, window_s, venting, setup.settle_s)
    return [each for each in holds if each.start_mmhg > _EMPTY_MMHG], trace.scale, trace


def _holds_json(holds: Sequence[Hold]) -> dict[str, object]:
    fields = ("start_s", "start_mmhg", "held_s", "measured_s", "lost_mmhg")
    return {"holds": [{name: getattr(each, name) for name in fields} for each in holds]}


def _blocks(holds: Sequence[Hold], trace: Trace | None, vessel: Phrase) -> list[Block]:
    rows = (
        (
            *(fixed(value, 1) for value in (each.start_mmhg, each.held_s, each.measured_s)),
            fixed(each.lost_mmhg),
            fixed(each.loss_in(1), 3),
        )
        for each in holds
    )
    blocks: list[Block] = [short_grid(_HEADINGS, rows, len(holds))] if holds else []
    if trace and drowns_holds(trace):
        blocks.append(Paragraph(_NOISY.format(noise=trace.noise_mmhg)))
    return [*blocks, Paragraph(vessel), *([_plot(holds, trace)] if trace else [])]


def _plot(holds: Sequence[Hold], trace: Trace) -> Plot:
    bands = [
        Band(each.start_s, each.start_s + each.measured_s, f"{fixed(each.lost_mmhg)} mmHg")
        for each in holds
        if each.start_s is not None
    ]
    return trace.plot(_CAPTION if bands else Phrase("The trace.", "压力曲线。"), bands, ())
