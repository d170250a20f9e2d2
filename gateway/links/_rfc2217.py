"""A serial port on a terminal server, by RFC 2217.

pyserial's client takes two threads for each port, which a ward cannot spare.
"""

import asyncio

from gateway.config._addresses import RemotePort
from gateway.config._profiles import Line
from gateway.links._link import Sink
from gateway.links._tcp import CONNECT_TIMEOUT_S, Stream, serve_stream
from gateway.links._telnet import (
    DO,
    DONT,
    WILL,
    WONT,
    Negotiation,
    Subnegotiation,
    TelnetReader,
    escape,
)

_BINARY, _NO_GO_AHEAD, _COM_PORT = 0, 3, 44
_BAUD, _DATA_BITS, _PARITY, _STOP_BITS, _CONTROL, _PURGE = 1, 2, 3, 4, 5, 12
_ANSWER = 100  # added to a command's number
_PARITIES = {"none": 1, "odd": 2, "even": 3}
_NO_FLOW_CONTROL = _RECEIVE_BUFFER = b"\x01"
_MAX_EARLY_BYTES = 65536
_RAW_MODE = "the server does not speak RFC 2217; if its port is in raw mode, use tcp://"


def _settings(line: Line) -> dict[int, bytes]:
    return {
        _BAUD: line.baud.to_bytes(4),
        _DATA_BITS: bytes((line.data_bits,)),
        _PARITY: bytes((_PARITIES[line.parity],)),
        _STOP_BITS: bytes((line.stop_bits,)),
    }


class _Session:
    """The link is up once the server has confirmed every line setting."""

    def __init__(self, stream: Stream, line: Line, sink: Sink) -> None:
        self._stream = stream
        self._line = line
        self._sink = sink
        self._reader = TelnetReader()
        self._said: set[Negotiation] = set()
        self._agreed = False
        self._unconfirmed = _settings(line)
        self._early = b""
        stream.deliver = self._received
        timer = asyncio.get_running_loop().call_later(CONNECT_TIMEOUT_S, self._time_out)
        stream.ended.add_done_callback(lambda _: timer.cancel())
        # No more than this until the server agrees: in raw mode it would all reach the device.
        self._say(WILL, _COM_PORT)

    def send(self, data: bytes, characteristic: str | None = None) -> None:
        self._stream.send(escape(data))

    def hang_up(self, reason: str) -> None:
        self._stream.hang_up(reason)

    def _time_out(self) -> None:
        if self._unconfirmed:
            self.hang_up(
                f"the server did not set {self._line.label}" if self._agreed else _RAW_MODE
            )

    def _say(self, verb: int, option: int) -> None:
        """Each thing once, or the two ends could answer each other for ever."""
        if (negotiation := Negotiation(verb, option)) not in self._said:
            self._said.add(negotiation)
            self._stream.send(bytes(negotiation))

    def _received(self, chunk: bytes) -> None:
        try:
            data, commands = self._reader.feed(chunk)
        except ValueError:
            self.hang_up(_RAW_MODE)
            return
        for command in commands:
            if isinstance(command, Negotiation):
                self._negotiate(command.verb, command.option)
            elif self._agreed and len(command.body) > 2 and command.body[0] == _COM_PORT:
                self._confirm(command.body[1] - _ANSWER, command.body[2:])
        if self._unconfirmed:
            self._early = (self._early + data)[-_MAX_EARLY_BYTES:]
        elif data := self._early + data:
            self._early = b""
            self._sink.received(data)

    def _negotiate(self, verb: int, option: int) -> None:
        wanted = option in (_BINARY, _NO_GO_AHEAD, _COM_PORT)
        if verb == DO:
            self._say(WILL if wanted else WONT, option)
        elif verb == WILL:
            self._say(DO if wanted else DONT, option)
        if (verb, option) == (DONT, _COM_PORT):
            self.hang_up(_RAW_MODE)
        elif (verb, option) == (DO, _COM_PORT) and not self._agreed:
            self._agreed = True
            self._say(WILL, _BINARY)
            self._say(DO, _BINARY)
            # What the server has buffered is of unknown age.
            requests = {_PURGE: _RECEIVE_BUFFER, _CONTROL: _NO_FLOW_CONTROL} | self._unconfirmed
            for number, value in requests.items():
                self._stream.send(bytes(Subnegotiation(bytes((_COM_PORT, number)) + value)))

    def _confirm(self, number: int, value: bytes) -> None:
        if number not in self._unconfirmed:
            return
        if value != self._unconfirmed[number]:
            self.hang_up(f"the server refused {self._line.label}")
            return
        del self._unconfirmed[number]
        if not self._unconfirmed:
            self._sink.connected(self)


async def serve_remote_port(address: RemotePort, sink: Sink) -> str:
    return await serve_stream(address.endpoint, lambda stream: _Session(stream, address.line, sink))
