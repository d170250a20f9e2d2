"""Bytes to text, also where nothing marks the encoding."""

from gateway.config._text import detect_encoding
from gateway.tables._layout import Unreadable

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password; save it as plain xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF": "is a PDF; save the table as xlsx or CSV",
}


def decode(data: bytes, stated: str | None) -> tuple[str, str | None]:
    """The text, and its encoding if that is a guess."""
    for start, complaint in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise Unreadable(complaint)
    encoding, mark_length = detect_encoding(data)
    if not mark_length:
        encoding = stated or _unmarked_utf16(data[:4096]) or encoding
    guess = None
    try:
        text = data[mark_length:].decode(encoding)
    except UnicodeDecodeError as error:
        if stated or encoding != "utf-8":
            row = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
            raise Unreadable(f"row {row} is not {encoding}; save the file as UTF-8") from None
        text, guess = _legacy(data[mark_length:])
    except (LookupError, UnicodeError):
        raise Unreadable(f"--encoding: {encoding!r} is not an encoding of text") from None
    # Ctrl-Z is the end-of-file mark of some Windows tools.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if "\0" in text:
        raise Unreadable("is not text or an xlsx workbook; save the table as xlsx or CSV")
    return text.replace("\ufeff", "").replace("\u200b", ""), guess


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits give it away, even below a title in another script."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if odd > len(head) / 4 > 5 * even:
        return "utf-16-le"
    return "utf-16-be" if even > len(head) / 4 > 5 * odd else None


def _legacy(data: bytes) -> tuple[str, str]:
    """Either guess keeps digits and separators, so that only words can come out wrong."""
    try:
        text = data.decode("gb18030")
    except UnicodeDecodeError:
        pass
    else:
        # An accented letter and its neighbour can pass for a character too, but for a rare one.
        foreign = "".join(each for each in set(text) if not each.isascii())
        if len(foreign.encode("gb2312", "ignore")) > len(foreign):
            return text, "gb18030"
    return data.decode("cp1252", "replace"), "cp1252"
