"""The pipe-and-hat encoding of HL7 v2."""

from functools import lru_cache

from gateway.mappers._codes import Code
from gateway.model._events import Limits
from gateway.model._patients import Patient
from gateway.model._time import iso_time

MLLP_START, MLLP_END = b"\x0b", b"\x1c\r"

# Control characters would end a segment or an MLLP frame; the last three end a line in Unicode.
_ESCAPES = {
    point: f"\\X{chr(point).encode().hex().upper()}\\"
    for point in (*range(0x20), 0x7F, 0x85, 0x2028, 0x2029)
} | str.maketrans({"|": "\\F\\", "^": "\\S\\", "&": "\\T\\", "~": "\\R\\", "\\": "\\E\\"})
_TIME_PUNCTUATION = str.maketrans("", "", "-:T")


def escape(text: str | None) -> str:
    return text.translate(_ESCAPES) if text else ""


def designator(text: str | None, separator: str = "^") -> str:
    """An HD as the site wrote it: a name, or a name, a universal id and the id's type."""
    parts = (text or "").split(separator)
    return separator.join(map(escape, parts)) if len(parts) == 3 else escape(text)


def segment(name: str, fields: dict[int, str]) -> str:
    """From encoded fields by their number."""
    texts = (fields.get(number, "") for number in range(1, max(fields) + 1))
    return "|".join((name, *texts)).rstrip("|")


def coded(code: Code) -> str:
    return f"{escape(code.code)}^{escape(code.text)}^{escape(code.system.hl7)}"


def compact_time(iso: str) -> str:
    """An ISO 8601 date or time as a DT or DTM. Not for times west of UTC."""
    return iso.translate(_TIME_PUNCTUATION)


@lru_cache(maxsize=256)
def _compact_second(second: int) -> str:
    return compact_time(iso_time(second * 1000)).partition(".")[0]


def timestamp(wall_ms: int) -> str:
    return f"{_compact_second(wall_ms // 1000)}.{wall_ms % 1000:03d}+0000"


def number(value: float) -> str:
    """NM has no exponent."""
    return f"{value:.6f}".rstrip("0").rstrip(".")


@lru_cache(maxsize=1024)
def reference_range(limits: Limits | None) -> str:
    low, high = limits or (None, None)
    if low is None:
        return "" if high is None else f"<{number(high)}"
    return f">{number(low)}" if high is None else f"{number(low)}-{number(high)}"


@lru_cache(maxsize=4096)
def patient_segments(patient: Patient | None, bed: str | None) -> str:
    """PID and PV1. With no patient PID-3 is the explicit null, since it may not be empty."""
    identifier, name = '""', "^^^^^^U"
    if patient:
        authority = designator(patient.authority, "&")
        identifier = f"{escape(patient.id)}^^^{authority}^{escape(patient.type)}".rstrip("^")
        if patient.family or patient.given:
            name = f"{escape(patient.family)}^{escape(patient.given)}^^^^^L"
    location = "^".join(map(escape, (bed or "").split("^")))
    return f"PID|||{identifier}||{name}\r{segment('PV1', {2: 'U', 3: location})}"
