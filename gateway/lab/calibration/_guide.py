"""Leading the operator through the points, while the oximeter is read."""

from statistics import fmean

from gateway.lab._limits import at_most
from gateway.lab._live import LiveLink, ask, tell
from gateway.lab.calibration._points import Measured
from gateway.lab.calibration._quantities import HELD, Quantity, reference_error
from gateway.lab.calibration._record import Record
from gateway.lab.calibration._settling import Settled, Settling
from gateway.lab.report._words import Language, Phrase, spoken
from gateway.model._printable import printable
from gateway.service import _clock

_OPENING_S = 2.0
_LOOK_S = 0.2
_PROGRESS_S = 10.0
_PATIENCE = 2  # times what a steady oximeter takes

_START = Phrase(
    "Put the probe on the simulator, and select the oximeter's R curve. Each point goes to {path}.",
    "将探头接到模拟仪上，并选择与血氧仪匹配的 R 值模拟曲线。各测量点随即保存到 {path}。",
)
_SET = Phrase(
    "[{number}/{count}] Set the simulator: {title} {value}, {held_title} {held}.",
    "[{number}/{count}] 请设置模拟仪：{title} {value}，{held_title} {held}。",
)
_READY = Phrase("Enter reads, s skips, q stops:", "回车读取，s 跳过，q 停止：")
_KEEP = Phrase(
    "k keeps it, Enter reads again, s skips, q stops:", "k 保留，回车重测，s 跳过，q 停止："
)
_WAITING = Phrase("  Waiting: {trouble}.", "  等待中：{trouble}。")
_SHOWING = Phrase("  Settling at {value}.", "  等待稳定，当前示值 {value}。")
_GAVE_UP = Phrase("  No readings: {trouble}.", "  未取得测得值：{trouble}。")
_ODD = Phrase(
    "  {title} settled at {value}. Is the simulator at {wanted}?",
    "  {title}稳定在 {value}。模拟仪是否已设为 {wanted}？",
)
_SAVED = Phrase("  Saved: {readings}", "  已保存：{readings}")


class _Stopped(Exception):
    """By the operator, or by the end of input."""


class Guide:
    def __init__(self, live: LiveLink, record: Record, settle_s: float, language: Language) -> None:
        self._live = live
        self._record = record
        self._settle_s = settle_s
        self._period_s = live.device.spec.period_s or 0.0
        self._language = language

    def run(self, plan: list[tuple[Quantity, float]]) -> bool:
        """Whether it came to the end. Points that the record has are not taken again."""
        next(self._live.groups(_OPENING_S), None)  # raises if the link does not open
        self._tell(_START.format(path=self._record.path))
        done = {(each.quantity, each.set) for each in self._record.points}
        for number, (quantity, set_value) in enumerate(plan, 1):
            if (quantity, set_value) in done:
                continue
            held, held_value = HELD[quantity]
            self._tell(
                _SET.format(
                    number=number,
                    count=len(plan),
                    title=quantity.title,
                    value=quantity.amount(set_value),
                    held_title=held.title,
                    held=held.amount(held_value),
                )
            )
            try:
                self._take(quantity, set_value)
            except _Stopped:
                return False
        return True

    def _take(self, quantity: Quantity, set_value: float) -> None:
        settled = None
        while (answer := self._ask(may_keep=settled is not None)) != "s":
            if answer != "k":
                settled = self._read(quantity)
            if not settled:
                continue
            if answer != "k" and (doubt := self._doubt(quantity, set_value, settled)):
                self._tell(doubt)
                continue
            point = Measured(quantity, set_value, settled.readings)
            self._record.add(point, settled.time_ms, settled.source)
            self._tell(_SAVED.format(readings=" ".join(f"{each:g}" for each in point.readings)))
            return

    def _ask(self, may_keep: bool) -> str:
        while True:
            answer = ask(spoken(_KEEP if may_keep else _READY, self._language), self._live)
            if answer is None or (answer := answer.casefold()) == "q":
                raise _Stopped
            if answer in ("", "s") or (may_keep and answer == "k"):
                return answer

    def _read(self, quantity: Quantity) -> Settled | None:
        self._live.waiting()  # what came before the simulator was set
        settling = Settling(quantity, self._settle_s, self._period_s)
        needed_s = self._settle_s + 3 * max(self._settle_s / 2, quantity.readings * self._period_s)
        started_s = told_s = _clock.now().monotonic_s
        while (now := _clock.now()).monotonic_s - started_s < _PATIENCE * needed_s:
            if now.monotonic_s - told_s >= _PROGRESS_S:
                told_s = now.monotonic_s
                self._tell(_progress(quantity, settling, now.wall_ms))
            for group in self._live.groups(_LOOK_S):
                if settled := settling.observe(group):
                    return settled
            if not self._live.is_running:
                raise _Stopped
        self._tell(_GAVE_UP.format(trouble=settling.trouble(now.wall_ms)))
        if diagnosis := self._live.station.diagnosis(now):
            tell(f"  {printable(diagnosis)}")
        return None

    def _doubt(self, quantity: Quantity, set_value: float, settled: Settled) -> Phrase | None:
        """A simulator that was not stepped looks just like an oximeter with a large error."""
        mean = fmean(settled.readings)
        stayed = any(
            abs(mean - fmean(before.readings)) < abs(set_value - before.set) / 2
            for before in self._record.points[-1:]
            if before.quantity is quantity
        )
        if stayed or not at_most(abs(mean - set_value), reference_error(quantity, set_value)):
            return _odd(quantity, mean, set_value)
        held, wanted = HELD[quantity]
        if settled.held and abs(settled.held - wanted) > 2 * reference_error(held, wanted):
            return _odd(held, settled.held, wanted)
        return None

    def _tell(self, phrase: Phrase) -> None:
        tell(printable(spoken(phrase, self._language)))


def _progress(quantity: Quantity, settling: Settling, now_ms: int) -> Phrase:
    if (shown := settling.shown(now_ms)) is None:
        return _WAITING.format(trouble=settling.trouble(now_ms))
    return _SHOWING.format(value=quantity.amount(shown))


def _odd(quantity: Quantity, shown: float, wanted: float) -> Phrase:
    value = quantity.amount(round(shown, 1))
    return _ODD.format(title=quantity.title, value=value, wanted=quantity.amount(wanted))
