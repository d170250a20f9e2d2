"""The columns of the oximetry studies, and the headings that people give them."""

import re
from collections.abc import Sequence

from gateway.tables._layout import Column, Layout
from gateway.tables._units import split_heading

_PERCENT = ("%", "percent", "pct", "%spo2", "%sao2")
_PER_MINUTE = ("/min", "bpm", "1/min", "min-1", "beats/min", "次/分", "次/min", "次/分钟")
_RATE = r"(pulse(_?rate)?|pr|hr|heart_?rate|rate|bpm)"
_IN_PERCENT = r"(_(pct|percent))?"

SAO2 = Column(
    "sao2", rf"(ref(erence)?_)?sa[o0]_?2(_ref(erence)?)?{_IN_PERCENT}|动脉血氧饱和度", _PERCENT
)
SPO2 = Column("spo2", rf"((device|test)_)?sp[o0]_?2{_IN_PERCENT}|脉搏血氧饱和度", _PERCENT)
REFERENCE_RATE = Column(
    "reference", rf"(ref(erence)?|ecg)(_{_RATE})?|{_RATE}_ref|参[考比](脉率|心率|值)", _PER_MINUTE
)
PULSE_RATE = Column(
    "pulse_rate", rf"pulse(_?rate)?|pr|device|(device|test)_{_RATE}|脉率", _PER_MINUTE
)

EXCLUDE = Column("exclude", r"excluded|exclusion(_reason)?|(剔除|排除)(原因)?")
MOTION = Column("motion", r"movement|运动(状态)?|体动")
LOW_PERFUSION = Column("low_perfusion", r"lowperfusion|[弱低]灌注(状态)?")
CONDITION = Column("condition", r"test_condition|(试验|测试)条件")
MODULATION = Column(
    "modulation", r"(ir_)?mod(ulation)?|pi|perfusion_index|(红外)?调制(百分比|度)|灌注指数"
)
SKIN_TONE = Column("skin_tone", r"skin(_?(tone|type|colou?r|pigmentation))?|fitzpatrick|肤色")
SEX = Column("sex", r"gender|性别")
AGE = Column("age", r"age_years|年龄")
HEALTH = Column("health", r"health_status|健康状[况态]")
PROBE = Column("probe", r"(血氧)?探头(型号)?")
GROUP = Column("group", r"subgroup|分组|组别")
COHB = Column("cohb", r"f?co_?hb|hbco|碳氧血红蛋白", _PERCENT)
METHB = Column("methb", r"f?met_?hb|高铁血红蛋白", _PERCENT)
THB = Column("thb", r"c?t_?hb|总血红蛋白", ("g/dl", "g/l", "mmol/l"))

CONDITIONS = (MOTION, LOW_PERFUSION, CONDITION)
CIRCUMSTANCES = (*CONDITIONS, MODULATION, SKIN_TONE, SEX, AGE, HEALTH, PROBE, GROUP, EXCLUDE)


def layout_with_groups(
    required: Sequence[Column], optional: Sequence[Column], headings: Sequence[str]
) -> tuple[Layout, list[str]]:
    """Also the names under which the table will hold the columns that `headings` ask for."""
    columns, groups = [*required, *optional], []
    for heading in headings:
        words = split_heading(heading)[0]
        known = [c for c in columns if words == c.name or re.fullmatch(c.pattern or "", words)]
        columns += [] if known else [Column(words)]
        groups.append(str(known[0].name) if known else words)
    *others, last = needed = list(dict.fromkeys([*(str(c.name) for c in required), *groups]))
    needs = f"{', '.join(others)} and {last}"
    return Layout(columns, lambda names: names >= set(needed), needs), groups
