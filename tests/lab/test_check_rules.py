"""Each rule at its limits, on the frames of a device that sends its settings."""

import pytest

from gateway.diagnosis._stand_in import device_from
from gateway.lab.check._evidence import Action, Evidence, Step
from gateway.lab.check._judgement import judge
from gateway.lab.check._wire import Wire
from gateway.model._metrics import Module
from gateway.model._reports import Frame, Value
from tests.support.wire import PROFILES

SETTINGS = {
    "spo2_limit_low": 90,
    "averaging_time": "8 s",
    "data_update_period": 1,
    "alarm_inactivation": "enabled",
    "spo2_declared_range": (70, 100),
}
OFF = {"status": "sensor_off"}


def judged(*changes, did=None, seconds=60, every_s=1, **claims):
    """Each change is (from, to, fields). Returns the results by name."""
    evidence = Evidence(steps=[Step(Action(did[0]), *did[1:])] if did else [], **claims)
    wire = Wire(evidence, device_from(PROFILES, profile="bench-oximeter", link="file://-"))
    for at_s in range(0, seconds, every_s):
        fields = {"spo2": 97, "status": "", **SETTINGS}
        for start, end, change in changes:
            fields |= change if start <= at_s < end else {}
        status = frozenset((each, None) for each in fields.pop("status").split())
        values = (Value("spo2", fields.pop("spo2")),)
        facts = {(name, None): value for name, value in fields.items()}
        wire.take(Frame(Module.OXIMETER, values, status, facts), at_s)
    wire.finish(seconds)
    groups = judge(evidence).groups.values()
    return {check.id: check.result.value for checks in groups for check in checks}


def test_a_steady_value_is_not_taken_for_a_stale_one():
    results = judged(seconds=120)
    assert "fail" not in results.values()
    assert results["not_current"] == "not exercised"


@pytest.mark.parametrize(("marked_at", "result"), [(11, "pass"), (40, "pass"), (43, "fail")])
def test_the_mark_is_due_30_s_after_the_sensor_came_off(marked_at, result):
    assert judged((marked_at, 55, OFF), did=("sensor-off", 10, 50))["not_current"] == result


def test_doubt_is_not_a_mark_of_age():
    results = judged((11, 55, {"status": "motion"}), did=("sensor-off", 10, 50))
    assert (results["not_current"], results["inadequacy"]) == ("fail", "pass")


def test_a_short_step_shows_nothing_of_the_30_s_rule():
    assert judged((11, 25, OFF), did=("sensor-off", 10, 24))["not_current"] == "not exercised"


def test_a_later_mark_does_not_make_up_for_a_held_value():
    results = judged((52, 60, OFF), did=("sensor-off", 10, 50))
    assert (results["not_current"], results["not_current_alarm"]) == ("fail", "not exercised")


def test_a_blank_is_an_indication_but_no_alarm():
    results = judged((11, 55, {"spo2": None}), did=("sensor-off", 10, 50))
    assert (results["not_current"], results["not_current_alarm"]) == ("pass", "not provided")


def test_a_status_bit_has_no_priority_of_the_devices_own():
    results = judged((11, 55, OFF), did=("sensor-off", 10, 50))
    assert (results["not_current"], results["not_current_alarm"]) == ("pass", "not provided")


def test_a_low_battery_does_not_excuse_unflagged_motion():
    results = judged((12, 60, {"status": "battery_low"}), (40, 50, OFF), did=("motion", 10, 25))
    assert results["inadequacy"] == "fail"


def test_a_changed_limit_must_be_sent():
    raised = {"spo2_limit_low": 99, "status": "spo2_low"}
    results = judged((15, 30, raised), did=("limit", 10, 25))
    assert results["setting_change"] == results["alarm_distribution"] == "pass"
    assert results["low_spo2_priority"] == "not provided"
    assert judged((45, 60, raised), did=("limit", 10, 25))["setting_change"] == "fail"


def test_a_power_cut_must_change_no_setting():
    cut = ("power-cut", 10, 40)
    assert judged(did=cut)["power_cut"] == "pass"
    assert judged((35, 60, {"averaging_time": "4 s"}), did=cut)["power_cut"] == "fail"
    assert judged(did=cut, seconds=20)["power_cut"] == "not exercised"


def test_values_must_come_again_after_the_cable():
    assert judged(did=("cable", 10, 25))["connection"] == "pass"
    assert judged(did=("cable", 10, 25), seconds=11)["connection"] == "not exercised"


@pytest.mark.parametrize(("limit", "result"), [(85, "pass"), (84, "fail")])
def test_the_default_limit(limit, result):
    change = (0, 60, {"spo2_limit_low": limit})
    assert judged(change, at_defaults=True)["default_limit"] == result
    assert judged(change)["default_limit"] == "not exercised"


@pytest.mark.parametrize(("until", "result"), [(130, "pass"), (136, "fail"), (999, "fail")])
def test_the_default_pause(until, result):
    change = (10, until, {"alarm_inactivation": "audio_paused"})
    results = judged(change, did=("pause", 5, 140), seconds=145, at_defaults=True)
    assert results["default_pause"] == result


@pytest.mark.parametrize(("every_s", "result"), [(1, "pass"), (2, "fail")])
def test_a_stated_update_period_is_held_against_the_stream(every_s, result):
    assert judged(every_s=every_s)["update_period"] == result


def test_a_value_below_the_declared_range_is_no_fault():
    results = judged((0, 9, {"spo2": 65}))
    assert results["declared_range"] == results["possible_value"] == "pass"


def test_an_accuracy_of_zero_is_no_figure():
    assert judged((0, 60, {"spo2_accuracy": 0}))["spo2_accuracy"] == "fail"
