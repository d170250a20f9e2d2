"""Finding each column's text in a line. With no checksum, this is where shifts are caught."""

import re
from collections.abc import Mapping

from gateway.protocols.text._cells import PADDING, is_number, plain, split
from gateway.protocols.text._layout import Column, Layout, Refused, Role

Fields = list[tuple[Column, str]]

LABEL = Column(Role.EXTRA, name="label")  # text in a column that a legend does not list

_KEYS = {
    assign: re.compile(rf'(?:^|[\s,;|&])"?([^\W\d][^\s,;|&=:"]*+)"?\s*+{assign}') for assign in "=:"
}


class Grid:
    """Where the columns stand in a delimited line, by position or as a heading has shown."""

    def __init__(
        self, places: Mapping[Column, int], width: int, body: int, labelled: bool = False
    ) -> None:
        """Past `body`, the fields are remarks or have no heading, and a row may leave them out."""
        self.places = places
        self.width = width
        self.usual_width: int | None = None
        self._body = body
        self._labelled = labelled
        self._last_read = max(at for each, at in places.items() if each.role is not Role.EXTRA)

    def ends_in_a_value(self, cells: list[str]) -> bool:
        return len(cells) - 1 <= self._last_read

    def fields(self, cells: list[str]) -> Fields:
        count = len(cells)
        remarks = any(cells[self._body :])
        if count != self.usual_width or remarks:
            self._check(cells, remarks)
        fields = [(column, cells[at]) for column, at in self.places.items() if at < count]
        if remarks and self._labelled:
            taken = self.places.values()
            fields += [(LABEL, cells[at]) for at in range(self._body, count) if at not in taken]
        return fields

    def accept(self, cells: list[str]) -> None:
        if self.usual_width is None and not any(cells[self._body :]):
            self.usual_width = len(cells)

    def _check(self, cells: list[str], remarks: bool) -> None:
        count, usual = len(cells), self.usual_width
        expected = usual or self.width
        if (
            count < self._body
            or (count < expected and (usual or not cells[self._body - 1]))
            or (usual and count > usual and not remarks)
            or (count != expected and any(map(is_number, cells[self._body :])))
            or (any(cells[self.width :]) and not self._labelled)
        ):
            if usual != self.width:  # it may have been learnt from a damaged row
                self.usual_width = None
            amount = "few" if count < expected else "many"
            raise Refused(f"too {amount} fields for a row of {self.width}")


class Pairs:
    def __init__(self, layout: Layout) -> None:
        self._separator = None if layout.separator == " " else layout.separator
        self._assign = layout.assign
        self._columns = [(column, plain(column.name)) for column in layout.columns]

    def fields(self, line: str) -> Fields:
        pairs = self._pairs(line)
        texts = dict(pairs)
        if len(texts) < len(pairs):
            raise Refused("a key comes twice, as when two lines run together")
        fields = []
        for column, key in self._columns:
            if key in texts:
                fields.append((column, texts[key]))
            elif not column.optional:
                raise Refused(f"the key {column.label} is absent")
        if not fields:
            raise Refused("it has none of the profile's keys")
        return fields

    def _pairs(self, line: str) -> list[tuple[str, str]]:
        if self._separator:
            cut = [cell.partition(self._assign) for cell in split(line, self._separator) if cell]
            if all(assign for _, assign, _ in cut):
                return [(plain(key), text.strip(PADDING + '"')) for key, _, text in cut]
        else:
            lead, *rest = _KEYS[self._assign].split(line)
            # Words in front may change the meaning, as in "Limits: SpO2=90".
            if not lead.strip(PADDING + ",;|"):
                texts = [text.strip(PADDING + ',;|&"') for text in rest[1::2]]
                return list(zip(map(str.casefold, rest[::2]), texts, strict=True))
        raise Refused(f"not all of it is key{self._assign}value pairs; check text.prefix")
