"""The [adt] table."""

import codecs
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field

from gateway.config._addresses import Endpoint, parse_listen
from gateway.config._checking import Duration, Table, Text
from gateway.config._security import Network, TlsTable

# HL7 table 0211, and what senders write instead, without spaces or punctuation.
_CHARACTER_SETS = {
    **{f"8859{part}": f"iso8859-{part}" for part in (*range(2, 10), 15)},
    **dict.fromkeys(("88591", "ISO88591", "LATIN1"), "cp1252"),  # a superset, and often meant
    **dict.fromkeys(("UNICODEUTF8", "UNICODE", "UTF8"), "utf-8"),
    **dict.fromkeys(("GB180302000", "GB18030", "GBK", "GB2312"), "gb18030"),
    "BIG5": "cp950",
    "KSX1001": "cp949",
    "ISOIR87": "iso2022_jp",
    "ISOIR159": "iso2022_jp_2",
}
_CODEC_FAMILIES = ("iso8859-", "cp125", "cp9", "cp8", "koi8", "euc_", "shift_jis", "iso2022_jp")


def codec_named(name: str) -> str | None:
    """Python's name for a character set in which `MSH|` is ASCII, from HL7's name or IANA's."""
    if codec := _CHARACTER_SETS.get("".join(filter(str.isalnum, name[:40])).upper()):
        return codec
    try:
        codec = codecs.lookup(name).name if name.isascii() and len(name) < 40 else ""
    except (LookupError, ValueError):
        return None
    return codec if codec.startswith(_CODEC_FAMILIES) and "M".encode(codec) == b"M" else None


def _listen(text: str) -> str:
    parse_listen(text)
    return text


def _encoding(name: str) -> str:
    if codec := codec_named(name):
        return codec
    raise ValueError('must be a character set, like "utf-8", "latin-1", "8859/2" or "gb18030"')


def _timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError('must be a zone that this machine knows, like "Europe/Berlin"') from None
    return name


class AdtTable(Table):
    listen: Annotated[Text, AfterValidator(_listen)]
    allow: list[Network] | None = None
    tls: TlsTable | None = None
    authority: Text | None = None
    identifier_type: Text | None = None
    encoding: Annotated[Text, AfterValidator(_encoding)] | None = None
    timezone: Annotated[Text, AfterValidator(_timezone)] | None = None
    processing: Annotated[list[Literal["P", "T", "D"]], Field(min_length=1)] = ["P"]
    silence: Duration = 1800.0
    max_lead: Duration = 900.0

    @property
    def endpoint(self) -> Endpoint:
        return parse_listen(self.listen)

    @property
    def warnings(self) -> list[str]:
        is_open = self.allow is None and not (self.tls and self.tls.ca)
        is_remote = not self.endpoint.is_loopback
        cautions = {
            "adt.listen: anyone who can reach this port can move patients; set allow, or tls.ca": (
                is_remote and is_open
            ),
            "adt.listen: patients' names cross the network in plain text; set tls": (
                is_remote and not self.tls
            ),
            "adt.allow is empty, so every sender is refused": self.allow == [],
            "adt.processing: training or test messages can move real patients": (
                "P" in self.processing and len(set(self.processing)) > 1
            ),
        }
        return [text for text, applies in cautions.items() if applies]
