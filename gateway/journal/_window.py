"""How long a step waits between `append` and its commit: what a crash could lose."""

import math
from bisect import bisect_left
from collections import deque
from itertools import accumulate

_BOUNDS_MS = (5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100, 150, 250, 500, 1000, 5000, 30000)
BOUNDS_S = (*(bound / 1000 for bound in _BOUNDS_MS), math.inf)


class CommitWindow:
    """A histogram. Steps are committed in the order in which they were appended."""

    def __init__(self) -> None:
        self.counts = [0] * len(BOUNDS_S)
        self.sum_s = 0.0
        self._appended_s: deque[float] = deque()

    @property
    def count(self) -> int:
        return sum(self.counts)

    def appended(self, now_s: float) -> None:
        self._appended_s.append(now_s)

    def committed(self, steps: int, now_s: float) -> None:
        for _ in range(steps):
            waited_s = now_s - self._appended_s.popleft()
            self.counts[bisect_left(BOUNDS_S, waited_s)] += 1
            self.sum_s += waited_s

    def buckets(self) -> list[tuple[float, int]]:
        """Each bound with how many steps took no longer, as Prometheus wants them."""
        return list(zip(BOUNDS_S, accumulate(self.counts), strict=True))

    def quantile_s(self, share: float) -> float | None:
        """The lowest bound that holds that share of the steps."""
        wanted = share * self.count
        return next((bound for bound, count in self.buckets() if count and count >= wanted), None)
