"""Running a lab command as its user does, and reading what it wrote."""

import json
import subprocess
from dataclasses import dataclass
from html.parser import HTMLParser

import pytest

from gateway.cli._main import main
from tests.console.browser import FLAGS
from tests.support.needs import ROOT, program

EXAMPLES = ROOT / "examples/lab"


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


def runner(capsys):
    def run(*arguments):
        try:
            status = main([*map(str, arguments)])
        except SystemExit as stop:
            status = stop.code
        return Run(status, *capsys.readouterr())

    return run


class Page(HTMLParser):
    """A report's elements, and the text that a reader sees."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self._texts = [], set(), []
        self.feed(html)
        self.text = " ".join(self._texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attrs}

    def handle_data(self, data):
        if self.lasttag != "style":
            self._texts.append(data)


def printed(report):
    """The report printed by Chromium to a PDF beside it: the text of each page."""
    pdf = report.with_suffix(".pdf")
    flags = [*FLAGS, "--headless", "--no-sandbox", "--no-first-run", "--no-pdf-header-footer"]
    flags += [f"--user-data-dir={report.parent / 'chromium'}", f"--print-to-pdf={pdf}"]
    subprocess.run([program("chromium"), *flags, report.as_uri()], check=True, capture_output=True)
    text = subprocess.check_output([program("pdftotext"), "-layout", pdf, "-"], text=True)
    return text.split("\f")[:-1]
