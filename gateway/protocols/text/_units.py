"""The units that a column may be in: for each of ours, a factor by spelling."""

from gateway.model._metrics import MMHG_PER_KPA

_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "min": 60, "h": 3600}

UNITS: dict[str, dict[str, float]] = {
    "%": {"%": 1, "fraction": 100},
    "/min": {"/min": 1, "bpm": 1, "Hz": 60},
    "mm[Hg]": {
        "mmHg": 1,
        "mm[Hg]": 1,
        "kPa": MMHG_PER_KPA,
        "hPa": MMHG_PER_KPA / 10,
        "mbar": MMHG_PER_KPA / 10,
        "Pa": MMHG_PER_KPA / 1000,
    },
    "umol/L": {"umol/L": 1, "uM": 1, "mmol/L": 1e3, "mM": 1e3, "mol/L": 1e6},
    # Not mmol/L, which counts haemoglobin by the monomer in some countries and not in others.
    "g/dL": {"g/dL": 1, "g/L": 0.1},
    "s": _SECONDS,
    "h": {name: seconds / 3600 for name, seconds in _SECONDS.items()},
    "%.min": {"%.min": 1},
    "1": {"1": 1},
}


def plain_unit(text: str) -> str:
    return text.strip().replace("\u00b5", "u").replace("\u03bc", "u").lower()
