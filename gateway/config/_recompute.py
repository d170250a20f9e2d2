"""The [recompute] table of a profile or a [[device]] entry."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gateway.config._checking import Duration, Table
from gateway.model._device import Recompute
from gateway.protocols._base import Protocol

_Percent = Annotated[float, Field(gt=0, le=100)]
_Factors = Annotated[
    list[Annotated[float, Field(gt=0, le=100)]],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
]
_DEFAULTS = Recompute()
_FIELDS = {"averaging": "averaging_s", "baseline": "baseline_s"}


class RecomputeTable(Table):
    enabled: bool = True
    curve: Annotated[list[float], Field(min_length=2, max_length=6)] | None = None
    averaging: Annotated[Duration, Field(ge=3, le=30)] = _DEFAULTS.averaging_s
    distance_cm: Annotated[float, Field(gt=0, le=10)] | None = None
    dpf: _Factors = []
    baseline: Annotated[Duration, Field(le=600)] = _DEFAULTS.baseline_s
    thi_constant: Annotated[float, Field(gt=0)] | None = None
    rso2_baseline: _Percent | None = None
    rso2_limit: _Percent | None = None

    def stated(self) -> dict[str, Any]:
        """As fields of `Recompute`."""
        return {
            _FIELDS.get(key, key): tuple(value) if isinstance(value, list) else value
            for key, value in self.model_dump(exclude_unset=True).items()
        }


def plan_recompute(protocol: Protocol, *tables: RecomputeTable) -> tuple[Recompute, frozenset[str]]:
    """The settings, and the metrics that they give in the device's stead. Raises ValueError."""
    settings = Recompute(**{key: value for each in tables for key, value in each.stated().items()})
    gives = set(protocol.gives)
    if settings.curve and not gives >= {"pleth_red", "pleth_ir"}:
        raise ValueError("recompute.curve: this device sends no red and infrared light")
    if not settings.enabled:
        return settings, frozenset()
    computed = {"pulse_rate"} if gives & {"pleth", "pleth_ir"} else set()
    computed |= {"spo2"} if settings.curve else set()
    usable = {
        channel: lights
        for channel, lights in protocol.lights.items()
        if settings.dpf or len({light.distance_mm for light in lights}) > 1
    }
    for lights in usable.values():
        from gateway.signals._tissue_meter import TissueMeter  # brings in NumPy

        try:
            computed.update(TissueMeter(lights, settings).metrics)
        except ValueError as error:
            raise ValueError(f"recompute: {error}") from None
    return replace(settings, lights=usable), frozenset(computed - gives)
