"""Publishing each result once, from a module that shows its last one for as long as it is asked."""

from gateway.model._metrics import Module
from gateway.model._reports import Age, Frame, Report, Value
from gateway.protocols._binary import BinaryDecoder

Numbers = dict[str, int | None]  # by metric

# A result asked for later than this after the cuff was last seen at work is no longer new.
_AWAITED_FOR_S = 120.0


def nibp_frame(
    numbers: Numbers,
    *conditions: str | None,
    unmapped: tuple[str, ...] = (),
    extras: tuple[str, ...] = (),
) -> Frame:
    return Frame(
        Module.NIBP,
        tuple(Value(metric, number) for metric, number in numbers.items()),
        frozenset((condition, None) for condition in conditions if condition),
        unmapped=unmapped,
        extras=extras,
    )


class Results:
    """An outcome is live only if it ends a measurement that was seen under way.

    Any other is published once, as of unknown age. A failure's alarm lasts until the next frame,
    so a decoder must give no cuff pressure between measurements.
    """

    def __init__(self, metrics: tuple[str, ...]) -> None:
        self._metrics = metrics
        self.awaited = False
        self._now_s: float | None = None
        self._seen_s: float | None = None
        # Apart, since a module may go back to its last good numbers once an error is cleared.
        self._last_numbers: Numbers | None = None
        self._last_code: str | None = None

    def measuring(self) -> None:
        self.awaited, self._seen_s = True, self._now_s

    def abandon(self) -> None:
        """The cuff was at work, but whatever is shown next is not its result."""
        self.awaited = False

    def succeeded(
        self, fields: tuple[int | None, ...], doubt: str | None = None, ended: bool = True
    ) -> list[Report]:
        """`fields` are in the order of the metrics. `ended`: the module says it is done."""
        numbers = {metric: n or None for metric, n in zip(self._metrics, fields, strict=True)}
        if not (numbers["nibp_systolic"] and numbers["nibp_diastolic"]):
            return self.came_to_nothing() if ended else []
        live = self.awaited and ended
        if not live and numbers == self._last_numbers:
            return []
        self._last_numbers, self._last_code = numbers, None
        return self._publish(nibp_frame(numbers, doubt if live else None), live)

    def failed(
        self, code: str, cause: str | None, documented: bool, ended: bool = True
    ) -> list[Report]:
        """Takes no numbers: those beside an error may be the previous result's."""
        live = self.awaited and ended
        if not live and code == self._last_code:
            return []
        self._last_code = code
        frame = nibp_frame(dict.fromkeys(self._metrics), "measurement_failed", cause)
        if code:
            frame.unmapped, frame.extras = ((), (code,)) if documented else ((code,), ())
        return self._publish(frame, live)

    def came_to_nothing(self, code: str = "") -> list[Report]:
        """The module has nothing to show, which is a failure only if it was measuring."""
        return self.failed(code, None, documented=True) if self.awaited else []

    def connected(self) -> None:
        self._lose_track()
        self._now_s = None

    def silent(self) -> None:
        """Without a clock there is no telling how long a silence lasts."""
        if self._now_s is None:
            self._lose_track()

    def tick(self, now_s: float) -> None:
        self._now_s = now_s
        if self._seen_s is None:
            self._seen_s = now_s
        elif now_s - self._seen_s > _AWAITED_FOR_S:
            self._lose_track()

    def _lose_track(self) -> None:
        if self.awaited:  # its outcome may equal the last, and must not be taken for a repeat
            self.awaited, self._last_numbers, self._last_code = False, None, None

    def _publish(self, frame: Frame, live: bool) -> list[Report]:
        self.awaited = False
        frame.age = Age.LIVE if live else Age.UNKNOWN
        return [frame]


class StickyDecoder(BinaryDecoder):
    """Tells its `Results` what becomes of the link."""

    result_metrics: tuple[str, ...]  # in their order on the wire

    def __init__(self) -> None:
        super().__init__()
        self._results = Results(self.result_metrics)

    def start(self) -> list[Report]:
        self._results.connected()
        return []

    def tick(self, now_s: float) -> list[Report]:
        self._results.tick(now_s)
        return []

    def flush(self) -> list[Report]:
        reports = super().flush()
        self._results.silent()
        return reports
