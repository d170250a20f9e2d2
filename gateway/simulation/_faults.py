"""Faults to plant in a simulated oximeter, for `vitalgate check` to find."""

from collections.abc import Callable
from dataclasses import replace

from gateway.simulation._scenarios import Scenario, State, steady

_Change = Callable[[State], State | None]

_LAST_VALUES = State(steady(0).values)


def _while(condition: str, change: _Change) -> _Change:
    return lambda state: change(state) if (condition, None) in state.status else state


#: By the names that `vitalgate simulate --fault` takes.
FAULTS: dict[str, _Change] = {
    "held-value": _while("sensor_off", lambda _: _LAST_VALUES),
    "mute": _while("sensor_off", lambda _: None),
    "impossible-value": _while("sensor_off", lambda _: State({"spo2": 101, "pulse_rate": 72})),
    "no-inadequacy": _while("motion", lambda state: replace(state, status=frozenset())),
    "no-probe-fault": _while("sensor_disconnected", lambda _: _LAST_VALUES),
}


def with_fault(scenario: Scenario, fault: str | None) -> Scenario:
    if fault is None:
        return scenario
    return lambda elapsed_s: (state := scenario(elapsed_s)) and FAULTS[fault](state)
