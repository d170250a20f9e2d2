"""Nellcor ASCII real-time output: a data line every 2 s, under recurring headings. No checksum."""

import re

from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import Module
from gateway.model._reports import Age, Discarded, Facts, Frame, Report, Value
from gateway.protocols._base import Protocol, Scene, device_clock
from gateway.protocols._lines import LineDecoder
from gateway.protocols.oximeters._nellcor_arrival import Arrival

_CODES = {
    "SD": ("sensor_disconnected",),
    "SO": ("sensor_off",),
    "PS": ("pulse_search",),
    "MO": ("motion",),
    "LP": ("loss_of_pulse",),
    "LM": ("loss_of_pulse", "motion"),
    "SH": ("spo2_high",),
    "SL": ("spo2_low",),
    "PH": ("pulse_rate_high",),
    "PL": ("pulse_rate_low",),
    "LB": ("battery_low",),
    "AO": (),
    "AS": (),
}
# English whatever the locale, so not strptime.
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATA_LINE_WIDTH = 61  # an N-560 pads every data line to this
_COLUMN_ENDS = (24, 32, 40)  # and ends its three numbers here
_LINES_PER_HEADING = 22

_TIME = r"(\d\d)-([A-Za-z]{3})-(\d\d)\s+(\d\d):(\d\d):(\d\d)"
_NUMBER = r"\s+(\d{1,3}|-{3})"
_DATA = re.compile(
    rf"{_TIME}{_NUMBER}(\*?){_NUMBER}(\*?){_NUMBER}((?:\s+[A-Z][A-Z0-9]{{1,3}})*)[\s\0]*", re.ASCII
)
_HEADER = re.compile(
    r"(?P<model>[A-Z][\w-]*)\s+VERSION\s+(?P<version>[\w.]+)\s+CRC:\s*\w+"
    r"\s+SpO2\s+Limit:\s*(?P<spo2_limit_low>\d{1,3})-\s*(?P<spo2_limit_high>\d{1,3})\s*%"
    r"\s+PR\s+Limit:\s*(?P<pulse_rate_limit_low>\d{1,3})-\s*(?P<pulse_rate_limit_high>\d{1,3})"
    r"\s*BPM",
    re.ASCII | re.IGNORECASE,
)
_MODE = re.compile(r"\b(ADULT|NEO)\s+(\d{1,3}|OFF)\s*SAT-S", re.ASCII)
_RESPONSE = re.compile(r"RESP MODE:\s*(NORMAL|FAST)")
_COLUMNS = re.compile(r"TIME\s+%SpO2", re.IGNORECASE)


def _number(text: str) -> int | None:
    return None if text == "---" else int(text)


def _starts_history(line: str) -> bool:
    """A trend heading has TREND where a live one has `CRC:`. One damaged byte changes neither."""
    live = "CRC" in line or line.count(":") == 3
    return "TREND" in line or ("VERSION" in line and line.count("Limit:") == 2 and not live)


def _header_facts(header: re.Match[str]) -> Facts:
    limits = header.groupdict()
    facts: dict[FactKey, FactValue] = {
        ("model", None): limits.pop("model"),
        ("software_version", None): limits.pop("version"),
    }
    return Facts(facts | {(name, None): int(text) for name, text in limits.items()})


def _mode_facts(mode: re.Match[str]) -> Facts:
    facts: dict[FactKey, FactValue] = {
        ("patient_category", None): "adult" if mode[1] == "ADULT" else "neonate",
        ("sat_seconds", None): mode[2].lower(),
    }
    if response := _RESPONSE.search(mode.string):
        facts["averaging_time", None] = f"{response[1].lower()} response mode"
    return Facts(facts)


