"""What the maker says of the study, and the cohort that G.3.1.1 and G.3.2.2 then ask for."""

import math
from dataclasses import dataclass
from typing import Literal

from gateway.lab.report._words import Phrase

YEAR_DAYS = 365


@dataclass(frozen=True, slots=True)
class Plan:
    population: str = "adult"
    invasive: bool = False
    ambulatory: bool = False
    special_population: str | None = None
    cuff_range_cm: tuple[float, float] | None = None  # of a device with one cuff
    cuffs: tuple[str, ...] = ()
    unit: str | None = None
    device: str | None = None
    selection: str | None = None
    korotkoff: str | None = None
    artery: str | None = None


@dataclass(frozen=True, slots=True)
class Stratum:
    """Subjects from `low` to just below `high`."""

    id: str
    words: Phrase
    trait: Literal["age_days", "weight_g"]
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Cohort:
    subjects: int
    pairs: int
    strata: tuple[tuple[Stratum, int], ...] = ()
    spread: bool = False  # of pressures and arms


@dataclass(frozen=True, slots=True)
class Population:
    words: Phrase
    ages_days: tuple[float, float]
    auscultatory: Cohort | None
    invasive: Cohort


INFANT_DAYS = 29
_CHILD_DAYS = 3 * YEAR_DAYS
_ADULT_DAYS = 13 * YEAR_DAYS  # "over 12", in completed years
_OVER_2000_G = math.nextafter(2000, math.inf)

_CHILDREN = Stratum(
    "children", Phrase("aged 3 to 12", "3 至 12 岁"), "age_days", _CHILD_DAYS, _ADULT_DAYS
)
_INFANTS = (
    Stratum(
        "under_1_year",
        Phrase("aged 29 days to under 1 year", "29 天至不满 1 岁"),
        "age_days",
        INFANT_DAYS,
        YEAR_DAYS,
    ),
    Stratum(
        "1_to_3_years",
        Phrase("aged 1 to under 3", "1 岁至不满 3 岁"),
        "age_days",
        YEAR_DAYS,
        _CHILD_DAYS,
    ),
)
_WEIGHTS = (
    Stratum("under_1000_g", Phrase("under 1,000 g", "体重低于 1000 g"), "weight_g", 0, 1000),
    Stratum(
        "1000_to_2000_g",
        Phrase("of 1,000 to 2,000 g", "体重 1000 g 至 2000 g"),
        "weight_g",
        1000,
        _OVER_2000_G,
    ),
    Stratum(
        "over_2000_g", Phrase("over 2,000 g", "体重高于 2000 g"), "weight_g", _OVER_2000_G, math.inf
    ),
)


def _each(count: int, *strata: Stratum) -> tuple[tuple[Stratum, int], ...]:
    return tuple((stratum, count) for stratum in strata)


POPULATIONS = {
    "adult": Population(
        Phrase("adults", "成人"),
        (_ADULT_DAYS, math.inf),
        Cohort(85, 255, spread=True),
        Cohort(15, 150, spread=True),
    ),
    "adult-child": Population(
        Phrase("adults and children", "成人和小儿"),
        (_CHILD_DAYS, math.inf),
        Cohort(85, 255, _each(12, _CHILDREN), spread=True),
        Cohort(20, 180, _each(6, _CHILDREN), spread=True),
    ),
    "infant": Population(
        Phrase("infants", "婴儿"),
        (INFANT_DAYS, _CHILD_DAYS),
        None,
        Cohort(15, 100, _each(6, *_INFANTS)),
    ),
    "neonate-infant": Population(
        Phrase("neonates and infants", "新生儿和婴儿"),
        (0, _CHILD_DAYS),
        None,
        Cohort(18, 150, _each(3, *_WEIGHTS, *_INFANTS)),
    ),
    "neonate": Population(
        Phrase("neonates", "新生儿"), (0, INFANT_DAYS), None, Cohort(15, 100, _each(3, *_WEIGHTS))
    ),
}
