"""The record of a guided run: an ordinary table of points, which gains a row as each is taken."""

import csv
import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import BinaryIO

from gateway.lab._sheet import Sheet
from gateway.lab.calibration._points import Measured
from gateway.lab.calibration._quantities import SPO2
from gateway.lab.calibration._settings import Settings
from gateway.lab.calibration._table import HEADINGS, LAYOUT, read_points
from gateway.lab.report._words import Phrase, Text
from gateway.model._device import Source
from gateway.model._errors import UserError, describe
from gateway.model._printable import printable
from gateway.tables._layout import Column, Layout, Options
from gateway.tables._reader import read_source

_IDENTITY = ("manufacturer", "model", "serial")
_TITLE = b"# Vitalgate guided calibration"
_HEAD = _TITLE + b" (format 1)\n" + ",".join((*HEADINGS, "time", *_IDENTITY)).encode() + b"\n"
_LAYOUT = Layout(
    [*LAYOUT.columns, *map(Column, ("time", *_IDENTITY))],
    suffices=lambda names: len(names) == len(LAYOUT.columns) + 1 + len(_IDENTITY),
    needs="the headings that a guided run wrote",
    uneven=True,
)
_FORMULA = re.compile(r"^[=+@\s-]+")

_GUIDED = Phrase(
    "The readings were taken from the oximeter's data output, once its value had settled.",
    "测得值取自血氧仪的数据输出，在示值稳定后读取。",
)
_OTHER_SERIAL = Phrase(
    "The oximeter sent the serial number {sent}, which is not the one stated, {stated}.",
    "血氧仪发送的出厂编号为 {sent}，与所填写的 {stated} 不一致。",
)
_OTHER_DAY = Phrase(
    "The last reading was taken on {taken}, not on the date stated.",
    "最后一次测量于 {taken} 进行，与所填写的校准日期不一致。",
)


def layout_of(data: bytes) -> Layout:
    return _LAYOUT if data.removeprefix(b"\xef\xbb\xbf").startswith(_TITLE) else LAYOUT


def completed(settings: Settings, sheet: Sheet) -> Settings:
    """What the settings leave blank is taken from a guided run's record, if the table is one."""
    if "time" not in sheet.table.names:
        return settings
    sheet.notes.append(_GUIDED)
    sent, day = _identity(sheet), _last_day(sheet)
    device, certificate = settings.device, settings.certificate
    doubts: list[Text] = []
    if device.serial and _plain(sent.get("serial", device.serial)) != _plain(device.serial):
        doubts.append(_OTHER_SERIAL.format(sent=sent["serial"], stated=device.serial))
    if day and certificate.date and day != certificate.date:
        doubts.append(_OTHER_DAY.format(taken=day))
    sheet.notes += doubts
    if day and certificate.due and certificate.due <= day:
        raise UserError(f"--settings: due, {certificate.due}, must be after the readings, {day}")
    blanks = {name: text for name, text in sent.items() if not getattr(device, name)}
    return settings.model_copy(
        update={
            "device": device.model_copy(update=blanks),
            "certificate": certificate.model_copy(update={"date": certificate.date or day}),
        }
    )


@dataclass
class Record:
    path: Path
    points: list[Measured]
    _file: BinaryIO
    _identity: dict[str, str]

    def add(self, point: Measured, time_ms: int, source: Source) -> None:
        """On disk when it returns. Raises UserError, and then leaves the file as it was."""
        sent = (source.manufacturer, source.model, source.serial_number)
        identity = [_FORMULA.sub("", printable(each or "")) for each in sent]
        for name, text in zip(_IDENTITY, identity, strict=True):
            if text and _plain(before := self._identity.setdefault(name, text)) != _plain(text):
                raise UserError(
                    f"{self.path} is of the oximeter with {name} {before!r}, and this one has"
                    f" {text!r}; give another --record"
                )
        numbers = [f"{each:g}" for each in (point.set, *point.readings)]
        unused = [""] * (SPO2.readings - len(point.readings))
        time = datetime.fromtimestamp(time_ms // 1000).astimezone().isoformat()
        row = io.StringIO()
        csv.writer(row, lineterminator="\n").writerow(
            [point.quantity.name, *numbers, *unused, time, *identity]
        )
        try:
            _append(self._file, row.getvalue().encode())
        except OSError as error:
            raise UserError(f"{self.path}: {describe(error)}; unsaved: {row.getvalue()}") from None
        self.points.append(point)


@contextmanager
def open_record(path: Path) -> Iterator[Record]:
    """A new one, or that of a run to carry on. One that stays empty is removed."""
    data = read_source(str(path))[0] if path.exists() else b""
    head = data.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
    if data and not head.startswith(_HEAD):
        raise UserError(f"--record {path}: exists, and is not as a guided run left it")
    points: list[Measured] = []
    identity = {}
    if head.removeprefix(_HEAD).strip():
        sheet = Sheet(data, str(path), _LAYOUT, Options())
        points, identity = read_points(sheet, (), None), _identity(sheet)
    try:
        file = path.open("ab", buffering=0)
        _append(file, b"" if data.endswith(b"\n") else b"\n" if data else _HEAD)
    except OSError as error:
        raise UserError(f"--record {path}: {describe(error)}") from None
    with file:
        try:
            yield Record(path, points, file, identity)
        finally:
            if not data and os.fstat(file.fileno()).st_size == len(_HEAD):
                path.unlink(missing_ok=True)


def _append(file: BinaryIO, data: bytes) -> None:
    size = file.seek(0, os.SEEK_END)
    try:
        while data:
            data = data[file.write(data) :]
        os.fsync(file.fileno())
    except OSError:
        file.truncate(size)
        raise


def _used(sheet: Sheet, name: str) -> Sequence[str]:
    texts = sheet.texts(name, required=False)
    return [text for text, kept in zip(texts, sheet.kept, strict=True) if kept and text]


def _identity(sheet: Sheet) -> dict[str, str]:
    found = {name: _used(sheet, name) for name in _IDENTITY}
    for name, texts in found.items():
        if len({*map(_plain, texts)}) > 1:
            raise UserError(
                f"{sheet.table.source}: the rows differ in {name}; a certificate is of one oximeter"
            )
    return {name: texts[0] for name, texts in found.items() if texts}


def _last_day(sheet: Sheet) -> date | None:
    days = []
    for text in _used(sheet, "time"):
        with suppress(ValueError):  # a spreadsheet may have rewritten it
            days.append(datetime.fromisoformat(text).date())
    return max((day for day in days if day.year <= 9000), default=None)


def _plain(identity: str) -> str:
    """A label or a spreadsheet may drop the zeros before a serial number."""
    return identity.casefold().lstrip("0")
