"""The waveforms of a simulated bench."""

import math

from gateway.protocols._base import Scene
from gateway.protocols._pulse import Pulse, cuff_envelope
from gateway.protocols.text._layout import Column

CUFF_CYCLE_S = 45.0

_INFLATED_AT_S, _RELEASED_AT_S = 6.0, 40.0
_PEAK_MMHG, _RELEASE_MMHG = 170.0, 45.0
_OSCILLATION_MMHG = 1.5
_DPF = 6.0
# Prahl's extinction of HbO2 and Hb in 1/(cm mol/L). The nearest wavelength will do here.
_EXTINCTION = {
    690: (276, 2051.96),
    730: (390, 1102.2),
    760: (586, 1548.52),
    810: (864, 717.08),
    830: (974, 693.04),
    850: (1058, 691.32),
}
_TISSUE_HB_MOLAR = 60e-6
_SCATTERING_PER_CM = 20.0  # at a wavelength of zero; it falls by 0.063 % a nanometre


class Signals:
    def __init__(self, rate_hz: float, nearest_cm: float) -> None:
        self._pulse = Pulse(rate_hz)
        self._nearest_cm = nearest_cm
        self._height = 0.0

    def step(self, scene: Scene) -> None:
        self._height = self._pulse.sample(scene.values.get("pulse_rate"))

    def sample(self, column: Column, scene: Scene, elapsed_s: float) -> float:
        assert column.bounds
        low, high = column.bounds
        if column.target == "cuff":
            return min(max(self.cuff_mmhg(scene, elapsed_s), low), high)
        dark = 0 if low < 0 < high and column.target != "pleth" else low
        return dark + (high - dark) * self._share(column, scene)

    def cuff_mmhg(self, scene: Scene, elapsed_s: float) -> float:
        at_s = elapsed_s % CUFF_CYCLE_S
        if at_s < _INFLATED_AT_S:
            return _PEAK_MMHG * at_s / _INFLATED_AT_S
        if at_s >= _RELEASED_AT_S:
            return _RELEASE_MMHG * math.exp(3 * (_RELEASED_AT_S - at_s))
        done = (at_s - _INFLATED_AT_S) / (_RELEASED_AT_S - _INFLATED_AT_S)
        pressure = _PEAK_MMHG - done * (_PEAK_MMHG - _RELEASE_MMHG)
        envelope = cuff_envelope(
            pressure,
            scene.values.get("nibp_systolic", 120),
            scene.values.get("nibp_mean", 90),
            scene.values.get("nibp_diastolic", 75),
        )
        return pressure + _OSCILLATION_MMHG * envelope * self._height

    def _share(self, column: Column, scene: Scene) -> float:
        if column.light:
            return self._intensity(column, scene)
        if column.target == "pleth":
            return 0.5 + 0.4 * self._height
        if "spo2" not in scene.values:
            return 0.02
        # More blood lets less light through. The curve is a textbook's, and no sensor's.
        swing = scene.values.get("perfusion_index", 2) / 100 / 1.75 * self._height
        ratio = (110 - scene.values["spo2"]) / 25
        return 0.4 * (1 - ratio * swing) if column.target == "pleth_red" else 0.5 * (1 - swing)

    def _intensity(self, column: Column, scene: Scene) -> float:
        """Diffusion gives the fall with distance, and Beer-Lambert the change with time."""
        assert column.light
        values, nm = scene.values, column.light.wavelength_nm
        if "rso2" not in values:
            return 0.001
        oxy, deoxy = _EXTINCTION[min(_EXTINCTION, key=lambda each: abs(each - nm))]
        cm = (column.light.distance_mm or self._nearest_cm * 10) / 10
        saturation = 0.68  # held, or its steps would swamp the scene's changes in haemoglobin
        absorption = math.log(10) * _TISSUE_HB_MOLAR * (oxy * saturation + deoxy * (1 - saturation))
        per_cm = math.sqrt(3 * absorption * _SCATTERING_PER_CM * max(0.1, 1 - 6.3e-4 * nm))
        resting = math.exp(per_cm * (self._nearest_cm - cm)) * (self._nearest_cm / cm) ** 2
        change = oxy * values.get("delta_hbo2", 0) + deoxy * values.get("delta_hb", 0)
        return min(1.0, 0.5 * resting * math.pow(10, -change * 1e-6 * cm * _DPF))
