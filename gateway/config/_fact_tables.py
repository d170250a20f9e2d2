"""The Annex HH facts that a profile or a [[device]] entry states."""

import math
from datetime import date, datetime
from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from gateway.config._checking import MAX_TEXT_LENGTH, Table, choices
from gateway.model._facts import (
    FACT_TYPES,
    INACTIVATION_STATES,
    SETS,
    Fact,
    FactKey,
    FactType,
    FactValue,
    Form,
    Origin,
)
from gateway.model._metrics import Range

# These have keys of their own, or only the device can know them.
_NOT_STATED = {
    *("technical_alarms", "site", "side", "system_id", "battery_level"),
    *("rso2_limit_high", "rso2_limit_low", "rso2_baseline"),
}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _range(value: object) -> Range:
    if isinstance(value, list) and len(value) == 2 and all(map(_is_number, value)):
        low, high = value
        if low < high:
            return low, high
    raise ValueError("must be two numbers, the lower first, like [70, 100]")


def _date(value: object) -> str:
    if isinstance(value, date) and not isinstance(value, datetime):
        return value.isoformat()
    try:
        return date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise ValueError("must be a date, year first, like 2027-03-31") from None


def _fact_value(kind: FactType, value: Any) -> FactValue:
    if kind.form is Form.RANGE:
        return _range(value)
    if kind.form is Form.DATE:
        return _date(value)
    if kind.form is Form.NUMBER:
        if not _is_number(value) or not 0 <= value <= 1e6:
            raise ValueError(f"must be a number from 0 to 1000000, in {kind.unit}, without quotes")
        number: float = value
        return number
    if not isinstance(value, str) or not 0 < len(value.strip()) <= MAX_TEXT_LENGTH:
        raise ValueError(f'must be text in "quotes", of 1 to {MAX_TEXT_LENGTH} characters')
    if kind.name == "alarm_inactivation" and value not in INACTIVATION_STATES:
        raise ValueError(f"cannot be {value!r}; {choices(value, INACTIVATION_STATES)}")
    return value.strip()


def _fact_table(set_name: str, table: dict[str, Any]) -> dict[str, FactValue]:
    allowed = [n for n, kind in FACT_TYPES.items() if kind.set == set_name and n not in _NOT_STATED]
    facts = {}
    for name, value in table.items():
        if name not in allowed:
            raise ValueError(f'unknown key "{name}"; {choices(name, allowed)}')
        try:
            facts[name] = _fact_value(FACT_TYPES[name], value)
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
    return facts


def _set(name: str) -> AfterValidator:
    return AfterValidator(partial(_fact_table, name))


Bounds = Annotated[Range, BeforeValidator(_range)]


class FactTables(Table):
    identification: Annotated[dict[str, Any], _set("identification")] = {}
    settings: Annotated[dict[str, Any], _set("settings")] = {}
    configuration: Annotated[dict[str, Any], _set("configuration")] = {}
    specification: Annotated[dict[str, Any], _set("specification")] = {}
    service: Annotated[dict[str, Any], _set("service")] = {}

    def facts(self, origin: Origin) -> dict[FactKey, Fact]:
        return {
            (name, None): Fact(name, value, origin)
            for set_name in SETS
            for name, value in getattr(self, set_name).items()
        }
