"""Status words of the personal health standards, as masks to condition names.

The oximeter's two words have the same masks in Bluetooth and in IEEE 11073-20601, although the
two number their bits from opposite ends.
"""

SENSOR_STATUS = {
    0x0001: "extended_update",
    0x0002: "equipment_inoperative",
    0x0004: "irregular_signal",
    0x0008: "low_signal_quality",  # inadequate
    0x0010: "low_signal_quality",  # poor
    0x0020: "low_perfusion",
    0x0040: "erratic_signal",
    0x0080: "non_pulsatile",
    0x0100: "questionable_pulse",
    0x0200: "pulse_search",
    0x0400: "interference",
    0x0800: "sensor_off",
    0x1000: "sensor_unrecognised",
    0x2000: "sensor_displaced",
    0x4000: "sensor_fault",
    0x8000: "sensor_disconnected",
}

# 0x0020 (ongoing) and 0x0080 (validated) leave a value as it is: real oximeters set the first on
# ordinary values.
MEASUREMENT_STATUS = {
    0x0040: "early_estimate",
    0x0400: "test_data",  # demonstration
    0x0800: "test_data",
    0x1000: "calibrating",
    0x2000: "device_invalid",  # unavailable
    0x4000: "device_doubt",
    0x8000: "device_invalid",
}

# In Bluetooth's order. IEEE 11073-20601 mirrors it, with body movement at 0x8000.
BLOOD_PRESSURE_STATUS = {
    0x0001: "motion",
    0x0002: "cuff_loose",
    0x0004: "irregular_pulse",
    0x0008: "pulse_above_range",
    0x0010: "pulse_below_range",
    0x0020: "improper_position",
}
