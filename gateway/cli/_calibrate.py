"""vitalgate calibrate"""

import gc
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from gateway.cli._lab_io import check_report_path, publish, write_new, write_template
from gateway.cli._table_arguments import table_options
from gateway.lab._sheet import Sheet
from gateway.lab.calibration._calibration import Calibration
from gateway.lab.calibration._certificate import certificate
from gateway.lab.calibration._record import completed, layout_of
from gateway.lab.calibration._settings import Settings, blank_settings, read_settings
from gateway.lab.calibration._table import HEADINGS, read_points
from gateway.lab.report._parts import Input, Report
from gateway.model._errors import UserError
from gateway.tables._reader import read_source

_STOPPED = 1
_READINGS = ("readings", "reading")  # as --column names them


def execute(arguments: Namespace) -> int:
    settings, inputs = read_settings(arguments.settings)
    file = arguments.file
    if arguments.template:
        _write_blank(file, settings)
        return 0
    check_report_path(arguments)
    if file is None:
        raise UserError("give the table's FILE, a link with --profile, or --template for a blank")
    if arguments.profile:
        from gateway.cli._calibrate_guided import guided  # the links are slow to import

        if not (file := guided(arguments, settings)):
            return _STOPPED
    elif "://" in file or file.startswith("/dev/tty"):
        raise UserError(f"{file}: to read a live oximeter, give its --profile")
    elif arguments.record or arguments.settle or arguments.profiles:
        raise UserError("--record, --settle and --profiles are for a guided run, with --profile")
    with _collector_paused():
        return publish(_certified(file, arguments, settings, inputs), arguments)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A long table makes millions of objects and no cycles, and each sweep would visit them all."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _certified(file: str, arguments: Namespace, settings: Settings, inputs: list[Input]) -> Report:
    options = table_options(arguments)
    chosen = [heading for name, heading in arguments.column or () if name.lower() in _READINGS]
    others = {name: each for name, each in options.columns.items() if name.lower() not in _READINGS}
    data, source = read_source(file)
    sheet = Sheet(data, source, layout_of(data), replace(options, columns=others))
    points = read_points(sheet, chosen, options.decimal)
    calibration = Calibration(points, completed(settings, sheet))
    return certificate(calibration, sheet, inputs)


def _write_blank(file: str | None, settings: Settings) -> None:
    if file and file.lower().endswith(".toml"):
        write_new(file, blank_settings())
    else:
        rows = [(each.name, int(at) if at.is_integer() else at) for each, at in settings.plan()]
        write_template(file, [HEADINGS, *rows])
