"""Conditions of a device or its patient: what each does to a value, and which alarm it raises.

A condition's name is also its flag on the values it touches and its name in alarm events.
"""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from gateway.model._facts import Origin


class Effect(Enum):
    NONE = auto()
    NOTE = auto()  # worth knowing beside the value, which stands
    DOUBT = auto()  # the value may be wrong
    HOLD = auto()  # the value may be wrong, and is an old one shown again
    VOID = auto()  # any number beside this condition is no measurement


class Priority(StrEnum):
    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"


@dataclass(frozen=True, slots=True)
class Condition:
    name: str
    label: str
    effect: Effect = Effect.NONE
    priority: Priority | None = Priority.LOW  # None: a flag only, with no alarm
    metric: str | None = None  # set for physiological conditions

    @property
    def category(self) -> str:
        return "physiological" if self.metric else "technical"

    @property
    def origin(self) -> Origin:
        return Origin.DERIVED if self.name in GATEWAY_CONDITIONS else Origin.DEVICE


def _limit(metric: str, side: str, label: str) -> Condition:
    # ISO 80601-2-61 208.6.1.2.101 puts low SpO2 at medium or above; the other limits follow it.
    return Condition(f"{metric}_{side}", label, Effect.NONE, Priority.MEDIUM, metric)


def _flag(name: str, label: str, effect: Effect) -> Condition:
    return Condition(name, label, effect, priority=None)


CONDITIONS = {
    condition.name: condition
    for condition in (
        _limit("spo2", "low", "Low SpO2"),
        _limit("spo2", "high", "High SpO2"),
        _limit("pulse_rate", "low", "Low pulse rate"),
        _limit("pulse_rate", "high", "High pulse rate"),
        _limit("rso2", "low", "Low rSO2"),
        _limit("rso2", "high", "High rSO2"),
        Condition("rso2_marginal", "rSO2 near its low limit", metric="rso2"),
        Condition("loss_of_pulse", "Loss of pulse", Effect.HOLD, Priority.HIGH, "pulse_rate"),
        Condition("sensor_disconnected", "Sensor not connected", Effect.VOID),
        Condition("sensor_not_detected", "Sensor not detected", Effect.VOID),
        Condition("sensor_off", "Sensor off the patient", Effect.VOID),
        Condition("sensor_fault", "Sensor or cable fault", Effect.VOID),
        Condition("sensor_unrecognised", "Sensor not recognised", Effect.VOID),
        Condition("cable_incompatible", "Incompatible cable", Effect.VOID),
        Condition("pod_disconnected", "Signal processor not connected", Effect.VOID),
        Condition("no_signal", "No signal", Effect.VOID),
        Condition("equipment_inoperative", "Equipment inoperative", Effect.VOID),
        Condition("measurement_failed", "Measurement failed", Effect.VOID),
        Condition("pulse_search", "Searching for a pulse", Effect.HOLD),
        Condition("out_of_track", "No run of good pulses", Effect.HOLD),
        Condition("motion", "Motion artefact", Effect.DOUBT),
        # Marks single beats, so an alarm would start and end with each one.
        _flag("artifact", "Artefact in a pulse", Effect.DOUBT),
        Condition("interference", "Interference", Effect.DOUBT),
        Condition("mains_interference", "Mains-frequency interference", Effect.DOUBT),
        Condition("ambient_light", "Ambient light", Effect.DOUBT),
        Condition("low_perfusion", "Low perfusion", Effect.DOUBT),
        Condition("low_signal_quality", "Low signal quality", Effect.DOUBT),
        Condition("sensor_displaced", "Sensor displaced", Effect.DOUBT),
        Condition("erratic_signal", "Erratic signal", Effect.DOUBT),
        Condition("non_pulsatile", "Signal without a pulse", Effect.HOLD),
        Condition("questionable_pulse", "Questionable pulse", Effect.DOUBT),
        Condition("irregular_signal", "Signal processing irregularity", Effect.DOUBT),
        Condition("extended_update", "The device is showing an old value", Effect.HOLD),
        Condition("cuff_loose", "Cuff loose or absent", Effect.DOUBT),
        Condition("cuff_leak", "Cuff leak", Effect.VOID),
        Condition("cuff_overpressure", "Cuff over-inflated", Effect.VOID),
        Condition("cuff_mismatch", "Cuff does not suit the patient category", Effect.DOUBT),
        _flag("improper_position", "Improper measuring position", Effect.DOUBT),
        _flag("early_estimate", "Early estimate", Effect.DOUBT),
        _flag("calibrating", "Calibration in progress", Effect.DOUBT),
        _flag("device_doubt", "The device does not vouch for the value", Effect.DOUBT),
        _flag("device_invalid", "The device marks the value invalid", Effect.VOID),
        _flag("test_data", "The device's own test or demonstration data", Effect.VOID),
        _flag("marginal_perfusion", "Marginal perfusion", Effect.NOTE),
        _flag("irregular_pulse", "Irregular pulse", Effect.NOTE),
        _flag("pulse_above_range", "Pulse rate above the device's range", Effect.NOTE),
        _flag("pulse_below_range", "Pulse rate below the device's range", Effect.NOTE),
        _flag("range_limit", "At the end of the device's range, so perhaps beyond", Effect.NOTE),
        Condition("battery_low", "Low battery"),
        # 201.11.8.101.1: a supply about to fail is medium priority or above.
        Condition("battery_critical", "Battery nearly empty", priority=Priority.MEDIUM),
        Condition("battery_fault", "Battery fault"),
        Condition("display_fault", "Display fault"),
        Condition("display_incomplete", "Incomplete display"),
        Condition("key_stuck", "Stuck key"),
        Condition("sound_fault", "Alarm sound fault"),
        Condition("memory_fault", "Memory fault"),
        Condition("equipment_alarm", "Equipment alarm"),
        # The rest are the gateway's own findings. 201.12.4.101: low priority or above.
        Condition("not_current", "No new value for over 30 s"),
        Condition("link_lost", "Link to the device lost"),
        Condition("wrong_device", "Not the configured device"),
        Condition("cuff_pressure_limit", "Cuff above its safe pressure", priority=Priority.MEDIUM),
        Condition("cuff_time_limit", "Cuff inflated for too long", priority=Priority.MEDIUM),
        Condition("patient_conflict", "Not clear who the patient is"),
        # Of the gateway as a whole.
        Condition("adt_silent", "The ADT feed is silent"),
        Condition("adt_refused", "An ADT message about a bed was refused"),
        Condition("storage_low", "The journal is running out of room"),
        Condition("storage_failed", "The journal cannot be written", priority=Priority.MEDIUM),
        Condition("journal_damaged", "The journal was damaged", priority=Priority.MEDIUM),
        Condition("data_lost", "Undelivered data was lost", priority=Priority.MEDIUM),
        Condition("cluster_lost", "The cluster is out of reach"),
    )
}

