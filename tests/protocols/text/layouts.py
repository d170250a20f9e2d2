"""Profiles written in a test, and their reports in a form that is easy to compare."""

import re
import tomllib

from gateway.config._checking import checked
from gateway.config._profiles import Profile
from gateway.model._reports import Discarded, Frame, Samples
from tests.support import wire
from tests.support.needs import ROOT

OXIMETER = '{ position = 1, metric = "spo2" }, { position = 2, metric = "pulse_rate" }'


def profile(kind, columns, keys="", top="period = 1"):
    text = f'description = "x"\nprotocol = "text"\n{top}\n[text]\nformat = "{kind}"\n{keys}\n'
    return checked(Profile, tomllib.loads(f"{text}column = [{columns}]"), "ours.toml")


def read(described, data, size=None):
    described = wire.PROFILES.get(described) if isinstance(described, str) else described
    data, decoder = data.encode() if isinstance(data, str) else data, described.decoder({})
    size = size or len(data)
    reports = [r for at in range(0, len(data), size) for r in decoder.feed(data[at : at + size])]
    return reports + decoder.flush()


def frames(reports):
    return [report for report in reports if isinstance(report, Frame)]


def rows(reports):
    return [tuple(value.number for value in frame.values) for frame in frames(reports)]


def traces(reports):
    found = {}
    for report in reports:
        if isinstance(report, Samples):
            found.setdefault(report.trace, []).extend(report.counts)
    return found


def samples(reports):
    return list(traces(reports).values())


def advice(reports):
    return "; ".join(report.advice for report in reports if isinstance(report, Discarded))


def blocks_of(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (ROOT / "docs" / page).read_text())


def file_name(block):
    return block.partition("\n")[0].removeprefix("# ")
