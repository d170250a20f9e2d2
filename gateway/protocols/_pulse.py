"""The pulse wave that simulated devices draw."""

import math

_SYSTOLIC_RATIO, _DIASTOLIC_RATIO = 0.55, 0.75  # of the largest oscillation, as is typical


class Pulse:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self.phase = 0.0  # within the heartbeat, 0 to 1
        self.beat = False  # whether the last sample began a heartbeat

    def sample(self, pulse_rate: float | None) -> float:
        """The next height, within -1 to 1. Flat when there is no pulse."""
        beats, self.phase = divmod(self.phase + (pulse_rate or 0) / 60 / self._rate_hz, 1)
        self.beat = beats > 0
        angle = math.tau * self.phase
        return 0.7 * math.sin(angle) + 0.3 * math.sin(2 * angle) if pulse_rate else 0.0


def cuff_envelope(pressure: float, systolic: float, mean: float, diastolic: float) -> float:
    """The size of the pulse in a cuff at `pressure`, from 0 to 1. It is largest at the mean."""
    edge, ratio = (systolic, _SYSTOLIC_RATIO) if pressure > mean else (diastolic, _DIASTOLIC_RATIO)
    return math.pow(ratio, ((pressure - mean) / (edge - mean or 1)) ** 2)
