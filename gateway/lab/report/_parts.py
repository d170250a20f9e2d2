"""What a report is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

from gateway.lab.report._figures import Plot
from gateway.lab.report._words import SENTENCES, Phrase, Text, joined, spoken

_EXCLUDED = Phrase("Rows excluded: {count}.", "剔除 {count} 行。")


class Result(Enum):
    PASS = "pass"
    FAIL = "fail"
    NOT_PROVIDED = "not provided"
    NOT_APPLICABLE = "not applicable"
    NOT_EXERCISED = "not exercised"

    @classmethod
    def of(cls, passed: object) -> "Result":
        return cls.PASS if passed else cls.FAIL

    @property
    def words(self) -> Phrase:
        return Phrase(self.value, _CHINESE[self])


_CHINESE = {
    Result.PASS: "符合",
    Result.FAIL: "不符合",
    Result.NOT_PROVIDED: "未提供",
    Result.NOT_APPLICABLE: "不适用",
    Result.NOT_EXERCISED: "未验证",
}


@dataclass(frozen=True, slots=True)
class Check:
    id: str  # stable, for scripts
    title: Text  # with the limit, like "At least 10 subjects"
    clause: str
    result: Result
    evidence: Text

    def as_json(self) -> dict[str, str]:
        return {
            "id": self.id,
            "title": spoken(self.title, "en"),
            "clause": self.clause,
            "result": self.result.value,
            "evidence": spoken(self.evidence, "en"),
        }


@dataclass(frozen=True, slots=True)
class Checks:
    checks: Sequence[Check]


@dataclass(frozen=True, slots=True)
class Paragraph:
    text: Text


@dataclass(frozen=True, slots=True)
class Facts:
    """Labels and values. None is a blank, to be filled in on paper."""

    pairs: Sequence[tuple[Text, Text | None]]


@dataclass(frozen=True, slots=True)
class Grid:
    headings: Sequence[Text]
    rows: Sequence[Sequence[Text | Result]]
    caption: Text | None = None


@dataclass(frozen=True, slots=True)
class Signatures:
    """A line to sign on for each role, with the name where it is known."""

    roles: Sequence[tuple[Text, str | None]]


@dataclass(frozen=True, slots=True)
class Code:
    """Lines to copy into a file."""

    lines: Sequence[str]


Block = Paragraph | Facts | Grid | Checks | Plot | Signatures | Code


@dataclass(frozen=True, slots=True)
class Section:
    title: Text
    blocks: Sequence[Block]
    in_summary: bool = True  # on the terminal too
    new_page: bool = False


@dataclass(frozen=True, slots=True)
class Verdict:
    passed: bool | None  # None where nothing is judged
    text: Text
    partial: bool = False  # a pass that leaves a requirement of the standard unshown


@dataclass(frozen=True, slots=True)
class Input:
    name: str
    sha256: str
    size: int  # in bytes
    synthetic: bool = False


@dataclass(frozen=True, slots=True)
class Exclusion:
    row: int  # as an editor or a spreadsheet numbers it
    reason: Text


@dataclass(frozen=True, slots=True)
class Report:
    kind: str  # the command, like "study spo2"
    title: Text
    basis: Text  # the standard and its clauses
    verdict: Verdict | None
    sections: Sequence[Section]
    figures: Mapping[str, object]  # the command's own fields in JSON
    inputs: Sequence[Input]
    excluded: Sequence[Exclusion] | None = None  # None where the input is no table
    notes: Sequence[Text] = field(default_factory=tuple)
    reference: str | None = None  # on every page, like a certificate's number

    @property
    def conclusion(self) -> Verdict | None:
        """The verdict as it is shown, which must own to the rows that it does not rest on."""
        if not (self.verdict and self.excluded):
            return self.verdict
        sentences = (self.verdict.text, _EXCLUDED.format(count=len(self.excluded)))
        return replace(self.verdict, text=joined(sentences, SENTENCES))

    @property
    def failed(self) -> bool:
        return self.verdict is not None and self.verdict.passed is False

    @property
    def synthetic(self) -> bool:
        return any(each.synthetic for each in self.inputs)
