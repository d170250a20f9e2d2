"""The three layouts of INVOS lines, two of which Nonin also sends.

The fields are from the INVOS 7100 and SenSmart X-100M manuals. The column order is Nonin's, and is
inferred for an INVOS serial port. Nothing has a checksum, so every column is held to its form.
"""

import re
from dataclasses import dataclass
from datetime import datetime

from gateway.protocols._base import device_clock
from gateway.protocols.nirs._channels import CHANNELS

_VERSION = r"(?:\d{1,3}\.){1,4}\d{1,4}/\d{1,3}/\d{1,3}"
_CLOCK = r"(\d\d)/(\d\d)/(\d\d) +(\d\d)[:/](\d\d)[:/](\d\d)"
# A time may have slashes, so a cut line's date and the next line's date can look like a clock.
ROW_START = re.compile(rf"(?:{_VERSION} +)?{_CLOCK}(?! +\d\d[:/])", re.ASCII)

_FORMS = {
    "label": r"[A-Z0]|S[1-4]",
    "rso2": r"\d{1,3}",
    "event": r"\d{1,3}",
    "status": r"\d{1,2}",
    "baseline": r"\d{1,3}",
    "auc": r"\d{1,5}",
    "high": r"\d{1,3}",
    "low": r"\d{1,3}",
    "zero": r"0|0\.0+",
}


@dataclass(frozen=True, slots=True)
class Row:
    version: str | None
    clock: datetime | None
    channels: list[dict[str, str]]  # the columns of each, by name


class Layout:
    def __init__(self, columns: str, has_version: bool, has_sensor_ids: bool) -> None:
        self.columns = columns.split()
        self.has_version = has_version
        self.has_sensor_ids = has_sensor_ids
        self.tokens = has_version + 2 + len(CHANNELS) * (len(self.columns) + has_sensor_ids)
        self._pattern = re.compile(
            (f"({_VERSION}) " if has_version else "()")
            + _CLOCK
            + "".join(f" ({_FORMS[name]})" for name in self.columns) * len(CHANNELS)
            + " [!-~]{1,20}" * len(CHANNELS) * has_sensor_ids,
            re.ASCII,
        )

    def read(self, tokens: list[str]) -> Row:
        """Raises ValueError."""
        if not (match := self._pattern.fullmatch(" ".join(tokens))):
            raise ValueError(tokens)
        version, month, day, year, hour, minute, second, *cells = match.groups()
        width = len(self.columns)
        return Row(
            version or None,
            device_clock(*map(int, (year, month, day, hour, minute, second))),
            [
                dict(zip(self.columns, cells[at : at + width], strict=True))
                for at in range(0, len(cells), width)
            ],
        )

    def write(self, row: Row) -> list[str]:
        """A column that a channel lacks is 0."""
        return [
            *[str(row.version)] * self.has_version,
            *f"{row.clock:%m/%d/%y %H:%M:%S}".split(),
            *(cells.get(name, "0") for cells in row.channels for name in self.columns),
            *(cells.get("sensor_id", "0") for cells in row.channels if self.has_sensor_ids),
        ]


PC_LINK_1 = Layout(
    "label rso2 event status baseline auc high low zero zero zero",
    has_version=True,
    has_sensor_ids=True,
)
PC_LINK_2 = Layout("rso2 event status zero zero zero zero", has_version=False, has_sensor_ids=True)
EXPORT = Layout("rso2 event status zero", has_version=True, has_sensor_ids=False)

LAYOUTS = {layout.tokens: layout for layout in (PC_LINK_1, PC_LINK_2, EXPORT)}
