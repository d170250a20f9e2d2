"""Several readings in one cell, like "95 96 94" or "95, 96, 94"."""

import re
import unicodedata

from gateway.tables._layout import Unreadable, quoted

_SPACE_BEFORE_UNIT = re.compile(r"(?<=\d) (?=%|bpm|/min|次/)", re.IGNORECASE)
_BETWEEN = re.compile(r"[;|、\s]+|,(?!\d)|(?<!\d),|/(?![a-z分])", re.IGNORECASE)
_TWO_OR_ONE = re.compile(r"\d+,[1-9]\d+\D*")


def split_readings(text: str, decimal: str | None) -> list[str]:
    """Raises Unreadable where a comma could be either."""
    plain = unicodedata.normalize("NFKC", text.replace("，", ";")).strip("[]()")
    plain = _SPACE_BEFORE_UNIT.sub("", re.sub(r"(?i)n/a", "NA", plain))
    pieces = [each for each in _BETWEEN.split(plain) if each]
    readings: list[str] = []
    for piece in pieces:
        if piece.count(",") > 1 or decimal == "." or "." in piece:
            readings += piece.split(",")
        elif not decimal and _TWO_OR_ONE.fullmatch(piece):
            raise Unreadable(
                f"{quoted(piece)} could be one reading or two; give --decimal comma for one,"
                " or --decimal point for two"
            )
        else:
            readings.append(piece)
    return readings
