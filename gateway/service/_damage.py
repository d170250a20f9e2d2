"""Counts the bytes that gave no value, and says what to do about them."""

from collections import Counter

from gateway.model._reports import Damage, Discarded


class DamageTally:
    def __init__(self) -> None:
        self._sizes: Counter[tuple[Damage, str]] = Counter()
        self.total = 0  # bytes

    def __bool__(self) -> bool:
        return bool(self._sizes)

    @property
    def has_advice(self) -> bool:
        return any(advice for _, advice in self._sizes)

    def add(self, discarded: Discarded) -> None:
        self._sizes[discarded.reason, discarded.advice] += discarded.size
        self.total += discarded.size

    def take(self) -> str:
        sizes, self._sizes = self._sizes, Counter()
        discarded = "; ".join(
            f"{size} bytes ({reason.replace('_', ' ')}{': ' if advice else ''}{advice})"
            for (reason, advice), size in sizes.items()
            if size
        )
        remarks = [advice or reason for (reason, advice), size in sizes.items() if not size]
        return "; ".join([f"discarded {discarded}", *remarks] if discarded else remarks)
