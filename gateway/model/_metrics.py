"""What can be measured, in which unit, and which values are physically possible."""

from dataclasses import dataclass
from enum import StrEnum

Range = tuple[float, float]


class Module(StrEnum):
    """A measuring subsystem of a device: a virtual medical device in IEEE 11073."""

    OXIMETER = "oximeter"
    NIBP = "nibp"
    NIRS = "nirs"
    GATEWAY = "gateway"  # measures nothing, but has alarms of its own


@dataclass(frozen=True, slots=True)
class Metric:
    name: str
    label: str
    unit: str  # UCUM
    possible: Range
    expires: bool = False  # falls under the 30 s rule when measured continuously


# The possible ranges are wide on purpose: they reject sentinels and damage, never a sick patient.
METRICS = {
    metric.name: metric
    for metric in (
        Metric("spo2", "SpO2", "%", (1, 100), expires=True),
        Metric("pulse_rate", "Pulse rate", "/min", (1, 400), expires=True),
        Metric("perfusion_index", "Perfusion index", "%", (0, 100)),
        Metric("signal_quality", "Signal quality", "%", (0, 100)),
        Metric("pulse_amplitude", "Pulse amplitude", "1", (0, 999)),
        Metric("ratio", "Ratio of ratios", "1", (0, 10)),
        Metric("nibp_systolic", "Systolic pressure", "mm[Hg]", (1, 400)),
        Metric("nibp_diastolic", "Diastolic pressure", "mm[Hg]", (1, 400)),
        Metric("nibp_mean", "Mean pressure", "mm[Hg]", (1, 400)),
        Metric("cuff_pressure", "Cuff pressure", "mm[Hg]", (0, 400)),
        Metric("rso2", "Regional oxygen saturation", "%", (0, 100), expires=True),
        Metric("delta_hbo2", "Change in oxyhaemoglobin", "umol/L", (-999, 999), expires=True),
        Metric("delta_hb", "Change in deoxyhaemoglobin", "umol/L", (-999, 999), expires=True),
        Metric("delta_thb", "Change in total haemoglobin", "umol/L", (-999, 999), expires=True),
        Metric("thi", "Tissue haemoglobin index", "1", (0, 99), expires=True),
        Metric("hemoglobin_index", "Haemoglobin index (HbI)", "g/dL", (0, 99.9)),
        Metric("rso2_fall", "Fall of rSO2 from its baseline", "%", (-999, 100)),
        Metric("rso2_area", "Area of rSO2 under its limit", "%.min", (0, 999_999)),
    )
}

BLOOD_PRESSURES = ("nibp_systolic", "nibp_diastolic", "nibp_mean")

_NIRS_METRICS = ("rso2", "delta_hbo2", "delta_hb", "delta_thb", "thi", "hemoglobin_index")
# The pulse rate and the signal quality are not here, since more than one module gives them.
METRIC_MODULES = {
    **dict.fromkeys(("spo2", "perfusion_index", "pulse_amplitude", "ratio"), Module.OXIMETER),
    **dict.fromkeys((*BLOOD_PRESSURES, "cuff_pressure"), Module.NIBP),
    **dict.fromkeys((*_NIRS_METRICS, "rso2_fall", "rso2_area"), Module.NIRS),
}


@dataclass(frozen=True, slots=True)
class WaveformType:
    label: str
    module: Module
    unit: str = "1"  # UCUM; "1" is the device's own counts
    timed: bool = True  # False: a sample for each heartbeat


WAVEFORMS = {
    "pleth": WaveformType("Plethysmogram", Module.OXIMETER),
    "pleth_red": WaveformType("Raw red plethysmogram", Module.OXIMETER),
    "pleth_ir": WaveformType("Raw infrared plethysmogram", Module.OXIMETER),
    "cuff": WaveformType("Cuff pressure waveform", Module.NIBP, "mm[Hg]"),
    "envelope_pressure": WaveformType("Cuff pressure at each beat", Module.NIBP, "mm[Hg]", False),
    "envelope_amplitude": WaveformType("Oscillation at each beat", Module.NIBP, timed=False),
    "intensity": WaveformType("Light intensity", Module.NIRS),
}

MMHG_PER_KPA = 760 / 101.325
