"""The table of a validation study, and the headings that people give it."""

from collections.abc import Set

from gateway.lab._templates import Template
from gateway.lab.report._words import Phrase
from gateway.lab.study._subjects import SUBJECT
from gateway.lab.study.nibp._plan import Plan
from gateway.tables._layout import Column, Layout

# The key in JSON: the end of its columns' names, and its words.
PRESSURES = {
    "systolic": ("sys", Phrase("Systolic", "收缩压")),
    "diastolic": ("dia", Phrase("Diastolic", "舒张压")),
    "mean_arterial": ("map", Phrase("Mean arterial", "平均压")),
}
POSTURES = {
    "supine": (Phrase("supine", "卧位"), "supine|lying|卧位?|仰卧位?|躺姿|卧姿"),
    "seated": (Phrase("seated", "坐位"), "seated|sitting|坐位?|坐姿"),
    "standing": (Phrase("standing", "立位"), "standing|立位?|站立?位?|站姿"),
}

_SOURCES = {
    "ref": "ref|reference|参考|参比",
    "device": "device|test|dut|sut|受测(设备)?|被测(设备)?|设备",
    "obs1": "(obs|observer|观察者|调查者)_?(1|a)",
    "obs2": "(obs|observer|观察者|调查者)_?(2|b)",
}
_KINDS = {
    "sys": "sys|systolic|sbp|收缩压",
    "dia": "dia|diastolic|dbp|舒张压",
    "map": "map|mean|平均压",
}


def _pressure(source: str, kind: str) -> Column:
    who, what = _SOURCES[source], _KINDS[kind]
    pattern = f"(({who})_?({what})|({what})_?({who}))(_mmhg|_kpa)?"
    return Column(f"{source}_{kind}", pattern, units=("mmhg", "kpa"))


def _suffices(names: Set[str]) -> bool:
    has_reference = "ref_sys" in names or {"obs1_sys", "obs2_sys"} <= names
    return has_reference and {"subject", "device_sys"} <= names


LAYOUT = Layout(
    [
        SUBJECT,
        *(_pressure(source, kind) for source in _SOURCES for kind in ("sys", "dia")),
        *(_pressure(source, "map") for source in ("ref", "device")),
        Column("arm_cm", "arm(_circumference)?(_cm)?|上?臂围", units=("cm",)),
        Column("age_days", "日龄", units=("d", "days", "天")),
        Column("age", "age_(years|y)|年龄", units=("years", "year", "y", "yr", "yrs", "岁")),
        Column("weight_g", "体重_g", units=("g",)),
        Column("weight_kg", "体重_kg", units=("kg",)),
        Column("pulse_rate", "pulse|heart_rate|hr|心率|脉率"),
        Column("sex", "gender|性别"),
        Column("cuff", "cuff_size|袖带(型号|尺寸)?"),
        Column("posture", "position|体位|姿势"),
    ],
    _suffices,
    "subject, device_sys and device_dia, with ref_sys and ref_dia"
    " or obs1_sys, obs1_dia, obs2_sys and obs2_dia",
)


def template(plan: Plan) -> Template:
    if plan.invasive:
        pressures = ["ref_sys", "ref_dia", "ref_map", "device_sys", "device_dia", "device_map"]
    else:
        pressures = ["ref_sys", "ref_dia", "device_sys", "device_dia"]
        pressures += ["obs1_sys", "obs1_dia", "obs2_sys", "obs2_dia"]
    is_young = plan.population not in ("adult", "adult-child")
    traits = ["age_days", "weight_g"] if is_young else ["age"]
    traits += ["arm_cm", "sex", "cuff", "pulse_rate", *["posture"] * plan.ambulatory]
    return [["subject", *pressures, *traits]]
