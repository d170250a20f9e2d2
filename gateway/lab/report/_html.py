"""A report as one HTML file, which runs no script and loads nothing."""

import re
from datetime import datetime
from html import escape
from importlib.resources import files

from gateway import __version__
from gateway.lab.report._closing import SYNTHETIC, all_sections, checks_grid
from gateway.lab.report._figures import Plot
from gateway.lab.report._parts import (
    Block,
    Checks,
    Code,
    Facts,
    Grid,
    Paragraph,
    Report,
    Result,
    Section,
    Signatures,
    Verdict,
)
from gateway.lab.report._svg import Drawing
from gateway.lab.report._words import Language, Phrase, Text, spoken

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_PAGE_OF = Phrase(
    '"Page " counter(page) " of " counter(pages)',
    '"第 " counter(page) " 页 共 " counter(pages) " 页"',
)
_FIGURE = Phrase("Figure {number}. ", "图 {number}　")
_NUMBER = re.compile(r"[-+±]?[\d.,]*( ?%)?")
_SIGNS = {Result.PASS: "✓", Result.FAIL: "✗"}
_SHORT_ROWS = 14  # a table up to this long stays on one page
_WIDE_COLUMNS = 9


def as_html(report: Report, language: Language, made: datetime) -> str:
    return _Page(language).whole(report, made)


class _Page:
    def __init__(self, language: Language) -> None:
        self._language = language
        self._figures = 0

    def whole(self, report: Report, made: datetime) -> str:
        style = files(__package__).joinpath("report.css").read_text("utf-8")
        return "\n".join(
            [
                f'<!DOCTYPE html>\n<html lang="{"zh-CN" if self._language == "zh" else "en"}">',
                '<head>\n<meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                self._tag("title", report.title),
                f"<style>\n{style}{self._margins(report)}\n</style>\n</head>\n<body>\n<header>",
                self._tag("h1", report.title),
                self._tag("p", report.basis, "basis"),
                "</header>",
                self._tag("p", SYNTHETIC, "synthetic") if report.synthetic else "",
                self._verdict(report.conclusion) if report.conclusion else "",
                *map(self._section, all_sections(report, made)),
                "</body>\n</html>\n",
            ]
        )

    def _margins(self, report: Report) -> str:
        hashes = "".join(f" · SHA-256 {each.sha256[:16]}" for each in report.inputs[:1])
        boxes = {
            "top-left": _css_string(spoken(SYNTHETIC, self._language) * report.synthetic),
            "top-right": _css_string(report.reference or ""),
            "bottom-left": _css_string(f"Vitalgate {__version__}{hashes}"),
            "bottom-right": spoken(_PAGE_OF, self._language),
        }
        rules = " ".join(f"@{box} {{ content: {content} }}" for box, content in boxes.items())
        return f"@page {{ {rules} }}"

    def _verdict(self, verdict: Verdict) -> str:
        if verdict.passed is None or (verdict.passed and verdict.partial):
            return self._tag("p", verdict.text, "verdict")
        result = Result.of(verdict.passed)
        words = f"{_SIGNS[result]} {self._words(verdict.text)}"
        return f'<p class="verdict {result.value}">{words}</p>'

    def _section(self, section: Section) -> str:
        start = '<section class="new-page">' if section.new_page else "<section>"
        blocks = "\n".join(map(self._block, section.blocks))
        return f"{start}\n{self._tag('h2', section.title)}\n{blocks}\n</section>"

    def _block(self, block: Block) -> str:
        match block:
            case Paragraph():
                return self._tag("p", block.text)
            case Facts():
                rows = (
                    f"<tr>{self._tag('th', label)}{self._tag('td', value or '')}</tr>"
                    for label, value in block.pairs
                )
                whole = " whole" * (len(block.pairs) <= _SHORT_ROWS)
                return f'<table class="facts{whole}">{"".join(rows)}</table>'
            case Checks():
                return self._grid(checks_grid(block.checks), "checks")
            case Grid():
                return self._grid(block, "wide" if len(block.headings) > _WIDE_COLUMNS else "")
            case Code():
                return self._tag("pre", "\n".join(block.lines))
            case Plot():
                return self._figure(block)
            case Signatures():
                lines = (
                    f"<div>{self._tag('span', role)} {self._tag('b', name or '')}</div>"
                    for role, name in block.roles
                )
                return f'<div class="signatures">{"".join(lines)}</div>'

    def _grid(self, grid: Grid, style: str) -> str:
        aligned = [
            "number" * (style != "checks" and all(_is_number(row[index]) for row in grid.rows))
            for index in range(len(grid.headings))
        ]
        head = "".join(map(self._tag, ["th"] * len(aligned), grid.headings, aligned))
        body = "\n".join(f"<tr>{''.join(map(self._cell, row, aligned))}</tr>" for row in grid.rows)
        caption = self._tag("caption", grid.caption) if grid.caption else ""
        whole = " whole" * (len(grid.rows) <= _SHORT_ROWS and style != "checks")
        return (
            f'<table class="grid {style}{whole}">{caption}<thead><tr>{head}</tr></thead>\n'
            f"<tbody>{body}</tbody></table>"
        )

    def _cell(self, cell: Text | Result, style: str) -> str:
        if not isinstance(cell, Result):
            return self._tag("td", cell, style)
        words = f"{_SIGNS.get(cell, '○')} {self._words(cell.words)}"
        return f'<td class="result {cell.value if cell in _SIGNS else "open"}">{words}</td>'

    def _figure(self, plot: Plot) -> str:
        self._figures += 1
        drawing = Drawing(plot, self._language)
        keys = "".join(f"<li>{svg}{self._words(label)}</li>" for svg, label in drawing.legend())
        number = self._tag("b", _FIGURE.format(number=self._figures))
        caption = f"<figcaption>{number}{self._words(plot.caption)}</figcaption>"
        return f'<figure>{drawing.svg()}<ul class="legend">{keys}</ul>{caption}</figure>'

    def _tag(self, name: str, text: Text, style: str = "") -> str:
        start = f'<{name} class="{style}">' if style else f"<{name}>"
        return f"{start}{self._words(text)}</{name}>"

    def _words(self, text: Text) -> str:
        return escape(spoken(text, self._language))


def _is_number(cell: Text | Result) -> bool:
    return isinstance(cell, str) and bool(_NUMBER.fullmatch(cell))


def _css_string(text: str) -> str:
    """Nothing in it can end the string or the style element."""
    return '"' + re.sub(r"[^\w .:/-]", lambda found: f"\\{ord(found[0]):06x} ", text) + '"'
