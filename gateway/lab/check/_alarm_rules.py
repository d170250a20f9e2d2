"""The rules that bind only a device with physiological alarms."""

from collections.abc import Callable
from functools import wraps
from itertools import pairwise

from gateway.lab.check._currency import lapses
from gateway.lab.check._evidence import Action, Alert, Evidence, Stated
from gateway.lab.check._faults import at, quoted
from gateway.lab.check._findings import GRACE_S, Finding, needs
from gateway.lab.report._parts import Result
from gateway.lab.report._words import Phrase

_LOWEST_DEFAULT = 85  # % SpO2
_LONGEST_PAUSE_S = 120.0

_NO_ALARMS = Phrase(
    "the user says that the device has no physiological alarms", "用户声明设备没有生理报警"
)
_PERHAPS_NONE = Phrase(
    "nothing shows whether the device has physiological alarms; say so with --alarms",
    "无法得知设备是否具有生理报警；请用 --alarms 声明",
)
_NO_ALARM_SENT = Phrase(
    "the value is marked old, but no alarm is in the stream; check it at the device",
    "数值已标记为非当前值，但数据流中没有报警；请在设备上核查",
)
_NEVER_AROSE = Phrase("no {condition} alarm arose", "未出现 {condition} 报警")
_NO_PRIORITY = Phrase(
    "{condition}, but the device does not give its priority", "{condition}，但设备未给出其优先级"
)
_PRIORITY = Phrase("{condition} at priority {priority}", "{condition}，优先级为 {priority}")
_NOT_SENT = Phrase(
    "no physiological alarm was sent when the limit was raised", "调高报警限后未发送生理报警"
)
_NOT_DEFAULTS = Phrase(
    "the device is not said to be at the maker's defaults (--at-defaults)",
    "未声明设备处于制造商默认设置（--at-defaults）",
)
_UNSENT = Phrase("the device does not send {name}", "设备未发送 {name}")
_LIMIT = Phrase("the limit is {value} %", "报警限为 {value} %")
_PAUSE_ENDED = Phrase("the pause ended after {span:.0f} s", "暂停在 {span:.0f} s 后结束")
_PAUSE_GOES_ON = Phrase("it is still paused after {span:.0f} s", "{span:.0f} s 后仍处于暂停状态")
_NO_PAUSE = Phrase("no whole pause was seen during the step", "该步骤中未观察到完整的暂停过程")

_Judge = Callable[[Evidence], Finding]


def _if_it_has_alarms(judge: _Judge) -> _Judge:
    @wraps(judge)
    def guarded(evidence: Evidence) -> Finding:
        if evidence.has_alarms is False:
            return Finding(Result.NOT_APPLICABLE, _NO_ALARMS)
        finding = judge(evidence)
        if evidence.has_alarms is None and finding.result is not Result.PASS:
            return Finding(Result.NOT_EXERCISED, _PERHAPS_NONE)
        return finding

    return guarded


def _at_priority(alert: Alert, enough: tuple[str, ...]) -> Finding:
    words = _PRIORITY.format(condition=alert.condition, priority=alert.priority)
    return Finding(Result.of(alert.priority in enough), at(alert.place, words))


def _unranked(alert: Alert) -> Finding:
    words = _NO_PRIORITY.format(condition=alert.condition)
    return Finding(Result.NOT_PROVIDED, at(alert.place, words))


@_if_it_has_alarms
def not_current_alarm(evidence: Evidence) -> Finding:
    if not (found := list(lapses(evidence))):
        return needs(Action.SENSOR_OFF)
    # An alarm message may name its device otherwise than the values do.
    stray = [each for unit in evidence.units.values() if not unit.samples for each in unit.alerts]
    for lapse in found:
        alerts = [
            each
            for each in (*lapse.unit.alerts, *stray)
            if each.may_concern_signal
            if each.at_s is not None and lapse.from_s <= each.at_s <= lapse.to_s
        ]
        ranked = (each for each in alerts if each.priority)
        if alert := min(ranked, key=lambda each: each.priority == "PN", default=None):
            return _at_priority(alert, ("PL", "PM", "PH"))
        if alerts:  # that a status bit is an alarm is our table's word, not the device's
            return _unranked(alerts[0])
    return Finding(Result.NOT_PROVIDED, at(found[0].mark.place, _NO_ALARM_SENT))


def _at_least_medium(evidence: Evidence, condition: str) -> Finding:
    if not (alerts := [a for a in evidence.alerts() if a.condition == condition and a.active]):
        return Finding(Result.NOT_EXERCISED, _NEVER_AROSE.format(condition=condition))
    findings = [_at_priority(each, ("PM", "PH")) for each in alerts if each.priority]
    return min(findings, key=lambda each: each.result is Result.PASS, default=_unranked(alerts[0]))


@_if_it_has_alarms
def low_spo2_priority(evidence: Evidence) -> Finding:
    return _at_least_medium(evidence, "spo2_low")


@_if_it_has_alarms
def supply_failure(evidence: Evidence) -> Finding:
    return _at_least_medium(evidence, "battery_critical")


@_if_it_has_alarms
def distribution(evidence: Evidence) -> Finding:
    if alert := next((each for each in evidence.alerts() if each.is_physiological), None):
        return Finding(Result.PASS, at(alert.place, alert.condition))
    # The clause recommends, and does not require.
    is_tried = evidence.did(Action.LIMIT)
    return Finding(Result.NOT_PROVIDED, _NOT_SENT) if is_tried else needs(Action.LIMIT)


@_if_it_has_alarms
def default_limit(evidence: Evidence) -> Finding:
    fact = evidence.first("spo2_limit_low")
    if not fact or not isinstance(fact.value, int | float):
        return Finding(Result.NOT_PROVIDED, _UNSENT.format(name="spo2_limit_low"))
    if not evidence.at_defaults:
        return Finding(Result.NOT_EXERCISED, _NOT_DEFAULTS)
    words = _LIMIT.format(value=quoted(fact.value))
    return Finding(Result.of(fact.value >= _LOWEST_DEFAULT), at(fact.place, words))


@_if_it_has_alarms
def default_pause(evidence: Evidence) -> Finding:
    if not evidence.first("alarm_inactivation"):
        return Finding(Result.NOT_PROVIDED, _UNSENT.format(name="alarm_inactivation"))
    if not evidence.at_defaults:
        return Finding(Result.NOT_EXERCISED, _NOT_DEFAULTS)
    # Without the step, somebody may have ended a pause early, or pressed the key twice.
    if not (steps := evidence.did(Action.PAUSE)):
        return needs(Action.PAUSE)
    for unit in evidence.units.values():
        for state, following in pairwise([*unit.stated("alarm_inactivation"), None]):
            is_pause = state and "paused" in str(state.value) and steps[0].holds(state.from_s)
            if state and is_pause and (finding := _pause(state, following)):
                return finding
    return Finding(Result.NOT_EXERCISED, _NO_PAUSE)


def _pause(state: Stated, following: Stated | None) -> Finding | None:
    if state.from_s is None or state.last_s is None:
        return None
    if (span_s := state.last_s - state.from_s) > _LONGEST_PAUSE_S + GRACE_S:
        return Finding(Result.FAIL, at(state.place, _PAUSE_GOES_ON.format(span=span_s)))
    if not following or following.from_s is None:
        return None
    span_s = following.from_s - state.from_s
    is_in_time = span_s <= _LONGEST_PAUSE_S + 2 * GRACE_S
    words = _PAUSE_ENDED.format(span=span_s)
    # A state that is sent once, on a change, was in force until the next one.
    return Finding(Result.of(is_in_time), at(following.place, words))