class NellcorDecoder(LineDecoder):
    record_start = re.compile(_TIME, re.ASCII)

    def __init__(self) -> None:
        super().__init__()
        # Survives flush(): a dump that outlasts a broken link is still history.
        self._in_history = False
        self._fixed_columns = False
        self._arrival = Arrival()

    def start(self) -> list[Report]:
        self._arrival.connected()
        return []

    def feed(self, data: bytes) -> list[Report]:
        return self._noting_damage(super().feed(data))

    def pause(self) -> list[Report]:
        if self._line.strip(b"\0 "):
            self._arrival.damaged_line()
        return self._arrival.silence()

    def flush(self) -> list[Report]:
        return self._noting_damage(super().flush()) + self._arrival.gap()

    def is_whole(self, line: str) -> bool:
        return len(line) >= _DATA_LINE_WIDTH or not self.record_start.match(line)

    def parse(self, line: str) -> list[Report]:
        if data := _DATA.fullmatch(line):
            if self._in_history:
                return [self._frame(data)]
            self._check_columns(data)
            return self._arrival.line(self._frame(data))
        if _starts_history(line):
            self._in_history = True
            return self._arrival.heading(after_dump=True)
        if header := _HEADER.search(line):
            self._in_history = False
            return [*self._arrival.heading(after_dump=False), _header_facts(header)]
        if "output complete" in line.lower():
            self._in_history = False
            return self._arrival.heading(after_dump=True)
        if mode := _MODE.search(line):
            return [] if self._in_history else [_mode_facts(mode)]
        if not _COLUMNS.search(line):
            raise ValueError(line)
        return []

    def _noting_damage(self, reports: list[Report]) -> list[Report]:
        if any(isinstance(report, Discarded) for report in reports):
            self._arrival.damaged_line()
        return reports

    def _check_columns(self, data: re.Match[str]) -> None:
        """With no checksum, shifted columns are what shows that 97 has lost a digit and is not 9.

        Other models print other layouts, so this holds only once the N-560's has been seen.
        """
        line = data.string
        aligned = (data.end(7), data.end(9), data.end(11)) == _COLUMN_ENDS
        if aligned and len(line) >= _DATA_LINE_WIDTH:
            self._fixed_columns = True
        # A short line without padding is let through: editors strip it from captures.
        elif self._fixed_columns and (not aligned or line.endswith(" ")):
            raise ValueError(line)

    def _frame(self, data: re.Match[str]) -> Frame:
        day, month, year, *clock, spo2, spo2_mark, rate, rate_mark, amplitude, rest = data.groups()
        codes = rest.split()
        silence = "alarm_off" if "AO" in codes else "audio_paused" if "AS" in codes else "enabled"
        month_number = _MONTHS.index(month.upper()) + 1 if month.upper() in _MONTHS else 0
        return Frame(
            Module.OXIMETER,
            (
                # During pulse search the monitor prints 0 for "missing".
                Value("spo2", _number(spo2) or None, beyond_limit=bool(spo2_mark)),
                Value("pulse_rate", _number(rate) or None, beyond_limit=bool(rate_mark)),
                Value("pulse_amplitude", _number(amplitude)),
            ),
            frozenset((name, None) for code in codes for name in _CODES.get(code, ())),
            {("alarm_inactivation", None): silence},
            device_clock(int(year), month_number, int(day), *map(int, clock)),
            unmapped=tuple(code for code in codes if code not in _CODES),
            age=Age.STORED if self._in_history else Age.LIVE,
        )


class NellcorEncoder:
    _HEADINGS = (
        "N-560    VERSION 1.56.00    CRC:XXXX  SpO2 Limit: 90-100%    PR Limit: 50-140BPM\r\n"
        f"{'ADULT':>34}{'0SAT-S':>18} \r\n"
        f"TIME{'%SpO2':>22}   BPM     PA     Status\r\n"
    )

    def __init__(self) -> None:
        self._lines = 0

    def __call__(self, scene: Scene) -> bytes:
        headings = "" if self._lines % _LINES_PER_HEADING else self._HEADINGS
        self._lines += 1
        codes = [code for code, names in _CODES.items() if len(names) == 1 and scene.has(names[0])]
        clock = scene.clock
        line = (
            f"{clock:%d}-{_MONTHS[clock.month - 1].title()}-{clock:%y %H:%M:%S}"
            f"   {scene.number('spo2', '3.0f', '---')}{'*' if {'SL', 'SH'} & {*codes} else ' '}"
            f"    {scene.number('pulse_rate', '3.0f', '---')}"
            f"{'*' if {'PL', 'PH'} & {*codes} else ' '}"
            f"    {scene.number('pulse_amplitude', '3.0f', '---')}    {' '.join(codes)}"
        )
        return f"{headings}{line:{_DATA_LINE_WIDTH}}\r\n".encode()


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    NellcorDecoder,
    NellcorEncoder,
    gives=(
        *("spo2", "pulse_rate", "pulse_amplitude", "signal_inadequate"),
        *("model", "software_version", "alarm_inactivation", "technical_alarms"),
        *("spo2_limit_low", "spo2_limit_high", "pulse_rate_limit_low", "pulse_rate_limit_high"),
        *("patient_category", "sat_seconds", "averaging_time"),
    ),
    text=True,
)
