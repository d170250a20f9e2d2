"""The arithmetic of G.1.1 and G.1.2, and of table D.1. All pressures are in mmHg."""

import math
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from gateway.lab._limits import within
from gateway.tables._table import Numbers

MEAN_LIMIT, SD_LIMIT = 5, 8
BANDS = (5, 10, 15)

# Table G.1: the limit of the SD of subjects' means, for a mean difference of 0, 0.5, ... 5.
_SUBJECT_SD_LIMITS = (6.95, 6.93, 6.87, 6.78, 6.65, 6.47, 6.25, 5.97, 5.64, 5.24, 4.81)


@dataclass(frozen=True, slots=True)
class Differences:
    pairs: int
    range: tuple[float, float]  # of the mean of each pair
    mean: float
    sd: float
    within_5_10_15: tuple[float, ...]  # per cent


@dataclass(frozen=True, slots=True)
class Accuracy(Differences):
    method1: bool
    subject_mean: float
    subject_sd: float
    subject_sd_limit: float | None
    method2: bool


def subject_sd_limit(mean: float) -> float | None:
    if not within(mean, MEAN_LIMIT):
        return None
    means = np.linspace(0, MEAN_LIMIT, len(_SUBJECT_SD_LIMITS))
    return float(np.interp(abs(mean), means, _SUBJECT_SD_LIMITS))


def differences(tested: Numbers, reference: Numbers) -> Differences:
    difference, level = tested - reference, (tested + reference) / 2
    return Differences(
        len(difference),
        (float(level.min()), float(level.max())),
        float(difference.mean()),
        _sd(difference),
        tuple(100 * int(within(difference, band).sum()) / len(difference) for band in BANDS),
    )


def accuracy(tested: Numbers, reference: Numbers, subject: NDArray[np.intp]) -> Accuracy:
    plain = differences(tested, reference)
    means = np.bincount(subject, tested - reference) / np.bincount(subject)
    limit, subject_sd = subject_sd_limit(float(means.mean())), _sd(means)
    return Accuracy(
        **asdict(plain),
        method1=bool(within(plain.mean, MEAN_LIMIT) and within(plain.sd, SD_LIMIT)),
        subject_mean=float(means.mean()),
        subject_sd=subject_sd,
        subject_sd_limit=limit,
        method2=limit is not None and bool(within(subject_sd, limit)),
    )


def _sd(values: Numbers) -> float:
    return float(np.std(values, ddof=1)) if len(values) > 1 else math.nan
