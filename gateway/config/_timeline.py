"""How far into a capture each report lies, where the file has no times of arrival."""

from datetime import datetime

from gateway.model._reports import Age, Frame, Report, Samples, Trace

_MAX_GAP_S = 86400  # a longer step of the device's clock is taken as the clock being set


class Timeline:
    def __init__(self, period_s: float, follows_device_clock: bool) -> None:
        self.elapsed_s = 0.0
        self._period_s = period_s
        self._follows_device_clock = follows_device_clock
        self._last_frame: tuple[float, datetime | None] | None = None
        self._pacing: Trace | None = None

    def advance(self, report: Report) -> None:
        if isinstance(report, Samples) and (rate_hz := report.trace.rate_hz):
            self._pacing = self._pacing or report.trace  # any others run beside it
            if report.trace == self._pacing:
                self.elapsed_s += len(report.counts) / rate_hz
        elif isinstance(report, Frame) and report.age is not Age.STORED:
            self.elapsed_s += self._step_s(report)
            self._last_frame = (self.elapsed_s, report.device_time)

    def _step_s(self, frame: Frame) -> float:
        if frame.elapsed_s is not None:
            return max(0.0, frame.elapsed_s - self.elapsed_s)
        if not self._last_frame:
            return 0.0
        last_s, last_clock = self._last_frame
        if self.elapsed_s > last_s:  # samples have timed it
            return 0.0
        clocked = self._follows_device_clock and frame.age is not Age.DATED
        if clocked and last_clock and frame.device_time:
            step_s = (frame.device_time - last_clock).total_seconds()
            if 0 < step_s <= _MAX_GAP_S:
                return step_s
        return self._period_s
