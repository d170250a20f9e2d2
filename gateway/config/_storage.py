"""The [storage] table. With no keys nothing is pruned: an upgrade must not delete anything."""

import re
from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from gateway.config._checking import Table

_QUANTITY = re.compile(r"(\d{1,12}(?:\.\d{1,12})?)\s*([A-Za-z]+)", re.ASCII)
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}  # no "m", which could be meant as months
_BYTES = {
    f"{prefix}{binary}b": base**power
    for power, prefix in enumerate("mgt", 2)
    for binary, base in (("", 1000), ("i", 1024))
}
_MAX_AGE_S = 36500 * 86400
_MIN_BYTES, _MAX_BYTES = 10**6, 10**15


def _quantity(text: object, units: dict[str, int]) -> float:
    """0 for what cannot be read."""
    match = _QUANTITY.fullmatch(text.strip()) if isinstance(text, str) else None
    return float(match[1]) * units.get(match[2].lower(), 0) if match else 0


def _age_s(text: object) -> float | None:
    if text == "forever":
        return None
    if not 1 <= (seconds := _quantity(text, _SECONDS)) <= _MAX_AGE_S:
        raise ValueError(
            f'{text!r} is not an age; write one from "1s" to "36500d", like "30d" or "12h", '
            'or "forever"'
        )
    return seconds


def _bytes(text: object) -> int:
    if not _MIN_BYTES <= (size := _quantity(text, _BYTES)) <= _MAX_BYTES:
        raise ValueError(f'{text!r} is not a size; write one from "1MB" to "1000TB", like "20GB"')
    return int(size)


Age = Annotated[float | None, BeforeValidator(_age_s)]
Size = Annotated[int | None, BeforeValidator(_bytes)]


class StorageTable(Table):
    keep: Age = None
    keep_waveforms: Age = None
    keep_audit: Age = None
    max_size: Size = None
    min_free: Size = None
    raw_bytes: bool = True

    @model_validator(mode="after")
    def _waveforms_go_first(self) -> Self:
        if self.keep and self.keep_waveforms and self.keep_waveforms > self.keep:
            raise ValueError("keep_waveforms must not be longer than keep")
        return self
