"""For simulators that answer a few fixed requests."""

import re


class Requests:
    def __init__(self, *known: bytes) -> None:
        self._pattern = re.compile(b"|".join(map(re.escape, known)))
        self._longest = max(map(len, known))
        self._rest = b""

    def found_in(self, data: bytes) -> list[bytes]:
        """`data` is the host's next bytes, cut anywhere."""
        data = self._rest + data
        matches = list(self._pattern.finditer(data))
        self._rest = data[matches[-1].end() if matches else 0 :][-self._longest :]
        return [match[0] for match in matches]
