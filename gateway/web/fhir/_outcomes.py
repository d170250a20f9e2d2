"""Errors and warnings, as FHIR words them."""

from gateway.mappers._json import Json


def outcome(severity: str, code: str, text: str) -> Json:
    issue = {"severity": severity, "code": code, "diagnostics": text}
    return {"resourceType": "OperationOutcome", "issue": [issue]}


class Refusal(Exception):
    """`code` is an issue type. The text names parameters, but never their values."""

    def __init__(self, code: str, text: str, status: int = 400) -> None:
        super().__init__(text)
        self.code = code
        self.status = status
