"""Blank tables to fill in."""

import csv
import io
from collections.abc import Sequence

Template = Sequence[Sequence[str | float]]  # the headings, then any rows that are known beforehand


def as_csv(template: Template) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_padded(template))
    return text.getvalue().encode()


def as_workbook(template: Template) -> bytes:
    from openpyxl import Workbook  # slow to import

    workbook = Workbook()
    for row in template:
        workbook.active.append([None if cell == "" else cell for cell in row])
    workbook.active.freeze_panes = "A2"
    for heading in workbook.active[1]:
        workbook.active.column_dimensions[heading.column_letter].width = len(heading.value) + 6
    saved = io.BytesIO()
    workbook.save(saved)
    return saved.getvalue()


def _padded(template: Template) -> Template:
    return [[*row, *[""] * (len(template[0]) - len(row))] for row in template]
