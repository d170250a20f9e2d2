"""How far into a capture each report lies, where the file has no times of arrival."""

from datetime import datetime

from gateway.model._metrics import Module
from gateway.model._reports import Age, Clock, Frame, Report, Samples, Trace

_MAX_GAP_S = 86400  # a longer step of the device's clock is taken as the clock being set
# No module documents its rate. A short step cannot make a cuff seem inflated for too long.
_CUFF_PRESSURE_STEP_S = 0.2


class Timeline:
    def __init__(self, period_s: float, follows_device_clock: bool) -> None:
        self.elapsed_s = 0.0
        self._period_s = period_s
        self._follows_device_clock = follows_device_clock
        # By module, since two of them run side by side.
        self._last_frames: dict[Module, tuple[float, datetime | None]] = {}
        self._pacing: Trace | None = None

    def advance(self, report: Report) -> None:
        if isinstance(report, Samples) and (rate_hz := report.trace.rate_hz):
            self._pacing = self._pacing or report.trace  # any others run beside it
            if report.trace == self._pacing:
                self.elapsed_s += len(report.counts) / rate_hz
        elif isinstance(report, Frame) and report.age is not Age.STORED:
            self.elapsed_s += self._step_s(report)
            self._last_frames[report.module] = (self.elapsed_s, report.device_time)
        elif isinstance(report, Clock) and self._follows_a_frame():
            # It is read at the time of the next frame, which must not then seem older.
            self.elapsed_s += self._period_s

    def _follows_a_frame(self) -> bool:
        times_s = [at_s for at_s, _ in self._last_frames.values()]
        return not self._pacing and self.elapsed_s in times_s

    def _step_s(self, frame: Frame) -> float:
        if frame.elapsed_s is not None:
            return max(0.0, frame.elapsed_s - self.elapsed_s)
        if frame.module not in self._last_frames:
            return 0.0
        last_s, last_clock = self._last_frames[frame.module]
        if self._pacing and self.elapsed_s > last_s:  # samples have timed it
            return 0.0
        step_s = self._period_s
        if [value.metric for value in frame.values] == ["cuff_pressure"]:
            step_s = min(step_s, _CUFF_PRESSURE_STEP_S)
        clocked = self._follows_device_clock and frame.age is not Age.DATED
        if clocked and last_clock and frame.device_time:
            clock_step_s = (frame.device_time - last_clock).total_seconds()
            step_s = clock_step_s if 0 < clock_step_s <= _MAX_GAP_S else step_s
        return max(0.0, last_s + step_s - self.elapsed_s)
