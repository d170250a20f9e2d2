"""A report as plain text for a terminal, without its plots."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from rich.cells import cell_len

from gateway.lab.report._closing import SYNTHETIC, all_sections
from gateway.lab.report._parts import Block, Checks, Code, Facts, Grid, Paragraph, Report, Result
from gateway.lab.report._words import NO_VALUE, Language, Text, spoken
from gateway.model._printable import printable

_WIDEST_PADDED = 60  # one long cell does not widen every row


def as_summary(report: Report, language: Language, made: datetime) -> str:
    return "\n".join(_Summary(language).lines(report, made))


class _Summary:
    def __init__(self, language: Language) -> None:
        self._language = language

    def lines(self, report: Report, made: datetime) -> Iterator[str]:
        yield self._words(report.title)
        yield self._words(report.basis)
        if report.synthetic:
            yield self._words(SYNTHETIC)
        for section in all_sections(report, made):
            blocks = [self._block(each) for each in section.blocks if section.in_summary]
            for index, lines in enumerate(filter(None, blocks)):
                yield from ("", self._words(section.title)) if index == 0 else ("",)
                yield from (f"  {line}" for line in lines)
        if report.conclusion:
            yield from ("", self._words(report.conclusion.text))

    def _block(self, block: Block) -> list[str]:
        match block:
            case Paragraph():
                return [self._words(block.text)]
            case Facts():
                return self._columns([(label, value or NO_VALUE) for label, value in block.pairs])
            case Grid():
                caption = [self._words(block.caption)] if block.caption else []
                return caption + self._columns([block.headings, *block.rows])
            case Checks():
                return self._columns(
                    [(c.result, c.clause, self._both(c.title, c.evidence)) for c in block.checks]
                )
            case Code():
                return [*map(self._words, block.lines)]
            case _:
                return []

    def _both(self, title: Text, evidence: Text) -> str:
        colon = "：" if self._language == "zh" else ": "
        return colon.join(filter(None, map(self._words, (title, evidence))))

    def _columns(self, rows: Sequence[Sequence[Text | Result]]) -> list[str]:
        cells = [[*map(self._words, row)] for row in rows]
        columns = zip(*cells, strict=True)
        widths = [min(_WIDEST_PADDED, max(map(cell_len, column))) for column in columns]
        return ["  ".join(map(_padded, row, widths)).rstrip() for row in cells]

    def _words(self, text: Text | Result) -> str:
        if isinstance(text, Result):
            words = spoken(text.words, self._language)
            return words.upper() if text is Result.FAIL else words
        return printable(spoken(text, self._language))


def _padded(cell: str, width: int) -> str:
    return cell + " " * (width - cell_len(cell))
