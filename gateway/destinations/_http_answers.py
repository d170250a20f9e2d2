"""Reading one HTTP/1.1 answer from a stream of bytes (RFC 9112), with limits on its size."""

import re

MAX_ANSWER_BYTES = 4 * 1024 * 1024

_MAX_HEAD_BYTES = 100 * 1024
_END_OF_HEAD = re.compile(rb"\n\r?\n")
_STATUS_LINE = re.compile(r"HTTP/1\.([01]) ([1-9][0-9]{2})(?: .*)?\r?")
_LENGTH = re.compile(r"([0-9]{1,19})(?:, *\1)*")
_CHUNK_SIZE = re.compile(rb"([0-9A-Fa-f]{1,16})[ \t]*(?:;.*)?\r?\n")


class NotHttp(Exception):
    pass


class TooLong(Exception):
    pass


class AnswerReader:
    def __init__(self) -> None:
        self.status = 0
        self.headers: dict[str, str] = {}  # by name in lower case
        self.content = bytearray()
        self.is_last = False  # of its connection
        self._buffer = bytearray()
        self._length: int | None = None  # of the content, or of the next chunk
        self._is_chunked = False

    def feed(self, data: bytes) -> bool:
        """Whether the answer is whole. Raises NotHttp or TooLong."""
        buffer = self._buffer
        buffer += data
        while self.status < 200:  # 1xx comes before the real answer
            if not self._read_head():
                return False
        if self._is_chunked:
            is_whole = self._read_chunks()
        elif self._length is None:
            if len(buffer) > MAX_ANSWER_BYTES:
                raise TooLong
            return False
        elif is_whole := len(buffer) >= self._length:
            self.content = buffer[: self._length]
            del buffer[: self._length]
        self.is_last |= is_whole and bool(buffer)  # or the surplus would answer the next request
        return is_whole

    def end(self) -> bool:
        """For when the server has closed. Whether that ends a whole answer."""
        if self.status < 200 or self._is_chunked or self._length is not None:
            return False
        self.content = self._buffer
        return True

    def _section(self) -> str | None:
        """Takes the lines up to an empty one."""
        end = _END_OF_HEAD.search(self._buffer, 0, _MAX_HEAD_BYTES)
        if not end:
            if len(self._buffer) >= _MAX_HEAD_BYTES:
                raise NotHttp
            return None
        text = self._buffer[: end.start()].decode("latin-1")
        del self._buffer[: end.end()]
        return text

    def _read_head(self) -> bool:
        if not b"HTTP/".startswith(self._buffer[:5]):
            raise NotHttp
        if (head := self._section()) is None:
            return False
        first, *lines = head.split("\n")
        if not (parts := _STATUS_LINE.fullmatch(first)):
            raise NotHttp
        self.status, headers = int(parts[2]), _fields(lines)
        self.headers = headers
        if self.status in (204, 304) or self.status < 200:
            self._length = 0
        elif coding := headers.get("transfer-encoding"):
            if coding.lower() != "chunked":
                raise NotHttp
            self._is_chunked, self._length = True, None
        elif (stated := headers.get("content-length")) is None:
            self._length = None
        elif length := _LENGTH.fullmatch(stated):
            self._length = int(length[1])
            if self._length > MAX_ANSWER_BYTES:
                raise TooLong
        else:
            raise NotHttp
        ends_by_closing = self._length is None and not self._is_chunked
        closes = "close" in headers.get("connection", "").lower()
        self.is_last = closes or ends_by_closing or parts[1] == "0"
        return True

    def _read_chunks(self) -> bool:
        buffer = self._buffer
        while self._length != 0:
            if self._length is None:
                if not (size := _CHUNK_SIZE.match(buffer)):
                    if b"\n" in buffer or len(buffer) > _MAX_HEAD_BYTES:
                        raise NotHttp
                    return False
                self._length = int(size[1], 16)
                if len(self.content) + self._length > MAX_ANSWER_BYTES:
                    raise TooLong
                # The last chunk's line end stays, to make the empty line after any trailers.
                del buffer[: size.end() - (self._length == 0)]
            elif len(buffer) < self._length + 2:
                return False
            elif buffer[self._length : self._length + 2] != b"\r\n":
                raise NotHttp
            else:
                self.content += buffer[: self._length]
                del buffer[: self._length + 2]
                self._length = None
        return self._section() is not None


def _fields(lines: list[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    name = ""
    for line in lines:
        if name and line.startswith((" ", "\t")):  # folded
            fields[name] += " " + line.strip()
            continue
        name, colon, value = line.partition(":")
        if not colon:
            raise NotHttp
        name, value = name.lower(), value.strip()
        fields[name] = f"{fields[name]}, {value}" if name in fields else value
    return fields
