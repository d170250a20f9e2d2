"""What a rule concludes, and the words that several rules share."""

from collections.abc import Callable
from typing import NamedTuple

from gateway.lab.check._evidence import Action, Evidence
from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Phrase, Text

GRACE_S = 2.0  # for a frame to come, and for an operator's key

_NEEDS_STEP = Phrase("needs the step {step}", "需执行 {step} 步骤")


class Finding(NamedTuple):
    result: Result
    evidence: Text


class Requirement(NamedTuple):
    id: str
    clause: str
    title: Phrase
    judge: Callable[[Evidence], Finding]

    def check(self, finding: Finding) -> Check:
        return Check(self.id, self.title, self.clause, *finding)


def needs(action: Action) -> Finding:
    return Finding(Result.NOT_EXERCISED, _NEEDS_STEP.format(step=action))
