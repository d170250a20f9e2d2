"""What every report ends with: the rows left out, the notes, and where it came from."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby

from gateway import __version__
from gateway.lab.report._parts import (
    Block,
    Check,
    Exclusion,
    Facts,
    Grid,
    Paragraph,
    Report,
    Section,
    Signatures,
)
from gateway.lab.report._words import Phrase, Text

SYNTHETIC = Phrase(
    "Synthetic data: this report describes no real device or person.",
    "合成数据：本报告不代表任何真实设备或人员。",
)
SIGNATURES = Signatures(
    [
        (Phrase("Prepared by", "编制"), None),
        (Phrase("Reviewed by", "审核"), None),
        (Phrase("Date", "日期"), None),
    ]
)
SIGNING = Section(Phrase("Signatures", "签字"), [SIGNATURES], in_summary=False)
_FILE = Phrase("{name}, {size:,} bytes", "{name}，{size:,} 字节")


def all_sections(report: Report, made: datetime) -> list[Section]:
    sections = list(report.sections)
    if report.excluded is not None:
        sections.append(Section(Phrase("Excluded rows", "剔除的行"), [_excluded(report.excluded)]))
    if report.notes:
        sections.append(Section(Phrase("Notes", "说明"), [*map(Paragraph, report.notes)]))
    facts: list[tuple[Text, Text]] = []
    for each in report.inputs:
        facts.append((Phrase("Input", "输入"), _FILE.format(name=each.name, size=each.size)))
        facts.append(("SHA-256", each.sha256))
    facts.append((Phrase("Software", "软件"), f"Vitalgate {__version__}, {report.kind}"))
    facts.append((Phrase("Made", "生成时间"), made.isoformat(" ", "seconds")))
    return [*sections, Section(Phrase("Provenance", "来源"), [Facts(facts)], in_summary=False)]


def checks_grid(checks: Sequence[Check]) -> Grid:
    headings = (
        Phrase("Result", "结论"),
        Phrase("Requirement", "要求"),
        Phrase("Clause", "条款"),
        Phrase("Evidence", "依据"),
    )
    return Grid(headings, [(c.result, c.title, c.clause, c.evidence) for c in checks])


def _excluded(exclusions: Sequence[Exclusion]) -> Block:
    if not exclusions:
        return Paragraph(Phrase("None.", "无。"))
    rows: dict[Text, list[int]] = {}
    for each in exclusions:
        rows.setdefault(each.reason, []).append(each.row)
    headings = (Phrase("Reason", "原因"), Phrase("Count", "行数"), Phrase("Rows", "行号"))
    return Grid(headings, [(why, str(len(each)), _ranges(each)) for why, each in rows.items()])


def _ranges(rows: Sequence[int]) -> str:
    parts: list[str] = []
    for _, pairs in groupby(enumerate(rows), lambda pair: pair[1] - pair[0]):
        run = [row for _, row in pairs]
        parts += [f"{run[0]}-{run[-1]}"] if len(run) > 2 else map(str, run)
    return ", ".join(parts)
