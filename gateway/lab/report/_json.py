"""A report's figures for a program: always in English, and never rounded."""

from dataclasses import asdict

import orjson

from gateway import __version__
from gateway.lab.report._parts import Check, Report, Result
from gateway.lab.report._words import Phrase

FORMAT_VERSION = 1

_OPTIONS = orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_PASSTHROUGH_DATACLASS


def as_json(report: Report) -> bytes:
    """NaN, for what could not be computed, becomes null."""
    whole: dict[str, object] = {
        "report": report.kind,
        "version": FORMAT_VERSION,
        "software": f"vitalgate {__version__}",
        "inputs": [*map(asdict, report.inputs)],
        "passed": report.verdict.passed if report.verdict else None,
        "verdict": report.conclusion.text if report.conclusion else None,
        **report.figures,
    }
    if report.excluded is not None:
        whole["excluded"] = [{"row": each.row, "reason": each.reason} for each in report.excluded]
    whole["notes"] = list(report.notes)
    return orjson.dumps(whole, _plain, _OPTIONS)


def _plain(value: object) -> object:
    if isinstance(value, Phrase):
        return value.en
    if isinstance(value, Check):
        return value.as_json()
    if isinstance(value, Result):
        return value.value
    raise TypeError(type(value).__name__)
