"""The recordings in a table: the true saturation, what the monitor showed, and its alarm."""

from dataclasses import dataclass

import numpy as np

from gateway.lab._sheet import Mask, Sheet
from gateway.lab.bench._times import TIME, read_times
from gateway.lab.report._words import Phrase
from gateway.lab.study._cells import labels, recorded, yes_or_no
from gateway.lab.study.oximetry._columns import SAO2, SPO2
from gateway.model._errors import UserError
from gateway.tables._layout import Column, Layout
from gateway.tables._table import Numbers

LAYOUT = Layout(
    [
        TIME.column,
        Column("sao2", f"{SAO2.pattern}|ref(erence)?|set|simulat(or|ed)|设定值|参考值", SAO2.units),
        Column("spo2", f"{SPO2.pattern}|display(ed)?|device|显?示值", SPO2.units),
        Column("alarm", r"alarm_(signal|on)|报警(信号)?"),
        Column("run", r"setting|averaging(_time)?|subject|试验(编号)?|平均时间|受试者"),
    ],
    lambda names: names >= {"sao2", "spo2"},
    "t_s, sao2 and spo2",
)
TEMPLATE = [["run", "t_s", "sao2", "spo2", "alarm"]]

_READINGS = (1, 110)  # 0 and 127 are what devices send for no reading
_NO_READING = Phrase(
    "Rows in which the monitor showed no SpO2, kept for their SaO2 and alarm: {count}, first"
    " row {row}.",
    "监护仪未显示 SpO2 的行共 {count} 行（首个为第 {row} 行），其 SaO2 和报警信号仍予保留。",
)


@dataclass(frozen=True, slots=True)
class Run:
    name: str | None
    times_s: Numbers
    sao2: Numbers
    spo2: Numbers  # NaN where the monitor showed none
    alarm: Mask

    def __getitem__(self, rows: slice) -> "Run":
        columns = (self.times_s[rows], self.sao2[rows], self.spo2[rows])
        return Run(self.name, *columns, self.alarm[rows])


def read_runs(sheet: Sheet, rate_hz: float | None) -> list[Run]:
    named = labels(sheet, "run").carried_down()
    codes = named.codes
    sao2 = sheet.numbers("sao2", 1, 100)
    sheet.require(2)
    times_s = read_times(sheet, rate_hz, codes)
    spo2, alarm = _displayed(sheet), yes_or_no(sheet, "alarm")
    kept = np.flatnonzero(sheet.kept)
    kept = kept[np.argsort(codes[kept], kind="stable")]
    names = [*named.names, None]  # the last is for rows above the first name
    return [
        Run(names[codes[each[0]]], times_s[each], sao2[each], spo2[each], alarm[each])
        for each in np.split(kept, np.flatnonzero(np.diff(codes[kept])) + 1)
    ]


def _displayed(sheet: Sheet) -> Numbers:
    spo2 = recorded(sheet, "spo2")
    shown = (spo2 >= _READINGS[0]) & (spo2 <= _READINGS[1])
    if not shown[sheet.kept].any():
        raise UserError(f"{sheet.table.source}: spo2 has no reading from 1 to 110 %")
    if len(blank := np.flatnonzero(~shown & sheet.kept)):
        sheet.notes.append(_NO_READING.format(count=len(blank), row=sheet.table.rows[blank[0]]))
    return np.where(shown, spo2, np.nan)
