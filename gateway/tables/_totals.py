"""The labels of rows that sum up other rows."""

import re

from gateway.tables._units import plain

_FIGURE = (
    r"(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|sd|std|stdd?ev|min|max"
    r"|minimum|maximum|count|合计|总计|小计|汇总|计数|平均值?|均值|中位数|最[大小]值|标准偏?差)"
)
_TOTAL = re.compile(rf"((grand |sub|overall |总计? ?)?{_FIGURE}( ?\(.*\))?|overall|all)[.:]?")


def names_a_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(plain(label)))


def could_be_a_name(label: str) -> bool:
    """Like SD or Min, which are a person's if they go on for several rows."""
    return label.isascii() and len(label) <= 3
