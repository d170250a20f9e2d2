"""A bad cable: now and then it flips a bit, loses bytes or adds some."""

import random

_MEAN_GAP_S = 3.0
_HIGHEST_CHANCE = 1 / 3  # so that most results of a slow device still get through
_MAX_RUN_BYTES = 8


class Noise:
    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)

    def damage(self, data: bytes, period_s: float) -> bytes:
        """`data` is what the device sends in one period."""
        chance = self._random
        if not data or chance.random() >= min(period_s / _MEAN_GAP_S, _HIGHEST_CHANCE):
            return data
        at, run = chance.randrange(len(data)), chance.randint(1, _MAX_RUN_BYTES)
        flipped = bytes([data[at] ^ 1 << chance.randrange(8)]) + data[at + 1 :]
        lost, added = data[at + run :], chance.randbytes(run) + data[at:]
        return data[:at] + chance.choice((flipped, lost, added))
