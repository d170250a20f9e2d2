"""A judgement as JUnit XML: a test case for each row and rule."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from gateway.lab.check._evidence import Evidence
from gateway.lab.check._faults import Rule
from gateway.lab.check._judgement import Judgement
from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Language, spoken
from gateway.model._printable import printable


def as_junit(evidence: Evidence, judgement: Judgement, language: Language) -> bytes:
    """What is neither a pass nor a failure is skipped, with its result and reason."""
    groups = judgement.groups
    every = [check for checks in groups.values() for check in checks]
    root = Element("testsuites", _totals(every), name="vitalgate check")
    for name, checks in groups.items():
        suite = SubElement(root, "testsuite", _totals(checks), name=name)
        for check in checks:
            case = SubElement(suite, "testcase", classname=f"check.{name}", name=check.id)
            title, why = (printable(spoken(t, language)) for t in (check.title, check.evidence))
            message = f"{spoken(check.result.words, language)}: {title} ({check.clause}): {why}"
            if check.result is Result.FAIL:
                faults = evidence.faults.of(Rule(check.id)) if name == "format_rules" else []
                lines = [printable(spoken(each.words, language)) for each in faults]
                SubElement(case, "failure", message=message).text = "\n".join(lines) or why
            elif check.result is Result.PASS:
                SubElement(case, "system-out").text = message
            else:
                SubElement(case, "skipped", message=message)
    indent(root)
    document: bytes = tostring(root, "utf-8", xml_declaration=True)
    return document + b"\n"


def _totals(checks: list[Check]) -> dict[str, str]:
    passed, failed = (sum(c.result is r for c in checks) for r in (Result.PASS, Result.FAIL))
    totals = {"tests": len(checks), "failures": failed, "errors": 0}
    totals["skipped"] = len(checks) - passed - failed
    return {name: str(count) for name, count in totals.items()}
