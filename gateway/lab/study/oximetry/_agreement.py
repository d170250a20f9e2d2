"""How well paired readings agree. Every difference is test minus reference.

A figure that the pairs are too few for is NaN.
"""

import math
from dataclasses import dataclass

import numpy as np

from gateway.lab._sheet import Mask
from gateway.lab.study._cells import Codes
from gateway.lab.study.oximetry._intervals import Interval, around, root_mean_square_interval
from gateway.tables._table import Numbers

LIMIT_SDS = 1.96


@dataclass(frozen=True, slots=True)
class Pairs:
    subject: Codes  # a number from 0 for each
    reference: Numbers
    test: Numbers

    def __len__(self) -> int:
        return len(self.subject)

    def __getitem__(self, which: Mask) -> "Pairs":
        return Pairs(self.subject[which], self.reference[which], self.test[which])

    @property
    def differences(self) -> Numbers:
        return self.test - self.reference

    @property
    def arms(self) -> float:
        """YY 9706.261 formula 1."""
        return math.sqrt(_ratio(float(np.sum(self.differences**2)), len(self)))


@dataclass(frozen=True, slots=True)
class Subjects:
    """An entry for each subject who has pairs."""

    codes: Codes
    pairs: Numbers
    bias: Numbers
    squares: Numbers  # the sum of the squared differences

    @classmethod
    def of(cls, pairs: Pairs) -> "Subjects":
        counts = np.bincount(pairs.subject).astype(np.float64)
        codes = np.flatnonzero(counts)
        sums, squares = (
            np.bincount(pairs.subject, pairs.differences**power)[codes].astype(np.float64)
            for power in (1, 2)
        )
        return cls(codes, counts[codes], sums / counts[codes], squares)

    @property
    def arms(self) -> Numbers:
        return np.sqrt(self.squares / self.pairs)


@dataclass(frozen=True, slots=True)
class Regression:
    """Of the test on the reference, by least squares."""

    slope: float
    intercept: float
    residual_sd: float  # the precision Sres of formula CC.4

    @classmethod
    def of(cls, pairs: Pairs) -> "Regression":
        if len(pairs) < 2 or np.ptp(pairs.reference) == 0:
            return cls(math.nan, math.nan, math.nan)
        x, y = (each - each.mean() for each in (pairs.reference, pairs.test))
        slope = _ratio(float(np.sum(x * y)), float(np.sum(x * x)))
        intercept = float(pairs.test.mean() - slope * pairs.reference.mean())
        residual_squares = float(np.sum((y - slope * x) ** 2))
        return cls(slope, intercept, math.sqrt(_ratio(residual_squares, len(pairs) - 2)))

    def local_bias(self, reference: float) -> float:
        """Formula CC.1."""
        return self.intercept + (self.slope - 1) * reference


@dataclass(frozen=True, slots=True)
class Spread:
    """The variance of one difference where the true value varies (Bland and Altman 2007)."""

    ms_between: float
    ms_within: float
    divisor: float
    sd: float
    bias_error: float  # standard errors
    sd_error: float

    @classmethod
    def of(cls, subjects: Subjects, bias: float, plain_sd: float) -> "Spread":
        people, count = len(subjects.codes), float(subjects.pairs.sum())
        if people < 2:
            return cls(math.nan, plain_sd**2, math.nan, plain_sd, math.nan, math.nan)
        between_squares = float(np.sum(subjects.pairs * (subjects.bias - bias) ** 2))
        within_squares = max(0.0, plain_sd**2 * (count - 1) - between_squares)
        # With one pair a subject there is nothing within, and all this is the plain SD.
        repeats = max(1.0, count - people)
        ms_between, ms_within = between_squares / (people - 1), within_squares / repeats
        clustering = float(np.sum(subjects.pairs**2)) / count
        divisor = (count - clustering) / (people - 1)
        between = max(0.0, (ms_between - ms_within) / divisor)
        sd = math.sqrt(between + ms_within)
        # A mean square has the variance 2 MS^2 / df; the delta method carries that to the SD.
        variance_error = math.sqrt(
            2 * (ms_between / divisor) ** 2 / (people - 1)
            + 2 * (ms_within * (1 - 1 / divisor)) ** 2 / repeats
        )
        bias_error = math.sqrt((between * clustering + ms_within) / count)
        sd_error = variance_error / (2 * sd) if sd else 0.0
        return cls(ms_between, ms_within, divisor, sd, bias_error, sd_error)


@dataclass(frozen=True, slots=True)
class Agreement:
    subjects: int
    pairs: int
    bias: float
    sd: float
    arms: float
    arms_interval: Interval
    regression: Regression
    spread: Spread

    @classmethod
    def of(cls, pairs: Pairs) -> "Agreement":
        subjects, differences = Subjects.of(pairs), pairs.differences
        bias = _ratio(float(differences.sum()), len(pairs))
        sd = math.sqrt(_ratio(float(np.sum((differences - bias) ** 2)), len(pairs) - 1))
        return cls(
            subjects=len(subjects.codes),
            pairs=len(pairs),
            bias=bias,
            sd=sd,
            arms=pairs.arms,
            arms_interval=root_mean_square_interval(subjects.squares, subjects.pairs),
            regression=Regression.of(pairs),
            spread=Spread.of(subjects, bias, sd),
        )

    @property
    def limits(self) -> Interval:
        return self.bias - LIMIT_SDS * self.spread.sd, self.bias + LIMIT_SDS * self.spread.sd

    @property
    def bias_interval(self) -> Interval:
        return around(self.bias, self.spread.bias_error, self.subjects - 1)

    @property
    def limit_intervals(self) -> list[Interval]:
        error = math.hypot(self.spread.bias_error, LIMIT_SDS * self.spread.sd_error)
        return [around(each, error, self.subjects - 1) for each in self.limits]

    def as_json(self) -> dict[str, object]:
        return {
            "subjects": self.subjects,
            "pairs": self.pairs,
            "bias": self.bias,
            "sd": self.sd,
            "arms": self.arms,
            "precision": self.regression.residual_sd,
            "limits": self.limits,
            "arms_interval": self.arms_interval,
        }


def _ratio(above: float, below: float) -> float:
    return above / below if below > 0 else math.nan
