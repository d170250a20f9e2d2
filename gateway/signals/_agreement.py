"""Whether a device's number and ours have disagreed for long enough to say so.

One window proves nothing: a monitor averages and lags, and an ectopic beat moves either number.
So each window votes, and `mismatch` needs most of the recent votes, all on the same side.
"""

from collections import deque
from dataclasses import dataclass
from math import isfinite


@dataclass(frozen=True, slots=True)
class Tolerance:
    """Two values disagree when they differ by more than both of these."""

    absolute: float
    relative: float = 0.0  # of the derived value


PULSE_RATE = Tolerance(absolute=4, relative=0.10)
SPO2 = Tolerance(absolute=5)  # above the 4 points of Arms that YY 9706.261 allows an oximeter

MEMORY_S = 60
SUSTAINED_S = 15  # from the first disagreeing window to the last: three windows of 8 s
VOTES = 3
MAJORITY = 0.75
AGREED_WINDOWS = 2  # in a row, to end a mismatch


class Agreement:
    def __init__(self, tolerance: Tolerance) -> None:
        self._tolerance = tolerance
        self._votes: deque[tuple[float, int]] = deque()
        self.mismatch = False

    def update(self, time_s: float, device: float | None, derived: float | None) -> bool:
        """Takes one window's values, and returns `mismatch`. A missing value casts no vote."""
        votes = self._votes
        if votes and time_s <= votes[-1][0]:
            votes.clear()
        while votes and time_s - votes[0][0] >= MEMORY_S:
            votes.popleft()
        if not votes:
            self.mismatch = False
        if device is not None and derived is not None and isfinite(device - derived):
            self._vote(time_s, device - derived, derived)
        return self.mismatch

    def _vote(self, time_s: float, error: float, derived: float) -> None:
        allowed = max(self._tolerance.absolute, self._tolerance.relative * derived)
        side = int(error > allowed) - int(error < -allowed)
        self._votes.append((time_s, side))
        if not any(each for _, each in list(self._votes)[-AGREED_WINDOWS:]):
            self._votes.clear()
            self.mismatch = False
        elif side:
            times = [at_s for at_s, each in self._votes if each == side]
            self.mismatch |= (
                len(times) >= VOTES
                and times[-1] - times[0] >= SUSTAINED_S
                and len(times) >= MAJORITY * len(self._votes)
            )