CUFF_LIMITS = frozenset({"cuff_pressure_limit", "cuff_time_limit"})
OWN_CONDITIONS = (
    "adt_silent",
    "adt_refused",
    "storage_low",
    "storage_failed",
    "journal_damaged",
    "data_lost",
    "cluster_lost",
)
GATEWAY_CONDITIONS = frozenset(
    {"not_current", "link_lost", "wrong_device", "patient_conflict", *CUFF_LIMITS, *OWN_CONDITIONS}
)

# The flag for each reason that the gateway can have to find a pleth inadequate.
WAVEFORM_VERDICTS = {
    reason: f"waveform_{reason}" for reason in ("no_pulse", "motion", "clipping", "low_perfusion")
}

# An invalid value with one of these was never there; with any other, it was wrong.
UNAVAILABLE_FLAGS = frozenset({"no_value", "not_current", "not_computed"})

OTHER_FLAGS = {
    "signal_inadequate": "Signal inadequate",
    "no_value": "The device gave no value",
    "impossible_value": "Impossible value removed",
    "outside_displayed_range": "Value that the device cannot display removed",
    "outside_declared_range": "Outside the range of declared accuracy",
    "inconsistent_pressures": "Pressures out of order removed",
    "limit_violation": "Beyond an alarm limit",
    "in_alarm": "In alarm",
    "unmapped_status": "The device sent a status of unknown meaning",
    "stored": "From the device's memory",
    "delayed": "Arrived late; timed by the device's clock",
    "unknown_age": "A result that may be an old one",
    "not_computed": "The gateway could compute no value",
    "mismatch": "Sustained disagreement with the device's own signal",
    "waveform_no_pulse": "The gateway finds no pulse in the waveform",
    "waveform_motion": "The gateway finds motion in the waveform",
    "waveform_clipping": "The gateway finds the waveform clipped",
    "waveform_low_perfusion": "The gateway finds the pulse too weak",
    "cuff_inflated": "A cuff is inflated on the same limb",
    "withheld": "Questionable value withheld",
    "demo": "Simulated data",
}

FLAG_LABELS = {name: condition.label for name, condition in CONDITIONS.items()} | OTHER_FLAGS
