"""The two quantities, and what JJF 72 lays down for each."""

import re
from dataclasses import dataclass
from functools import lru_cache

from gateway.lab.report._words import Phrase
from gateway.model._metrics import Range
from gateway.tables._units import split_heading


@dataclass(frozen=True, eq=False)
class Quantity:
    name: str  # in a table, in JSON and as a metric
    title: Phrase
    unit: Phrase
    spellings: str  # a regular expression, for lower case without spaces
    unit_spellings: tuple[str, ...]
    possible: Range
    least_range: Range  # 5.1, 5.4
    readings: int  # at each point
    sets: tuple[float, ...]
    clause: str

    def amount(self, number: float | str) -> Phrase:
        text = number if isinstance(number, str) else f"{number:g}"
        return _AMOUNT.format(number=text, unit=self.unit)

    def span(self, bounds: Range) -> Phrase:
        return _SPAN.format(low=bounds[0], high=bounds[1], unit=self.unit)


_AMOUNT = Phrase("{number} {unit}", "{number} {unit}")
_SPAN = Phrase("{low:g} to {high:g} {unit}", "（{low:g}～{high:g}）{unit}")

SPO2 = Quantity(
    name="spo2",
    title=Phrase("SpO2", "脉搏血氧饱和度"),
    unit=Phrase("%", "%"),
    spellings=r"%?sp[o0]2|(blood|pulse)?(oxygen|o2)?sat(uration)?|(脉搏)?血?氧(饱和度)?",
    unit_spellings=("%", "percent"),
    possible=(1, 100),
    least_range=(70, 100),
    readings=6,
    sets=(100, 95, 90, 80, 70),
    clause="7.2.3",
)
PULSE_RATE = Quantity(
    name="pulse_rate",
    title=Phrase("Pulse rate", "脉搏频率"),
    unit=Phrase("/min", "次/min"),
    spellings=r"pulse?(rate|frequency)?|heartrate|[ph]r(bpm)?|bpm|脉搏频?率?|脉率|心率",
    unit_spellings=("/min", "1/min", "bpm", "beats/min", "min-1", "次/min", "次/分", "次/分钟"),
    possible=(1, 400),
    least_range=(30, 200),
    readings=3,
    sets=(30, 70, 115, 160, 200),  # the standard leaves the five points to the laboratory
    clause="7.2.6",
)
QUANTITIES = (SPO2, PULSE_RATE)

# Where the simulator's other output stays meanwhile.
HELD = {SPO2: (PULSE_RATE, 75), PULSE_RATE: (SPO2, 95)}

REFERENCE_REPEATABILITY = 2.0  # 5.3, in % SpO2


def reference_error(quantity: Quantity, set_value: float) -> float:
    """5.2 and 5.5, which are for information only."""
    return 4.0 if quantity is SPO2 else max(2.0, 3 * set_value / 100)


@lru_cache(maxsize=256)
def named(text: str) -> Quantity | None:
    words = split_heading(text[:80])[0].replace("_", "")
    return next((each for each in QUANTITIES if re.fullmatch(each.spellings, words)), None)
