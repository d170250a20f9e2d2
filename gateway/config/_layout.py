"""The [text] table of a profile, which describes a device's lines in place of a decoder."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gateway.config._checking import Table, Text
from gateway.config._layout_columns import MAX_FIELDS, ColumnTable, Texts
from gateway.protocols.text._head import RATES_HZ
from gateway.protocols.text._layout import Format, Layout
from gateway.protocols.text._times import clock_pattern

_ONLY_FOR = {"field_count": "delimited", "assign": "pairs", "legend": "table", "rate_key": "table"}
_TIME_OF_DAY = {"hour", "minute"}
_CLOCKS = (_TIME_OF_DAY, _TIME_OF_DAY | {"day", "month"}, _TIME_OF_DAY | {"day", "month", "year"})


def _separator(text: str) -> str:
    if len(text) != 1 or text not in ",;\t |:/&#~^":
        raise ValueError('must be one of "," ";" "\\t" " " "|" ":" "/" "&" "#" "~" "^"')
    return text


def _starts(texts: list[str]) -> list[str]:
    return [_start(text) for text in texts]


def _start(text: str) -> str:
    if not text.strip() or len(text) > 80 or {"\r", "\n"} & {*text}:
        raise ValueError("must be the start of a line, of 1 to 80 characters")
    return text.lstrip(" ")


class LayoutTable(Table):
    format: Literal["delimited", "pairs", "table"]
    column: Annotated[list[ColumnTable], Field(min_length=1, max_length=200)]
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    field_count: Annotated[int, Field(ge=1, le=MAX_FIELDS)] | None = None
    assign: Literal["=", ":"] = "="
    decimal: Literal[".", ","] | None = None
    prefix: Annotated[str, AfterValidator(_start)] = ""
    ignore: Annotated[Texts, AfterValidator(_starts)] = []
    missing: Texts = []
    legend: Text | None = None
    encoding: Literal[
        "utf-8", "cp1250", "cp1251", "cp1252", "cp932", "cp949", "cp950", "gb18030"
    ] = "cp1252"
    max_line_bytes: Annotated[int, Field(ge=8, le=32768)] = 4096
    rate_hz: Annotated[float, Field(ge=RATES_HZ[0], le=RATES_HZ[1])] | None = None
    rate_key: Text | None = None
    exported: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, owner in _ONLY_FOR.items():
            if key in self.model_fields_set and self.format != owner:
                raise ValueError(f'{key}: only for format = "{owner}"')
        if self.format == "pairs" and self.separator == self.assign:
            raise ValueError("separator: must differ from assign")
        for number, column in enumerate(self.column, 1):
            if problem := self._misplaced(column):
                raise ValueError(f"column[{number}]: {problem}")
        self._check_values()
        self._check_times()
        return self

    def _misplaced(self, column: ColumnTable) -> str:
        if column.preamble:
            return ""
        if self.format == "pairs":
            if column.position or "*" in (column.name or ""):
                return "pairs are found by their whole key; give name, with no position or *"
            if " " in (column.name or "") and self.separator in (None, " "):
                return "name: a key with a space needs text.separator"
        elif self.format == "table":
            if column.position and column.name:
                return "give position or name, not both"
        elif not column.position:
            return "position: a delimited line needs it"
        elif column.position > (self.field_count or MAX_FIELDS):
            return f"position: beyond field_count, which is {self.field_count}"
        elif column.optional:
            return "optional: only for pairs and tables"
        elif not column.name and any(each.name for each in self.column):
            return "name: give it for every column or for none"
        return ""

    def _check_values(self) -> None:
        measured = [each for each in self.column if each.metric or each.waveform]
        if not measured:
            raise ValueError("column: at least one must be a metric or a waveform")
        if self.format == "table" and not any(each.name for each in measured):
            raise ValueError('column: a table is found by a name; else use format = "delimited"')
        series = Counter(
            (target, each.channel or 1, each.wavelength_nm, each.distance_mm, each.pair)
            for each in self.column
            if (target := each.metric or each.waveform or each.fact)
        )
        for (target, *_), count in series.items():
            if count > 1:
                raise ValueError(f"column: {target} is given twice; tell them apart by channel")
        channels = {each.channel for each in measured}
        for number, each in enumerate(self.column, 1):
            if each.channel and each.channel not in channels:
                raise ValueError(f"column[{number}]: channel: no metric or waveform has it")

    def _check_times(self) -> None:
        waveforms = any(each.waveform for each in self.column)
        if waveforms and self.exported:
            raise ValueError("exported: not with waveforms, which are always taken as live")
        timers = [each.time for each in self.column if each.time]
        if (waveforms or "sample" in timers) and not (self.rate_hz or self.rate_key):
            raise ValueError("rate_hz: waveforms and sample numbers need it, or rate_key")
        if len(timers) > 1:
            raise ValueError("column: only one may have time")
        parts = [p for c in self.column if c.clock for p in clock_pattern(c.clock[0]).groupindex]
        if parts and (len({*parts}) < len(parts) or {*parts} - {"second"} not in _CLOCKS):
            raise ValueError(
                "column: together the clocks must give %H and %M, may add %S, day and month, "
                "and the year, and give each once"
            )

    def layout(self, period_s: float | None) -> Layout:
        """Raises ValueError, with a message that starts with the key."""
        rated = self.rate_hz or self.rate_key
        if rated and not (period_s or self.exported):
            raise ValueError("period: a stream with a sample rate needs it; write period = 1")
        if self.exported and not (rated or period_s or any(c.time or c.clock for c in self.column)):
            raise ValueError("text.exported: its rows need a time or clock column, or rate_hz")
        columns = [each.column(self.missing) for each in self.column]
        return Layout(
            format=Format(self.format),
            columns=tuple(each for each in columns if not each.preamble),
            preamble_facts=tuple(each for each in columns if each.preamble),
            field_count=self.field_count or max(each.position or 0 for each in self.column),
            separator=self.separator,
            assign=self.assign,
            decimal=self.decimal,
            prefix=self.prefix,
            ignore=tuple(self.ignore),
            legend=self.legend or "",
            encoding=self.encoding,
            max_line_bytes=self.max_line_bytes,
            rate_hz=self.rate_hz,
            rate_key=self.rate_key or "",
            exported=self.exported,
            period_s=period_s,
        )
