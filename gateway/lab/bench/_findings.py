"""What one test found, and the report of one or more."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from gateway.lab._sheet import Sheet
from gateway.lab.report._parts import (
    Block,
    Check,
    Checks,
    Exclusion,
    Facts,
    Grid,
    Paragraph,
    Report,
    Result,
    Section,
    Signatures,
    Verdict,
)
from gateway.lab.report._words import SEMICOLON, SENTENCES, Phrase, Text, capitalised, joined

MOST_ROWS = 60  # of a table in a report; the JSON has them all

_FAILED = Phrase("Failed: {tests}.", "不符合：{tests}。")
_INCOMPLETE = Phrase(
    "Not a pass, as the data does not cover the whole test: {tests}.",
    "数据未覆盖完整试验，不能判定为符合：{tests}。",
)
_PASSED = Phrase("Passed: {tests}.", "符合：{tests}。")
_MEASURED = Phrase(
    "Measured, with no limit to judge by: {tests}.", "已测量，但没有可供判定的限值：{tests}。"
)
_IN_PART = Phrase("Part of the procedure was not exercised.", "部分试验步骤未验证。")
_UNCHECKED = Phrase(
    "Items not provided, and so not judged: {count}.", "另有 {count} 项未提供，未作判定。"
)
_UNMET = Phrase("Test conditions not met: {titles}.", "未满足的试验条件：{titles}。")
_ABSENT = Phrase("Not in this report: {tests}.", "本报告未包含：{tests}。")
_IN_FILE = Phrase("{file}: {text}", "{file}：{text}")
_WITH_FILE = Phrase("{text} ({file})", "{text}（{file}）")
_SHORTENED = Phrase(
    "The first {shown} of {count} rows; --json gives all.",
    "共 {count} 行，仅列出前 {shown} 行；--json 给出全部。",
)


@dataclass(frozen=True, slots=True)
class Finding:
    checks: Sequence[Check]
    blocks: Sequence[Block]
    figures: Mapping[str, object]
    judged: bool = True  # whether there is a limit for the device to meet
    conditions: Sequence[Check] = ()  # of the test: to miss one voids it, but fails no device

    @property
    def listed(self) -> list[Check]:
        return [*self.checks, *self.conditions]

    @property
    def unmet(self) -> list[Check]:
        return [each for each in self.conditions if each.result is Result.FAIL]

    @property
    def result(self) -> Result:
        worst = worst_of(each.result for each in self.checks)
        if self.unmet and worst is not Result.FAIL:
            return Result.NOT_EXERCISED
        return worst if self.judged else Result.NOT_APPLICABLE


@dataclass(frozen=True, slots=True)
class Run:
    test: str
    sheet: Sheet
    finding: Finding


@dataclass(frozen=True, slots=True)
class Bench:
    """A standard's tests, and what is said of them in every report."""

    kind: str
    title: Phrase
    basis: Phrase
    tests: Mapping[str, Phrase]
    instrument: Phrase  # to be filled in on paper
    scope: Phrase


def worst_of(results: Iterable[Result]) -> Result:
    """What was not provided is optional, and spoils nothing."""
    seen = set(results)
    order = (Result.FAIL, Result.NOT_EXERCISED, Result.PASS)
    return next((each for each in order if each in seen), Result.NOT_APPLICABLE)


def short_grid(headings: Sequence[Text], rows: Iterable[Sequence[Text]], count: int) -> Grid:
    caption = _SHORTENED.format(shown=MOST_ROWS, count=count) if count > MOST_ROWS else None
    return Grid(headings, list(islice(rows, MOST_ROWS)), caption)


def bench_report(
    bench: Bench, runs: Sequence[Run], device: str | None, setup: Sequence[tuple[Text, Text]] = ()
) -> Report:
    sheets = list(dict.fromkeys(each.sheet for each in runs))

    def placed(template: Phrase, sheet: Sheet, text: Text) -> Text:
        return template.format(file=sheet.input.name, text=text) if len(sheets) > 1 else text

    sections = [
        Section(
            placed(_WITH_FILE, run.sheet, capitalised(bench.tests[run.test])),
            [Checks(run.finding.listed), *run.finding.blocks],
        )
        for run in runs
    ]
    return Report(
        kind=bench.kind,
        title=bench.title,
        basis=bench.basis,
        verdict=_verdict(bench, runs),
        sections=[_opening(bench, device, setup), *sections, _scope(bench, runs)],
        figures={
            "device": device,
            "result": worst_of(each.finding.result for each in runs),
            "tests": [*map(_as_json, runs)],
        },
        inputs=[each.input for each in sheets],
        excluded=[
            Exclusion(each.row, placed(_IN_FILE, sheet, each.reason))
            for sheet in sheets
            for each in sheet.excluded
        ],
        notes=[
            placed(_IN_FILE, sheet, note) for sheet in sheets for note in dict.fromkeys(sheet.notes)
        ],
    )


def _as_json(run: Run) -> dict[str, object]:
    head = {"test": run.test, "input": run.sheet.input.name, "result": run.finding.result}
    return {**head, **run.finding.figures, "checks": run.finding.listed}


def _verdict(bench: Bench, runs: Sequence[Run]) -> Verdict:
    sentences = {
        Result.FAIL: _FAILED,
        Result.NOT_EXERCISED: _INCOMPLETE,
        Result.PASS: _PASSED,
        Result.NOT_APPLICABLE: _MEASURED,
    }
    # A test that was run on several files is as good as the worst of them.
    results = {
        run.test: worst_of(each.finding.result for each in runs if each.test == run.test)
        for run in runs
    }
    said = [
        sentence.format(tests=joined(names, SEMICOLON))
        for result, sentence in sentences.items()
        if (names := [bench.tests[test] for test in results if results[test] is result])
    ]
    if unmet := dict.fromkeys(check.title for run in runs for check in run.finding.unmet):
        said.append(_UNMET.format(titles=joined(unmet, SEMICOLON)))
    unjudged = (check for run in runs if not run.finding.judged for check in run.finding.checks)
    if any(check.result is Result.NOT_EXERCISED for check in unjudged):
        said.append(_IN_PART)
    every = [check.result for run in runs if run.finding.judged for check in run.finding.listed]
    if count := every.count(Result.NOT_PROVIDED):
        said.append(_UNCHECKED.format(count=count))
    worst = worst_of(results.values())
    passed = None if worst is Result.NOT_APPLICABLE else worst is Result.PASS
    return Verdict(passed, joined(said, SENTENCES))


def _opening(bench: Bench, device: str | None, setup: Sequence[tuple[Text, Text]]) -> Section:
    facts = [
        (Phrase("Device", "被测设备"), device),
        *setup,
        (bench.instrument, None),
        (Phrase("Date and place", "试验日期和地点"), None),
    ]
    return Section(Phrase("Device and set-up", "设备与试验条件"), [Facts(facts)], in_summary=False)


def _scope(bench: Bench, runs: Sequence[Run]) -> Section:
    done = {each.test for each in runs}
    absent = [name for test, name in bench.tests.items() if test not in done]
    said = [_ABSENT.format(tests=joined(absent, SEMICOLON))] if absent else []
    roles = [(Phrase("Tested by", "试验人员"), None), (Phrase("Checked by", "审核人员"), None)]
    blocks: list[Block] = [*map(Paragraph, [*said, bench.scope]), Signatures(roles)]
    return Section(Phrase("Scope", "范围"), blocks)
