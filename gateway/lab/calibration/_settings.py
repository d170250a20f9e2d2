"""The settings file. What it leaves out stays blank, or is as in the example of Annex C."""

from contextlib import suppress
from datetime import date, datetime
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gateway.config._checking import FORMAT_VERSION, Table, Version, checked
from gateway.config._fact_tables import Bounds
from gateway.config._text import read_toml
from gateway.lab._inputs import identify
from gateway.lab.calibration._quantities import QUANTITIES, SPO2, Quantity
from gateway.lab.report._parts import Input

_MAX_TEXT_LENGTH = 1000


def _blank_if_empty(value: object) -> object:
    return value.strip() or None if isinstance(value, str) else value


def _day(value: object) -> date | None:
    if value == "":
        return None
    day = value.date() if isinstance(value, datetime) else value
    if isinstance(value, str):
        with suppress(ValueError):
            day = date.fromisoformat(value.strip())
    if not isinstance(day, date) or not 1970 <= day.year <= 9000:
        raise ValueError("must be a date, year first, like 2027-03-31")
    return day


def _tolerances(value: Any) -> Any:
    if isinstance(value, list | dict):
        return [value] if isinstance(value, dict) else value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("must be a number without quotes, or like { percent = 1, absolute = 1 }")
    return [{"absolute": value}]


Words = Annotated[
    Annotated[str, Field(max_length=_MAX_TEXT_LENGTH)] | None, BeforeValidator(_blank_if_empty)
]
Day = Annotated[date | None, BeforeValidator(_day)]
Amount = Annotated[float, Field(ge=0, le=100)]


class Tolerance(Table):
    """The simulator's maximum permissible error."""

    range: Bounds | None = None
    absolute: Amount = 0
    percent: Amount = 0  # of the set value
    combine: Literal["sum", "larger"] = "sum"

    @model_validator(mode="after")
    def _is_stated(self) -> Self:
        if max(self.absolute, self.percent) < 0.001:
            raise ValueError("needs absolute or percent, of at least 0.001")
        return self

    def covers(self, set_value: float) -> bool:
        return self.range is None or self.range[0] <= set_value <= self.range[1]

    def at(self, set_value: float) -> float:
        parts = (self.absolute, self.percent * set_value / 100)
        return sum(parts) if self.combine == "sum" else max(parts)


class QuantityTable(Table):
    tolerance: Annotated[list[Tolerance], BeforeValidator(_tolerances), Field(min_length=1)] = (
        Field(default_factory=lambda: [Tolerance(absolute=1)])  # table C.1
    )
    resolution: Annotated[float, Field(gt=0, le=10)] = 1  # C.1.4
    simulator_range: Bounds | None = None
    observed_range: Bounds | None = None  # 7.2.2.3, 7.2.5
    points: Annotated[list[Annotated[float, Field(ge=1, le=400)]], Field(max_length=50)] | None = (
        None
    )

    @property
    def tolerance_is_given(self) -> bool:
        return "tolerance" in self.model_fields_set


class Spo2Table(QuantityTable):
    placement: Amount = 1  # C.2.3.4
    points: Annotated[list[Annotated[float, Field(ge=1, le=100)]], Field(max_length=50)] | None = (
        None
    )


class CertificateTable(Table):
    number: Words = None
    date: Day = None
    due: Day = None
    interval_months: Annotated[int, Field(ge=1, le=120)] | None = None
    place: Words = None
    calibrated_by: Words = None
    checked_by: Words = None
    approved_by: Words = None

    @model_validator(mode="after")
    def _dates_agree(self) -> Self:
        if self.due and self.interval_months:
            raise ValueError("give due or interval_months, not both")
        if self.due and self.date and self.due <= self.date:
            raise ValueError(f"due, {self.due}, must be after date, {self.date}")
        return self


class PartyTable(Table):
    name: Words = None
    address: Words = None


class LaboratoryTable(PartyTable):
    authorisation: Words = None


class InstrumentTable(Table):
    name: Words = None
    manufacturer: Words = None
    model: Words = None
    serial: Words = None


class DeviceTable(InstrumentTable):
    probe: Words = None
    in_order: bool | None = None  # 7.2.1
    remarks: Words = None


class SimulatorTable(InstrumentTable):
    r_curve: Words = None
    traceable_to: Words = None
    certificate: Words = None
    valid_until: Day = None


class ConditionsTable(Table):
    temperature_c: Annotated[float, Field(ge=-50, le=100)] | None = None
    humidity_percent: Amount | None = None
    supply_v: Annotated[float, Field(gt=0, le=1000)] | None = None
    supply_hz: Annotated[float, Field(gt=0, le=1000)] | None = None
    other: Words = None


class Settings(Table):
    version: Version = FORMAT_VERSION
    certificate: CertificateTable = CertificateTable()
    laboratory: LaboratoryTable = LaboratoryTable()
    customer: PartyTable = PartyTable()
    device: DeviceTable = DeviceTable()
    conditions: ConditionsTable = ConditionsTable()
    simulator: SimulatorTable = SimulatorTable()
    spo2: Spo2Table = Spo2Table()
    pulse_rate: QuantityTable = QuantityTable()

    def of(self, quantity: Quantity) -> QuantityTable:
        return self.spo2 if quantity is SPO2 else self.pulse_rate

    def plan(self) -> list[tuple[Quantity, float]]:
        """The points of a guided run, or of a blank table."""
        return [
            (quantity, float(each))
            for quantity in QUANTITIES
            for given in [self.of(quantity).points]
            for each in dict.fromkeys(quantity.sets if given is None else given)
        ]


def read_settings(path: Path | None) -> tuple[Settings, list[Input]]:
    """With the file's identity, since it shapes the result as much as the table does."""
    if path is None:
        return Settings(), []
    return checked(Settings, read_toml(path), path), [identify(str(path), path.read_bytes())]


def blank_settings() -> bytes:
    return files(__package__).joinpath("settings.toml").read_bytes()
