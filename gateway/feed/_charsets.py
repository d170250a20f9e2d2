"""A frame's bytes as text. It comes before splitting: a GB18030 character can end in | or ^."""

import codecs
import re
import unicodedata

from gateway.config._adt import codec_named

WESTERN, CHINESE = "cp1252", "gb18030"

_UTF16 = {
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    b"M\0": "utf-16-le",
}
_HEADER = re.compile(rb"MSH[^\r\n]{1,4096}")
_NOT_ASCII = re.compile(r"([A-Za-z]?)([^\x00-\x7f]{1,64})(?=([A-Za-z]?))")
_SAMPLE_BYTES = 65536
# The bytes below A0 that Western names and addresses use: Š Œ Ž, quotes, dashes, š œ ž Ÿ.
_WESTERN_EXTRAS = b"\x8a\x8c\x8e\x91\x92\x93\x94\x96\x97\x9a\x9c\x9e\x9f"


def utf16_codec(content: bytes) -> str | None:
    return _UTF16.get(content[:2])


def likely_codecs(content: bytes, configured: str | None) -> tuple[str, ...]:
    """The character set of a message, or two if nothing tells between them."""
    if wide := utf16_codec(content):
        return (wide,)
    declared = "utf-8" if content.startswith(codecs.BOM_UTF8) else _declared(content)
    # UTF-8 is often claimed falsely, and is the one claim that can be checked.
    if declared and (declared != "utf-8" or _fits(content, declared)):
        return (declared,)
    if configured:
        return (configured,)
    if _fits(content, "utf-8"):
        return (CHINESE,) if _only_looks_like_utf8(content) else ("utf-8",)
    if not _fits(content, CHINESE):
        return (WESTERN,)
    lean = _lean_to_chinese(content[:_SAMPLE_BYTES].decode(CHINESE, "ignore"))
    return (CHINESE,) if lean > 0 else (WESTERN,) if lean < 0 else (WESTERN, CHINESE)


def _fits(content: bytes, codec: str) -> bool:
    try:
        content.decode(codec)
    except UnicodeDecodeError:
        return False
    return True


def _only_looks_like_utf8(content: bytes) -> bool:
    """Some short Chinese names are valid UTF-8, of letters from unrelated alphabets."""
    letters = set(re.findall("[\u0370-\u07ff]", content[:_SAMPLE_BYTES].decode(errors="ignore")))
    alphabets = {unicodedata.name(letter, "?").split()[0] for letter in letters}
    return len(alphabets) > 1 and _fits(content, "gb2312")


def _declared(content: bytes) -> str | None:
    """Where MSH-18 is depends on the character set too, if the header has Chinese names."""
    if header := _HEADER.search(content):
        for codec in ("latin-1", CHINESE, "iso2022_jp"):
            text = header[0].decode(codec, "replace")
            fields = text.split(text[3])
            names = fields[17].split(fields[1][1:2] or "~") if len(fields) > 17 else []
            if found := next(filter(None, (codec_named(name.strip()) for name in names[:4])), None):
                return found
    return None


def _lean_to_chinese(text: str) -> int:
    """Western accents sit among ASCII letters. Chinese has runs of bytes with the top bit set."""
    lean = 0
    for before, run, after in _NOT_ASCII.findall(text):
        pairs = [character.encode(CHINESE) for character in run]
        high = sum(pair[1] >= 0x80 for pair in pairs)
        control = any(pair[0] < 0xA0 and pair[0] not in _WESTERN_EXTRAS for pair in pairs)
        in_word = bool(before or after)
        if control or high > in_word:
            lean += 1
        elif in_word:
            lean -= 1
    return lean
