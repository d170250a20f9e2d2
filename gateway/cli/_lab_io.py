"""What the lab's commands share: the table in, and the summary, JSON and report out."""

import sys
from argparse import Namespace
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from gateway.cli._table_arguments import table_options
from gateway.lab._sheet import Sheet
from gateway.lab._templates import Template, as_csv, as_workbook
from gateway.lab.report._html import as_html
from gateway.lab.report._json import as_json
from gateway.lab.report._parts import Report
from gateway.lab.report._summary import as_summary
from gateway.model._errors import UserError, describe
from gateway.tables._layout import Layout
from gateway.tables._reader import read_source


def run_on_table(
    arguments: Namespace, layout: Layout, template: Template, judge: Callable[[Sheet], Report]
) -> int:
    if arguments.template:
        write_template(arguments.file, template)
        return 0
    check_report_path(arguments)
    return publish(judge(open_sheet(arguments, layout)), arguments)


def open_sheet(arguments: Namespace, layout: Layout) -> Sheet:
    if arguments.file is None:
        raise UserError("give the table's FILE, or --template for a blank one")
    return Sheet(*read_source(arguments.file), layout, table_options(arguments))


def write_template(file: str | None, template: Template) -> None:
    if file is None or file == "-":
        sys.stdout.buffer.write(as_csv(template))
        return
    data = as_workbook(template) if file.lower().endswith(".xlsx") else as_csv(template)
    write_new(file, data)


def write_new(file: str, data: bytes) -> None:
    try:
        with Path(file).open("xb") as opened:
            opened.write(data)
    except OSError as error:
        raise UserError(f"{file}: {describe(error)}; --template writes a new file") from None
    print(f"vitalgate: wrote {file}", file=sys.stderr)


def check_report_path(arguments: Namespace) -> None:
    """Before the work, which at a live device cannot be repeated for a mistyped name."""
    if (path := arguments.report) is None:
        return
    # The suffix also keeps a slip of the hand from overwriting the table.
    if path.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"--report {path}: the name must end in .html; print that file for a PDF")
    if not path.parent.is_dir():
        raise UserError(f"--report {path}: there is no folder {path.parent}")


def publish(report: Report, arguments: Namespace) -> int:
    """Returns the exit status."""
    made = datetime.now().astimezone()
    unwritten = None
    # The file first, since a reader of the summary may stop early.
    if arguments.report:
        try:
            page = as_html(report, arguments.lang, made)
            arguments.report.write_text(page, "utf-8", errors="replace")
            print(f"vitalgate: wrote {arguments.report}", file=sys.stderr)
        except OSError as error:
            unwritten = UserError(f"--report {arguments.report}: {describe(error)}")
    if arguments.json:
        sys.stdout.buffer.write(as_json(report) + b"\n")
    else:
        print(as_summary(report, arguments.lang, made))
    if unwritten:
        raise unwritten
    return int(report.failed)
