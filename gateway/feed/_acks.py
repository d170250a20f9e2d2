"""Acknowledgements, in the sender's version, delimiters and character set."""

import re
import secrets

from gateway.feed._message import Message, Segment, Unusable
from gateway.mappers._er7 import MLLP_END, MLLP_START, timestamp

UNREADABLE = Message(b"MSH|^~\\&|||||||||P|2.5", "utf-8")  # stands in for a missing header

_COMMIT_CODES = {"AA": "CA", "AE": "CE", "AR": "CR"}
_MAX_ECHO_LENGTH = 1000
_MSA_3_LENGTH = 80


def wants_no_answer(message: Message) -> bool:
    return _conditions(message) in (("NE", "NE"), ("NE", ""), ("", "NE"))


def acknowledgements(message: Message, problem: Unusable | None, name: str, now_ms: int) -> bytes:
    """None, one or two frames."""
    codes = _codes(message, problem.code if problem else "AA")
    texts = (_text(message, code, problem, name, now_ms) for code in codes)
    return b"".join(
        MLLP_START + text.encode(message.syntax.codec, "replace") + MLLP_END for text in texts
    )


def _echo(header: Segment, field: int) -> str:
    return re.sub("[\0-\x1f]", "", header.raw(field)[:_MAX_ECHO_LENGTH]).strip()


def _conditions(message: Message) -> tuple[str, str]:
    """MSH-15 and MSH-16. What is not in HL7 table 0155 is as good as empty."""
    commit, application = (_echo(message.header, field).upper() for field in (15, 16))
    known = ("AL", "NE", "ER", "SU")
    return commit if commit in known else "", application if application in known else ""


def _codes(message: Message, code: str) -> list[str]:
    if _echo(message.header, 9).startswith("ACK"):
        return []
    commit, application = _conditions(message)
    # Many senders write NE and wait all the same.
    if not (commit or application) or wants_no_answer(message):
        return [code]
    due = ("AL", "SU" if code == "AA" else "ER")
    codes = [_COMMIT_CODES[code]] if commit in due else []
    # A message that was not committed never reaches the application.
    if application in due and (code == "AA" or not codes):
        codes.append(code)
    return codes


def _text(message: Message, code: str, problem: Unusable | None, name: str, now_ms: int) -> str:
    header, syntax = message.header, message.syntax
    marks = syntax.delimiters
    version_id = _echo(header, 12).partition(marks.component)[0] or "2.5"
    version = tuple(int(number) for number in re.findall("[0-9]{1,2}", version_id)[:3])
    event = "".join(_echo(header, 9).split(marks.component)[1:2])
    kind = ["ACK", event, "ACK" if version > (2, 3) else ""]
    never = "NE" if any(_conditions(message)) else ""
    fields = {
        2: "".join(marks[1:]),
        3: _echo(header, 5) or syntax.escaped(name),
        4: _echo(header, 6),
        5: _echo(header, 3),
        6: _echo(header, 4),
        7: re.sub(r"\.\d+", "", timestamp(now_ms)),
        9: marks.component.join(kind).rstrip(marks.component),
        10: secrets.token_hex(10),
        11: _echo(header, 11) or "P",
        12: version_id,
        15: never,
        16: never,
        18: _echo(header, 18),
    }
    segments = [
        ["MSH", *(fields.get(number, "") for number in range(2, 19))],
        ["MSA", code, _echo(header, 10)],
    ]
    if problem:
        if version < (2, 7):  # which withdrew MSA-3
            segments[1].append(syntax.escaped(str(problem)[:_MSA_3_LENGTH]))
        segments.append(_error(message, problem, version))
    lines = [marks.field.join(each) for each in segments]
    return "\r".join([lines[0].rstrip(marks.field), *lines[1:], ""])


def _error(message: Message, problem: Unusable, version: tuple[int, ...]) -> list[str]:
    marks = message.syntax.delimiters
    segment, _, field = problem.field.partition("-")
    place = marks.component.join((segment, "1" if segment else "", field))
    number, meaning = problem.cause.value
    coded = (str(number), meaning, "HL70357")
    if version < (2, 5):
        return ["ERR", place + marks.component + marks.subcomponent.join(coded)]
    reason = message.syntax.escaped(str(problem))
    return [
        "ERR",
        "",
        place if segment else "",
        marks.component.join(coded),
        "E",
        "",
        "",
        "",
        reason,
    ]
