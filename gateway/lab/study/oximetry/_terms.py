"""Words that several of the oximetry reports use, in the terms of YY 9706.261."""

from gateway.lab.report._words import Phrase

SUBJECT = Phrase("Subject", "受试者")
SUBJECTS = Phrase("Subjects", "受试者数")
PAIRS = Phrase("Pairs", "数据对")
ALL_PAIRS = Phrase("all pairs", "全部数据对")
BIAS = Phrase("Bias", "平均差")
NOT_RECORDED = Phrase("not recorded", "未记录")
DEVICE = Phrase("Monitor and probe", "监护仪与血氧探头")
STUDY = Phrase("Study", "研究概况")
REFERENCE = Phrase("Reference", "参比方法")
METHOD = Phrase("Method", "方法")
COLUMN_WORDS = {
    "skin_tone": Phrase("skin tone", "肤色"),
    "sex": Phrase("sex", "性别"),
    "age": Phrase("age", "年龄"),
    "health": Phrase("health", "健康状况"),
    "probe": Phrase("probe", "血氧探头"),
    "group": Phrase("group", "组别"),
    "condition": Phrase("condition", "试验状态"),
}


def span_words(low: str | float, high: str | float) -> Phrase:
    shown = [each if isinstance(each, str) else f"{each:g}" for each in (low, high)]
    return Phrase(" to ".join(shown), " 至 ".join(shown))
