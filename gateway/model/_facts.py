"""The five slow-changing Annex HH sets. The sixth, parameters, is the readings and waveforms."""

from dataclasses import dataclass
from enum import StrEnum

from gateway.model._metrics import Module

SETS = ("identification", "settings", "configuration", "specification", "service")

INACTIVATION_STATES = (
    "enabled",
    "alarm_off",
    "alarm_paused",
    "audio_off",
    "audio_paused",
    "acknowledged",
)

UNKNOWN = "unknown"
IDENTITY = ("serial_number", "system_id")  # either can show that a device is the configured one

FactValue = str | float | tuple[float, float] | tuple[str, ...] | None
FactKey = tuple[str, str | None]  # name, channel


class Origin(StrEnum):
    DEVICE = "device"
    DERIVED = "derived"
    PROFILE = "profile"
    SITE = "site"


class Form(StrEnum):
    TEXT = "text"
    NUMBER = "number"
    RANGE = "range"
    DATE = "date"
    CONDITIONS = "conditions"


@dataclass(frozen=True, slots=True)
class FactType:
    name: str
    set: str
    label: str
    form: Form = Form.TEXT
    unit: str | None = None
    module: Module | None = None  # None: every device has it
    always: bool = True  # False: beyond Annex HH, so left out when unknown


def _oximetry(
    name: str, set_name: str, label: str, unit: str, form: Form = Form.NUMBER
) -> FactType:
    return FactType(name, set_name, label, form, unit, Module.OXIMETER)


_NUMBER, _RANGE, _SPEC = Form.NUMBER, Form.RANGE, "specification"

FACT_TYPES = {
    fact.name: fact
    for fact in (
        FactType("manufacturer", "identification", "Manufacturer"),
        FactType("model", "identification", "Model"),
        FactType("serial_number", "identification", "Serial number"),
        FactType("software_version", "identification", "Software version"),
        FactType("firmware_version", "identification", "Firmware version"),
        FactType("udi", "identification", "Unique device identifier", always=False),
        FactType("data_update_period", "settings", "Data update period", _NUMBER, "s"),
        FactType("averaging_time", "settings", "Averaging time"),
        FactType("alarm_inactivation", "settings", "Alarm inactivation state"),
        _oximetry("spo2_limit_high", "settings", "High SpO2 alarm limit", "%"),
        _oximetry("spo2_limit_low", "settings", "Low SpO2 alarm limit", "%"),
        _oximetry("pulse_rate_limit_high", "settings", "High pulse rate alarm limit", "/min"),
        _oximetry("pulse_rate_limit_low", "settings", "Low pulse rate alarm limit", "/min"),
        FactType("technical_alarms", "settings", "Active technical alarms", Form.CONDITIONS),
        FactType("patient_category", "settings", "Patient category", always=False),
        FactType("sat_seconds", "settings", "SatSeconds alarm delay", always=False),
        FactType("rso2_limit_high", "settings", "High rSO2 limit", _NUMBER, "%", always=False),
        FactType("rso2_limit_low", "settings", "Low rSO2 limit", _NUMBER, "%", always=False),
        FactType("probe_type", "configuration", "Probe type or model"),
        FactType("probe_version", "configuration", "Probe software and hardware version"),
        FactType("site", "configuration", "Measurement site", always=False),
        FactType("side", "configuration", "Side of the body", always=False),
        _oximetry("spo2_accuracy", _SPEC, "SpO2 accuracy (Arms)", "%"),
        _oximetry("spo2_declared_range", _SPEC, "Declared SpO2 range", "%", _RANGE),
        _oximetry("spo2_accuracy_motion", _SPEC, "SpO2 accuracy in motion", "%"),
        _oximetry("spo2_accuracy_low_perfusion", _SPEC, "SpO2 accuracy at low perfusion", "%"),
        _oximetry("pulse_rate_accuracy", _SPEC, "Pulse rate accuracy", "/min"),
        _oximetry("pulse_rate_declared_range", _SPEC, "Declared pulse rate range", "/min", _RANGE),
        FactType("probe_life_remaining", "service", "Probe life remaining", _NUMBER, "h"),
        FactType("next_maintenance", "service", "Next maintenance date", Form.DATE),
        FactType("hardware_version", "identification", "Hardware version", always=False),
        FactType("system_id", "identification", "System id (EUI-64)", always=False),
        FactType("battery_level", "service", "Battery charge", _NUMBER, "%", always=False),
        FactType("nibp_interval", "settings", "NIBP cycle time", _NUMBER, "s", always=False),
        FactType("rso2_baseline", "settings", "rSO2 baseline", _NUMBER, "%", always=False),
    )
}


@dataclass(frozen=True, slots=True)
class Fact:
    name: str
    value: FactValue
    origin: Origin | None  # None: nobody knows the value
    channel: str | None = None


def system_id_text(text: str) -> str:
    """An EUI-64 as the gateway writes it: upper-case digits with nothing between them."""
    return text.replace("-", "").replace(":", "").replace(" ", "").upper().removeprefix("0X")
