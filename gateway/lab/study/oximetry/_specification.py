"""A study's result as the lines of a configuration that publish it in Annex HH's table HH.105."""

import math

from gateway.lab.report._parts import Block, Code, Paragraph, Section
from gateway.lab.report._words import Phrase

Specification = dict[str, float | list[float]]

_HOW = Phrase(
    "To publish these figures, put the lines under the monitor's [[device]] in the configuration,"
    " or at the top of your own profile. Each Arms is rounded up to 0.1.",
    "如需通过数据接口发布这些结果，请将以下各行写在配置文件中该监护仪的 [[device]] 之下，"
    "或自定义设备描述文件的开头。各 Arms 均向上修约到 0.1。",
)
_UNSUPPORTED = Phrase(
    "The study did not pass, so the lines record what was measured and support no claim.",
    "本研究未通过，以下各行仅记录测量结果，不能支持任何声称。",
)


def rounded_up(arms: float) -> float:
    return math.ceil(round(arms * 10, 8)) / 10


def specification_sections(facts: Specification, passed: bool | None) -> list[Section]:
    lines = [f"specification.{name} = {_written(value)}" for name, value in facts.items()]
    blocks: list[Block] = [Paragraph(_HOW), *[Paragraph(_UNSUPPORTED)] * (passed is False)]
    title = Phrase("For the data interface (HH.105)", "用于数据接口（表 HH.105）")
    return [Section(title, [*blocks, Code(lines)])] if facts else []


def _written(value: float | list[float]) -> str:
    return f"[{', '.join(map(_written, value))}]" if isinstance(value, list) else f"{value:g}"
