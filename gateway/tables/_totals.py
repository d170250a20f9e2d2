"""The labels of rows that sum up other rows."""

import re

from gateway.tables._units import plain

_FIGURE = (
    r"(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|sd|std|stdd?ev|min|max"
    r"|minimum|maximum|count|合计|总计|小计|汇总|计数|平均值?|均值|中位数|最[大小]值|标准偏?差)"
)
_TOTAL = re.compile(rf"((grand |sub|overall |总计? ?)?{_FIGURE}( ?\(.*\))?|overall|all)[.:]?")


def names_a_total(label: str, above: str = "") -> bool:
    """A spreadsheet's subtotal starts with the label of the row above, like "S1 Average"."""
    words, above = plain(label), plain(above)
    return any(map(_TOTAL.fullmatch, (words, words.removeprefix(above).strip())))
