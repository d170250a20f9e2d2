"""A device's own bytes, and what this gateway makes of them."""

import pytest

from gateway.cli import _check_arguments, _main
from gateway.lab.check._evidence import Action
from gateway.simulation._faults import FAULTS
from tests.lab.checking import STEPS, changed

PLANTED = {
    "held-value": {"not_current", "inadequacy"},
    "mute": {"not_current"},
    "impossible-value": {"possible_value", "not_current", "inadequacy"},
    "no-inadequacy": {"inadequacy"},
    "no-probe-fault": {"probe_fault"},
}


def test_the_help_offers_every_step_and_fault():
    assert tuple(Action) == _check_arguments.STEPS
    assert tuple(FAULTS) == _main._FAULTS == tuple(PLANTED)


@pytest.mark.parametrize("profile", ["ble-oximeter", "ieee-11073-oximeter", "berry-bci"])
def test_a_sound_simulator_passes_the_steps(check, profile):
    outcome = check(check.recording(profile, "--scenario=steps"), *STEPS)
    assert outcome.failed == set()
    assert outcome.having("pass") >= {"not_current", "inadequacy", "probe_fault"}
    assert outcome.json["inputs"][0]["synthetic"]


@pytest.mark.parametrize("fault", PLANTED)
@pytest.mark.parametrize("profile", ["bench-oximeter", "ble-oximeter"])
def test_each_planted_fault_fails(check, profile, fault):
    recording = check.recording(profile, "--scenario=steps", "--fault", fault)
    assert check(recording, *STEPS).failed == PLANTED[fault]


def test_a_held_value_shows_through_the_gateway_too(check):
    recording = check.recording("bench-oximeter", "--scenario=steps", "--fault=held-value")
    for form in ("hl7v2", "fhir"):
        assert "not_current" in check.text(check.decoded(recording, form), *STEPS).failed


def test_silence_fails_unless_the_link_was_down(check):
    recording = check.recording("bench-oximeter", "--scenario=silence")
    assert "44 s with no value" in check(recording).evidence["not_current"]
    unplugged = changed(recording.read_text(), "48.000 rx", "6.000 down gone\n47.000 up\n48.000 rx")
    assert check.text(unplugged).results["not_current"] == "not exercised"


def test_the_gateways_own_30_s_rule_does_not_count(check):
    recording = check.recording("bench-oximeter", "--scenario=silence")
    for form in ("hl7v2", "fhir"):
        outcome = check.text(check.decoded(recording, form))
        assert "only the gateway" in outcome.evidence["not_current"]
        assert outcome.having("not exercised") >= {"not_current", "signal_inadequate"}


def test_a_profiles_facts_do_not_count(check):
    outcome = check(check.recording("masimo-rad8", "--duration=3"))
    for name in ("manufacturer", "model", "spo2_accuracy", "data_update_period"):
        assert outcome.results[name] == "not provided"
        assert "only our profile" in outcome.evidence[name]
    assert outcome.results["serial_number"] == "pass"
    assert outcome.failed == {"averaging_time"}


def test_what_the_gateway_computes_does_not_count(check):
    recording = check.recording("bench-red-ir", "--duration=12")
    assert {"spo2", "signal_inadequate"} <= check(recording).failed
    outcome = check.text(check.decoded(recording, "hl7v2", "--derived"))
    assert outcome.evidence["pulse_rate"] == "the gateway computed it, not the device"
    assert outcome.results["raw_pleth"] == "pass"


@pytest.mark.parametrize(
    "profile",
    [
        *("masimo-rad8", "nellcor-n560", "nonin-df2", "nonin-df13", "nonin-8500", "berry-pm6750"),
        *("ble-oximeter", "ieee-11073-phd", "viatom-o2ring", "and-tm2655", "suntech-advantage"),
        *("ble-blood-pressure", "invos-5100c", "nonin-x100m", "moxy"),
    ],
)
def test_our_own_output_passes_and_adds_nothing_to_the_device(check, profile):
    recording = check.recording(profile, "--scenario=steps", "--duration=16")
    own_word = {row["id"] for row in check(recording).json["rows"] if row["result"] == "pass"}
    for form in ("hl7v2", "fhir"):
        outcome = check.text(check.decoded(recording, form, "--patient=7", "--derived"))
        assert outcome.failed == set()
        assert {row["id"] for row in outcome.json["rows"] if row["result"] == "pass"} <= own_word


def test_annex_hh_does_not_apply_to_a_cuff(check):
    outcome = check(check.recording("and-tm2655"))
    assert {row["result"] for row in outcome.json["rows"]} == {"not applicable"}


def test_the_wrong_profile_is_no_pass(check):
    outcome = check(check.recording("masimo-rad8", "--duration=9"), "--profile", "nonin-df2")
    assert "content" in outcome.failed


def test_alarm_rules_are_waived_only_on_the_users_word(check):
    recording = check.recording("bench-oximeter", "--duration=3")
    assert check(recording).results["low_spo2_priority"] == "not exercised"
    assert check(recording, "--alarms=no").results["low_spo2_priority"] == "not applicable"
    with_limits = check.recording("nellcor-n560", "--duration=3")
    assert check(with_limits, "--alarms=no").results["low_spo2_priority"] == "not exercised"
