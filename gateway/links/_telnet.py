"""Splits a Telnet stream (RFC 854 and 855) into its data and its commands."""

import re
from dataclasses import dataclass

IAC, WILL, WONT, DO, DONT, _SB, _SE = 255, 251, 252, 253, 254, 250, 240

_MAX_COMMAND_BYTES = 1024
_COMMAND = re.compile(
    rb"\xff(?:[\xfb-\xfe].|\xfa(?:[^\xff]|\xff[^\xf0])*\xff\xf0|[^\xfa-\xfe])", re.DOTALL
)


@dataclass(frozen=True, slots=True)
class Negotiation:
    verb: int
    option: int

    def __bytes__(self) -> bytes:
        return bytes((IAC, self.verb, self.option))


@dataclass(frozen=True, slots=True)
class Subnegotiation:
    body: bytes  # the option, then its parameters

    def __bytes__(self) -> bytes:
        return bytes((IAC, _SB, *escape(self.body), IAC, _SE))


def escape(data: bytes) -> bytes:
    return data.replace(b"\xff", b"\xff\xff")


class TelnetReader:
    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> tuple[bytes, list[Negotiation | Subnegotiation]]:
        """Raises ValueError for a command that never ends."""
        data, at, plain = self._unfinished + data, 0, bytearray()
        commands: list[Negotiation | Subnegotiation] = []
        while (start := data.find(IAC, at)) >= 0 and (match := _COMMAND.match(data, start)):
            plain += data[at:start]
            command, at = match[0], match.end()
            if command[1] == IAC:
                plain.append(IAC)
            elif command[1] == _SB:
                commands.append(Subnegotiation(command[2:-2].replace(b"\xff\xff", b"\xff")))
            elif command[1] >= WILL:
                commands.append(Negotiation(command[1], command[2]))
        end = start if start >= 0 else len(data)
        self._unfinished = data[end:]
        if len(self._unfinished) > _MAX_COMMAND_BYTES:
            raise ValueError("a Telnet command has no end")
        return bytes(plain + data[at:end]), commands
