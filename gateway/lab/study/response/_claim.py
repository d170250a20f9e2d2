"""The alarm delay against the maker's claim. Annex GG itself sets no limit."""

import math
from collections.abc import Sequence

from gateway.lab._limits import at_most
from gateway.lab.report._parts import Check, Result, Verdict
from gateway.lab.report._words import Phrase
from gateway.lab.study._cells import some
from gateway.lab.study.response._desaturations import Delays, Desaturation, Remark

_TITLE = Phrase("The claim is an alarm within {claim:g} s", "声称 {claim:g} s 内产生报警信号")
_NO_SIGNAL = Phrase("the table has no alarm signal", "表中没有报警信号的记录")
_NEVER_TRIED = Phrase(
    "SaO2 never passes the limit and stays below it for long enough",
    "SaO2 未曾降至报警限值以下并保持足够长的时间",
)
_EVIDENCE = {  # the first that any desaturation has decides
    Result.FAIL: Phrase(
        "the alarm is late or missing in desaturation {which}",
        "第 {which} 次下降的报警超时或未产生",
    ),
    Result.NOT_EXERCISED: Phrase(
        "desaturation {which} cannot show it: the alarm was already on, or the rows are too far"
        " apart to tell so close to the claim",
        "第 {which} 次下降无法判定：报警此前已存在，或延迟接近声称值而记录间隔过大",
    ),
    Result.PASS: Phrase(
        "the alarm is in time in desaturation {which}", "第 {which} 次下降按时报警"
    ),
}
_NO_CLAIM = Phrase(
    "No verdict. Annex GG sets no limit; --claim judges the alarm delay against the maker's.",
    "不作判定。附录 GG 未规定限值；可用 --claim 按制造商的声称值判定报警延迟。",
)
_VERDICTS = {
    True: Phrase("Pass. {claim}: {evidence}.", "符合。{claim}：{evidence}。"),
    False: Phrase("Not a pass. {claim}: {evidence}.", "不符合。{claim}：{evidence}。"),
}


def claim_check(found: Sequence[Desaturation], claim_s: float, *, has_alarm: bool) -> Check:
    result, evidence = Result.NOT_EXERCISED, _NEVER_TRIED
    results = [_result(each.delays, claim_s) for each in found]
    if not has_alarm:
        result, evidence = Result.NOT_PROVIDED, _NO_SIGNAL
    elif deciding := next((each for each in _EVIDENCE if each in results), None):
        which = [str(number) for number, each in enumerate(results, 1) if each is deciding]
        result, evidence = deciding, _EVIDENCE[deciding].format(which=some(which))
    return Check("claim", _TITLE.format(claim=claim_s), "GG.3", result, evidence)


def verdict(check: Check | None) -> Verdict:
    if check is None:
        return Verdict(None, _NO_CLAIM)
    passed = check.result is Result.PASS
    return Verdict(passed, _VERDICTS[passed].format(claim=check.title, evidence=check.evidence))


def _result(delays: Delays, claim_s: float) -> Result:
    if Remark.NO_ALARM in delays.remarks:
        # A monitor may sit out a fall that is shorter than its delay.
        return Result.NOT_APPLICABLE if delays.below_s < claim_s else Result.FAIL
    if math.isnan(delays.t1_s):
        return Result.NOT_APPLICABLE
    if math.isfinite(delays.total_s) and not at_most(delays.total_s, claim_s):
        return Result.FAIL
    return Result.PASS if at_most(delays.total_s + delays.step_s, claim_s) else Result.NOT_EXERCISED
