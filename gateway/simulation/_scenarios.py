"""What a simulated device shows as time passes. Each scenario repeats every minute."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from gateway.model._reports import Status

_CYCLE_S = 60
_SPO2_LOW_LIMIT = 90


@dataclass(frozen=True, slots=True)
class State:
    values: dict[str, float] = field(default_factory=dict)
    status: frozenset[Status] = frozenset()


Scenario = Callable[[float], State | None]  # from seconds since the start; None is silence


def steady(elapsed_s: float) -> State:
    """A well patient, as any kind of monitor would show them."""
    drift = math.sin(elapsed_s / 7)
    return State(
        {
            "spo2": 97 + round(drift),
            "pulse_rate": 72 + round(4 * drift),
            "perfusion_index": 3.2 + 0.4 * drift,
            "pulse_amplitude": 40 + round(8 * drift),
            "nibp_systolic": 118 + round(6 * drift),
            "nibp_mean": 90 + round(4 * drift),
            "nibp_diastolic": 76 + round(3 * drift),
            "rso2": 68 + round(2 * drift),
            "delta_hbo2": 1.5 * drift,
            "delta_hb": -0.5 * drift,
            "delta_thb": drift,
            "thi": 1 + 0.05 * drift,
            "rso2/1": 68 + round(2 * drift),
            "rso2/2": 71 - round(2 * drift),
        }
    )


def desaturation(elapsed_s: float) -> State:
    """SpO2 dips to 82 % at 17 s."""
    values = steady(elapsed_s).values
    depth = max(0.0, 1 - abs(elapsed_s % _CYCLE_S - 17) / 13)
    values["spo2"] = round(97 - 15 * depth)
    values["pulse_rate"] += round(25 * depth)
    low = values["spo2"] < _SPO2_LOW_LIMIT
    return State(values, frozenset({("spo2_low", None)} if low else ()))


def sensor_off(elapsed_s: float) -> State:
    if 15 <= elapsed_s % _CYCLE_S < 29:
        return State(status=frozenset({("sensor_off", None)}))
    return steady(elapsed_s)


def motion(elapsed_s: float) -> State:
    moving = 10 <= elapsed_s % _CYCLE_S < 25
    return State(steady(elapsed_s).values, frozenset({("motion", None)} if moving else ()))


def silence(elapsed_s: float) -> State | None:
    """Long enough for the values to stop being current, at about 35 s."""
    return None if 5 <= elapsed_s % _CYCLE_S < 48 else steady(elapsed_s)


def steps(elapsed_s: float) -> State:
    """What `vitalgate check` asks of an operator."""
    at_s = elapsed_s % _CYCLE_S
    if 10 <= at_s < 47:
        return State(status=frozenset({("sensor_off", None)}))
    if 49 <= at_s < 60:
        return State(status=frozenset({("sensor_disconnected", None)}))
    return State(steady(elapsed_s).values, frozenset({("motion", None)} if 3 <= at_s < 8 else ()))


#: By the names that `vitalgate simulate` takes. Noise is on the line; the patient is steady.
SCENARIOS: dict[str, Scenario] = {
    "steady": steady,
    "desaturation": desaturation,
    "motion": motion,
    "sensor-off": sensor_off,
    "silence": silence,
    "noise": steady,
    "steps": steps,
}
