"""Every oximeter value that one window of pleth, or of red and infrared light, allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals import _pleth as pleth
from gateway.signals._oximetry import Averager, oximetry, spo2

MIN_RATE_HZ, MAX_RATE_HZ = pleth.LOWEST_HZ, 2000

_LIGHT_METHOD = "ratio-of-ratios-1"

Method = tuple[str, Mapping[str, float | str]]  # its name and parameters


@dataclass(frozen=True, slots=True)
class PulseValues:
    verdict: pleth.PlethVerdict
    ratio: float | None = None
    perfusion_index: float | None = None
    spo2: float | None = None


class PulseMeter:
    def __init__(self, rate_hz: float, curve: Sequence[float], averaging_s: float) -> None:
        """Without a `curve` there is no SpO2."""
        self.rate_hz = rate_hz
        self.curve = curve
        self.window_samples = round(pleth.WINDOW_S * rate_hz)
        self.pleth_method: Method = (pleth.METHOD, pleth.PARAMETERS)
        stated = {"curve": ",".join(f"{each:g}" for each in curve)} if curve else {}
        self.light_method: Method = (_LIGHT_METHOD, {"averaging_s": averaging_s, **stated})
        self._averager = Averager(averaging_s)

    def measure(self, end_s: float, window: Mapping[str, ArrayLike]) -> PulseValues:
        """`window` is by waveform: `pleth`, `pleth_ir`, or `pleth_red` and `pleth_ir`."""
        if "pleth_red" not in window:
            ((name, samples),) = window.items()
            return PulseValues(pleth.analyse(samples, self.rate_hz, raw=name == "pleth_ir"))
        red, ir = np.asarray(window["pleth_red"]), np.asarray(window["pleth_ir"])
        found = oximetry(red, ir, self.rate_hz)
        ratio, recent = found.ratio, round(self._averager.averaging_s * self.rate_hz)
        if ratio is not None and recent < min(len(red), self.window_samples):
            ratio = oximetry(red[-recent:], ir[-recent:], self.rate_hz).ratio
        ratio = self._averager.add(end_s, ratio)
        return PulseValues(
            found.verdict, ratio, found.perfusion_index, spo2(ratio, self.curve or None)
        )
