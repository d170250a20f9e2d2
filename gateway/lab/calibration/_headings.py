"""What a heading says of its column: a reading, several readings, or a figure that is none."""

import re
from dataclasses import dataclass
from functools import lru_cache

from gateway.tables._units import split_heading

_READING = (
    r"((device|dut|oximeter)_)?(readings?|read|rdg|measure(d|ments?)?|meas|values?|val|results?"
    r"|indicat(ed|ions?)|display(ed)?|observ(ed|ations?)|obs)(_(values?|readings?))?"
    r"|(仪器)?(读数|测得值|测量值|实测值|显示值|示值)"
)
_COUNTED = rf"{_READING}|[rxmv]?|run|trial|rep(eat|licate)?|test|sample|no|测量|次数"
_FIGURES = re.compile(
    r"(.*_)?(mean|average|avg|median|mittelwert|errors?|err|bias|dev(iation)?|diff(erence)?|delta"
    r"|correction|sd|std|stdev|repeatability|uncertainty|min(imum)?|max(imum)?|range|limits?"
    r"|lower|upper|tolerance|mpe|sum|total|count|temp(erature)?|humidity|rh|time|date|row|id|serial"
    r"|ref(erence)?|expected|true|corrected|held|simulator|nominal|target|notes?|remarks?|comments?"
    r")(_.*)?|low|high"
    r"|.*(平均|均值|误差|偏差|重复性|标准差|不确定度|最大|最小|[上下]限|限值|[温湿]度|时间|日期|序号"
    r"|编号|标准值|参考值|备注).*"
)
_HELD = re.compile(r"pulse(_rate)?|[ph]r|spo2|脉率|脉搏频率")  # the simulator's other output
_ORDINALS = (
    *("first", "second", "third", "fourth", "fifth"),
    *("sixth", "seventh", "eighth", "ninth", "tenth"),
)
_CHINESE_NUMBERS = "一二三四五六七八九十"
_LETTERS = "abcdefghijkl"
_NUMBER = rf"\d{{1,4}}|[{_CHINESE_NUMBERS}]|{'|'.join(_ORDINALS)}"
_NUMBER_FIRST = re.compile(rf"[第#]?_?(?P<number>{_NUMBER})(st|nd|rd|th|_?次|\.)?_?(?P<stem>\D*)")
_NUMBER_LAST = re.compile(rf"(?P<stem>.*?)[_.#第]*(?P<number>{_NUMBER})次?")
_LETTER_LAST = re.compile(rf"(?P<stem>.*_|)(?P<number>[{_LETTERS}])")
_LONGEST = 80


@dataclass(frozen=True, slots=True)
class Numbered:
    stem: str
    number: int
    is_reading: bool  # by its words alone


@lru_cache(maxsize=1024)
def words_of(heading: str) -> str:
    words, bracketed = split_heading(heading[:_LONGEST])
    return f"{words}_{bracketed}".lstrip("_") if bracketed.isdecimal() else words


def names_readings(heading: str) -> bool:
    return bool(re.fullmatch(_READING, words_of(heading)))


def names_a_figure(heading: str) -> bool:
    """Like a mean, which may look just like a reading."""
    words, bracketed = split_heading(heading[:_LONGEST])
    spellings = (words, words.rstrip("0123456789_."), bracketed)
    return bool(_HELD.fullmatch(words)) or any(map(_FIGURES.fullmatch, spellings))


def numbered(heading: str) -> Numbered | None:
    if names_a_figure(heading):
        return None
    words = words_of(heading)
    if found := _NUMBER_FIRST.fullmatch(words) or _NUMBER_LAST.fullmatch(words):
        stem = found["stem"].removesuffix("_no")
        return Numbered(stem, _count(found["number"]), bool(re.fullmatch(_COUNTED, stem)))
    if found := _LETTER_LAST.fullmatch(words):
        return Numbered(found["stem"], _LETTERS.index(found["number"]) + 1, is_reading=False)
    return None


def _count(text: str) -> int:
    if text.isdecimal():
        return int(text)
    return (_ORDINALS.index(text) if text in _ORDINALS else _CHINESE_NUMBERS.index(text)) + 1
