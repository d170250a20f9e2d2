"""Text that is built once, with slots for what changes from message to message."""

from operator import itemgetter

_MARK = "\0"  # which is escaped wherever a user's text has it


def slot(number: int) -> str:
    return f"{_MARK}{number}{_MARK}"


class Template:
    __slots__ = ("_in_order", "_pieces")

    def __init__(self, text: str) -> None:
        parts = text.split(_MARK)
        self._pieces = parts[::2]
        places = [0]
        for count, number in enumerate(parts[1::2], 1):
            places += (len(self._pieces) + int(number), count)
        self._in_order = itemgetter(*places)

    def fill(self, values: list[str]) -> str:
        return "".join(self._in_order(self._pieces + values))
