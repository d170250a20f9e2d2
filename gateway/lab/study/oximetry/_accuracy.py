"""An accuracy study's figures, for its report and for its JSON."""

import math
from dataclasses import asdict
from itertools import pairwise

import numpy as np

from gateway.lab._sheet import Mask
from gateway.lab.study.oximetry._agreement import Agreement, Pairs, Subjects
from gateway.lab.study.oximetry._intervals import Interval
from gateway.lab.study.oximetry._study import Part, Study
from gateway.tables._table import Numbers

Bands = dict[Interval, Agreement]


def in_bands(values: Numbers, edges: list[float]) -> dict[Interval, Mask]:
    """A band includes its lower edge, and the last its upper edge too."""
    band = np.searchsorted(edges[1:-1], values, side="right")
    return {span: band == index for index, span in enumerate(pairwise(edges))}


def band_edges(span: Interval, step: int) -> list[float]:
    low, high = map(float, span)
    inside = range(math.floor(low / step) + 1, math.ceil(high / step))
    return [low, *(float(each * step) for each in inside), high]


def by_band(pairs: Pairs, edges: list[float]) -> Bands:
    bands = in_bands(pairs.reference, edges)
    return {span: Agreement.of(pairs[rows]) for span, rows in bands.items()}


def mean_modulation(part: Part) -> float | None:
    return float(part.modulation.mean()) if len(part.modulation) else None


def accuracy_figures(study: Study, edges: list[float], bands_key: str) -> dict[str, object]:
    def of_part(part: Part) -> dict[str, object]:
        bands = by_band(part.pairs, edges)
        return part.agreement.as_json() | {
            "modulation": mean_modulation(part),
            bands_key: [{"range": span, **each.as_json()} for span, each in bands.items()],
        }

    whole = study.whole.agreement
    line, spread = whole.regression, asdict(whole.spread)
    return of_part(study.whole) | {
        "range": (edges[0], edges[-1]),
        "bias_interval": whole.bias_interval,
        "limit_intervals": whole.limit_intervals,
        "repeated": {key: spread[key] for key in ("ms_between", "ms_within", "divisor", "sd")},
        "regression": {"slope": line.slope, "intercept": line.intercept},
        "local_bias": [{"at": each, "bias": line.local_bias(each)} for each in edges],
        "conditions": {name.value: of_part(part) for name, part in study.conditions.items()},
        "groups": {
            name: [{"value": value, **each.as_json()} for value, each in groups.items()]
            for name, groups in study.groups.items()
        },
        "by_subject": _by_subject(study) if "subject" in study.sheet else [],
    }


def _by_subject(study: Study) -> list[dict[str, object]]:
    each = Subjects.of(study.pairs)
    columns = (column.tolist() for column in (each.codes, each.pairs, each.bias, each.arms))
    return [
        {"subject": study.subject_names[code], "pairs": int(pairs), "bias": bias, "arms": arms}
        for code, pairs, bias, arms in zip(*columns, strict=True)
    ]
