"""Tables for the studies of an oximeter, and running a study on them."""

import csv
import json
import re

import numpy as np

from tests.lab.support import Page
from tests.support.needs import outside

# The symbols and names that a Chinese report keeps.
_KEPT = re.compile(r"--[\w-]+|[\w.-]+\.csv|specification\.\w+|[0-9a-f]{16,}|study \w+")
_SYMBOLS = {"SpO", "SaO", "Arms", "Sres", "Bland", "Altman", "COHb", "MetHb", "tHb", "ECG", "min"}
_SYMBOLS |= {"Vitalgate", "SHA", "device"}


def studier(vitalgate, folder, kind):
    def study(rows, *flags, as_json=True):
        """Rows are dictionaries, or else a file."""
        if isinstance(rows, list):
            with (folder / "table.csv").open("w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, dict.fromkeys(key for row in rows for key in row))
                writer.writeheader()
                writer.writerows(rows)
            rows = folder / "table.csv"
        return vitalgate("study", kind, rows, *flags, *["--json"] * as_json)

    return study


def sound_study(subjects=10, levels=20, low=71, high=97, error=1, **columns):
    """Every reading is wrong by `error`, up and down in turn."""
    return [
        {"subject": f"S{each}", "sao2": sao2, "spo2": sao2 + error * (-1) ** n, **columns}
        for each in range(subjects)
        for n, sao2 in enumerate(np.linspace(low, high, levels).round().tolist())
    ]


def results(run):
    return {each["id"]: each["result"] for each in run.json["checks"]}


def failures(run):
    return {name for name, result in results(run).items() if result == "fail"}


def real_table(name):
    return outside(f"data/studies/{name}")


def expected(test, rows):
    entries = json.loads(real_table("expected.json").read_text())
    (found,) = [each for each in entries if each["test"] == test and each["rows"].startswith(rows)]
    keys = {key: found[key] for key in ("subjects", "pairs", "bias", "sd", "arms")}
    return keys | dict(zip(("lower", "upper"), found["loa_varying"], strict=True))


def headline(run):
    keys = {key: run.json[key] for key in ("subjects", "pairs", "bias", "sd", "arms")}
    return keys | dict(zip(("lower", "upper"), run.json["limits"], strict=True))


def english_in(report):
    text = _KEPT.sub("", Page(report.read_text("utf-8")).text)
    return set(re.findall(r"[A-Za-z]{3,}", text)) - _SYMBOLS
