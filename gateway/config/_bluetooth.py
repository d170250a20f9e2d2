"""The [bluetooth] table of a profile."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from gateway.config._checking import Table, Text

_SIG_BASE = "-0000-1000-8000-00805f9b34fb"
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def short_uuid(text: str) -> str:
    """As decoders name a characteristic: "2a35" for one of the SIG's, else all 128 bits."""
    uuid = text.strip().lower().removeprefix("0x")
    if re.fullmatch("[0-9a-f]{4}", uuid):
        return uuid
    if not _UUID.fullmatch(uuid):
        raise ValueError('must be a UUID, like "2A35" or "6e400003-b5a3-f393-e0a9-e50e24dcca9e"')
    return uuid[4:8] if uuid.startswith("0000") and uuid.endswith(_SIG_BASE) else uuid


Uuid = Annotated[str, AfterValidator(short_uuid)]


class Bluetooth(Table):
    service: Uuid
    notify: Annotated[list[Uuid], Field(min_length=1)]  # those that the device has are subscribed
    read: list[Uuid] = []  # on connecting, beside identification, battery and time
    write: Uuid | None = None
    names: list[Text] = []  # how advertised names begin, which tells models of one service apart
    pair: bool = False
    mtu: Annotated[int, Field(ge=23, le=517)] = 23  # the longest value that it notifies, plus 3
