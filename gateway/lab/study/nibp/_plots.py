"""The plots of D.3.2 and D.3.3."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from gateway.lab.report._figures import Plot, Rule, Series
from gateway.lab.report._words import Phrase, fixed
from gateway.lab.study.nibp._columns import PRESSURES
from gateway.lab.study.nibp._methods import differences
from gateway.lab.study.nibp._pairs import Compared, Pairs

DEVICE = Phrase("Device − reference", "受测设备 − 参考值")
OBSERVERS = Phrase("Observer 1 − observer 2", "调查者 1 − 调查者 2")

_MOST_CUFFS = 8  # with more labels than this, they are not sizes

_CAPTION = Phrase(
    "{pressure}, {count} pairs, with the mean difference and ±1 and ±2 SD. Pairs that coincide"
    " share a larger mark.",
    "{pressure}，共 {count} 组，标出平均差及 ±1、±2 倍标准偏差。重合的点以较大的标记表示。",
)
_LEVEL = Phrase("Mean of the pair (mmHg)", "成对数据的平均值（mmHg）")
_IN_MMHG = Phrase("{what} (mmHg)", "{what}（mmHg）")
_MEAN = Phrase("mean {value}", "平均差 {value}")
_BY_ARM = Phrase(
    "{pressure}: error against arm size{cuff}.", "{pressure}：误差与臂围的关系{cuff}。"
)
_OF_CUFF = Phrase(", cuff {name}", "，袖带 {name}")
_ARM = Phrase("Arm circumference (cm)", "臂围（cm）")
_PERCENT = Phrase("Difference / mean of the pair (%)", "差值 / 成对平均值（%）")


def agreement_plots(compared: Compared, what: Phrase) -> Iterator[Plot]:
    for key, (tested, reference) in compared.items():
        found = differences(tested, reference)
        rules = [Rule(found.mean, _MEAN.format(value=fixed(found.mean, 1)), dashed=False)]
        for multiple in (-2, -1, 1, 2):
            at = found.mean + multiple * found.sd
            rules.append(Rule(at, f"{multiple:+} SD  {fixed(at, 1)}"))
        yield Plot(
            _CAPTION.format(pressure=PRESSURES[key][1], count=found.pairs),
            _LEVEL,
            _IN_MMHG.format(what=what),
            [Series((tested + reference) / 2, tested - reference)],
            rules,
            y_shows=(-15, 15),
        )


def arm_plots(pairs: Pairs) -> Iterator[Plot]:
    if (arms := pairs.traits.get("arm_cm")) is None:
        return
    cuffs = pairs.labels.get("cuff", np.full(len(arms), ""))
    names = list(Counter(cuffs.tolist()))
    groups = {name: cuffs == name for name in names} if len(names) <= _MOST_CUFFS else {}
    for name, which in (groups or {"": np.isfinite(arms)}).items():
        for key, (tested, reference) in pairs.only(which).pressures.items():
            cuff = _OF_CUFF.format(name=name) if name else ""
            yield Plot(
                _BY_ARM.format(pressure=PRESSURES[key][1], cuff=cuff),
                _ARM,
                _PERCENT,
                [Series(arms[which], 200 * (tested - reference) / (tested + reference))],
                [Rule(0, dashed=False)],
                y_shows=(-15, 15),
            )
