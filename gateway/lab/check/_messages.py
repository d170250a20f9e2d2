"""A file of HL7 v2 or FHIR, as people save them, told apart by its content."""

import re
from itertools import pairwise

from gateway.config._text import detect_encoding
from gateway.feed._framing import MAX_MESSAGE_BYTES
from gateway.lab.check._evidence import Evidence
from gateway.lab.check._faults import Place, Rule
from gateway.lab.check._fhir import FhirReader
from gateway.lab.check._fhir_json import decode, with_readable_nan
from gateway.lab.check._fhir_xml import NAMESPACE, from_xml
from gateway.lab.check._hl7 import TOO_LARGE, Hl7Reader
from gateway.lab.check._terms import Vocabulary
from gateway.lab.report._words import Phrase
from gateway.model._errors import UserError

_BOM = b"\xef\xbb\xbf"
_PADDING = b"\0\t\n\r \x0b\x1a\x1c"
_COMMENTS = re.compile(rb"(?:\s*+#[^\r\n]*+)*+\s*")
# At the start of a line or, with the usual delimiters, after a log's own words.
_HEADER = re.compile(rb"(?<![^\r\n\x0b\x1c])MSH[!-/:-@\[-`{-~]{5}|MSH\|\^~\\{0,2}&")
_SEGMENT = re.compile(rb"[A-Z][A-Z0-9]{2}[|!#^*]")
_LOG_LINE = re.compile(rb"\[|\d{2,4}[-/:.]\d\d[-/:.]\d\d|[^|]*\Z")
# How logs spell what cannot be printed.
_SPELLED = {b"<CR>": b"\r", b"<LF>": b"\n", b"<VT>": b"\x0b", b"<SB>": b"\x0b"}
_SPELLED |= {b"<FS>": b"\x1c", b"<EB>": b"\x1c"}
_OPENING = re.compile(r"\[\s*[{\]]")
_OBJECT = re.compile(r'\{\s*"')
# What stands between messages: a batch's own segments, comments, and MLLP's framing.
_BETWEEN = re.compile(rb"(?<![^\r\n\x0b\x1c])(?:[FB][HT]S(?![A-Za-z0-9])|#)[^\r\n]*")
_SPACE = re.compile(r"[\s\0\x1a\x1e\ufeff]*")
_NEXT_VALUE = re.compile(r'[\r\n](?=\{|[\w\[][^\r\n{"]{0,200}\{")')
_MAX_UNREADABLE = 100  # finding where each one broke takes a pass over the text

_MARKED = Phrase(
    "The file starts with a byte order mark, which some receivers refuse.",
    "文件以字节顺序标记（BOM）开头，部分接收方会拒收。",
)
_OTHER_TEXT = Phrase(
    "Text between the messages, such as a log's, was passed over.",
    "消息之外的文本（如日志）已忽略。",
)
_GAVE_UP = Phrase(
    "Reading stopped after {count} pieces that were not JSON.",
    "遇到 {count} 处非 JSON 内容后已停止读取。",
)


class Messages:
    """Both readers, on one body of evidence."""

    def __init__(self, evidence: Evidence) -> None:
        vocabulary = Vocabulary()
        self.evidence = evidence
        self.hl7 = Hl7Reader(evidence, vocabulary)
        self.fhir = FhirReader(evidence, vocabulary)

    def read_file(self, data: bytes, source: str) -> None:
        encoding, mark_length = detect_encoding(data)
        if mark_length:
            self.evidence.note(_MARKED)
        data = data[mark_length:]
        if encoding != "utf-8":
            data = data.decode(encoding, "replace").encode()
        comments = _COMMENTS.match(data := data.removeprefix(_BOM))
        data = data[comments.end() if comments else 0 :]
        if not data.strip(_PADDING):
            raise UserError(f"{source}: it is empty")
        if re.match(rb"\x1e?(\{|\[\s*[{\]])", data):
            if b'"resourceType"' not in data:
                raise UserError(f"{source}: it is JSON, but holds no FHIR resource")
            self._read_json(text_of(data))
        elif data.startswith(b"<") and NAMESPACE.encode() in data:
            self._read_xml(text_of(data))
        elif _HEADER.search(data):
            self._read_er7(data, "utf-8" if encoding != "utf-8" else None)
        elif b'"resourceType"' in data:
            self._read_json(text_of(data))
        elif data.startswith(b"<"):
            raise UserError(f"{source}: XML, but not FHIR; HL7 v2 is read with pipes, not as XML")
        else:
            raise UserError(
                f"{source}: neither HL7 v2 nor FHIR. A device's own bytes need --profile, "
                "which `vitalgate probe` finds"
            )

    def finish(self) -> None:
        self.fhir.finish()
        for _, _, samples in self.evidence.series():
            samples.sort(key=lambda each: each.at_s)  # a backlog may come after newer values

    def refuse_too_large(self) -> None:
        self.evidence.messages += 1
        self.evidence.faults.add(Rule.SYNTAX, Place(self.evidence.messages), TOO_LARGE)

    def _read_er7(self, data: bytes, codec: str | None) -> None:
        if b"<CR>" in data:
            for spelling, byte in _SPELLED.items():
                data = data.replace(spelling, byte)
        data = _BETWEEN.sub(b"", data.replace(_BOM, b""))
        starts = [found.start() for found in _HEADER.finditer(data)]
        if data[: min(starts, default=0)].strip(_PADDING):
            self.evidence.note(_OTHER_TEXT)
        for start, end in pairwise([*starts, len(data)]):
            if end - start > MAX_MESSAGE_BYTES:
                self.refuse_too_large()
            else:
                self.hl7.read(self._without_log(data[start:end]), codec)

    def _without_log(self, piece: bytes) -> bytes:
        """A file's line ends are its editor's doing, and may be mixed."""
        lines = [line for each in piece.splitlines() if (line := each.strip(_PADDING))]
        last = max((n for n, line in enumerate(lines) if _SEGMENT.match(line)), default=0)
        # Else what follows is the rest of a broken segment, which is a fault.
        if lines[last + 1 :] and _LOG_LINE.match(lines[last + 1]):
            self.evidence.note(_OTHER_TEXT)
            del lines[last + 1 :]
        return b"\r".join(lines)

    def _read_xml(self, text: str) -> None:
        try:
            resource = from_xml(text)
        except ValueError as error:
            self.fhir.unreadable(str(error))
        else:
            self.fhir.read(resource)

    def _read_json(self, text: str) -> None:
        text, at, failures = with_readable_nan(text), 0, 0
        while (space := _SPACE.match(text, at)) and (at := space.end()) < len(text):
            if text[at] != "{" and not _OPENING.match(text, at):
                self.evidence.note(_OTHER_TEXT)
                at = opening.start() if (opening := _OBJECT.search(text, at)) else len(text)
                continue
            try:
                value, at = decode(text, at)
            except ValueError as error:
                self.fhir.unreadable(str(error))
                if (failures := failures + 1) == _MAX_UNREADABLE:
                    self.evidence.note(_GAVE_UP.format(count=failures))
                    return
                following = _NEXT_VALUE.search(text, at)
                at = following.end() if following else len(text)
                continue
            for each in value if isinstance(value, list) else [value]:
                self.fhir.read(each)


def text_of(data: bytes) -> str:
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("gb18030", "replace")
