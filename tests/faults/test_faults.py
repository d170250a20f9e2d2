"""A short fault run, and proof that each of its checks can fail."""

import asyncio
import copy
from dataclasses import replace

import pytest

from tests.faults import checks
from tests.faults.checks import CHECKS, SLACK_S, Case
from tests.faults.evidence import ALARMS, BY_BED, READINGS, THINNED, News, Sent, values_of
from tests.faults.run import has_mosquitto, run
from tests.support.needs import need

KILLS = 5


@pytest.fixture(scope="module")
def evidence(tmp_path_factory):
    return asyncio.run(run(tmp_path_factory.mktemp("faults"), 1, KILLS, has_mosquitto()))


@pytest.mark.parametrize("check", CHECKS)
def test_through_the_faults(evidence, check):
    assert list(check(Case(evidence))) == []


def test_every_kind_of_fault_happened(evidence):
    kinds = ("ADT prompt", "ADT late", "ADT cancelled", "ADT resent", "cable dropped")
    assert all(evidence.faults[kind] for kind in kinds)
    for name in evidence.destinations:
        assert evidence.faults[f"{name} restart"] + evidence.faults[f"{name} stall"]
    assert len(evidence.kills) == KILLS


def test_the_broker_took_part(evidence):
    need(has_mosquitto(), "mosquitto")
    assert any(each.destination == BY_BED for each in evidence.arrivals)


def arrivals(case, destination="ehr", lane=READINGS):
    """Those that came under their own patient."""
    return [
        (arrival, entry)
        for arrival, entry in case.known
        if (arrival.destination, entry.lane) == (destination, lane)
        and arrival.patient
        and arrival.patient == case.patient(entry)
    ]


def arrive_again(case, **changes):
    arrival, entry = arrivals(case)[-1]
    case.evidence.arrivals.append(replace(arrival, **changes))
    return arrival, entry


def correct(case, arrival, sent_as, belongs_to):
    patients = {"sent_as": {"id": sent_as}, "belongs_to": {"id": belongs_to}}
    listing = {"destination": arrival.destination, "messages": [arrival.id], "perhaps": []}
    case.evidence.corrections.append(listing | patients)


def lose_a_frame_long_before_a_kill(case):
    case.evidence.sent[-1] = Sent("bed-1", case.evidence.kills[0][0] - 2 * SLACK_S)


def journal_another_devices_frame(case):
    _, entry = arrivals(case)[0]
    case.evidence.journal[entry.id] = replace(entry, device="bed-0")


def send_what_is_not_journalled(case):
    del case.evidence.journal[arrivals(case)[0][1].id]


def change_a_value(case):
    arrive_again(case, values={"spo2": 50})


def lose(destination, lane, with_others=False):
    def plant(case):
        lost = [each.id for each, _ in arrivals(case, destination, lane)]
        lost = lost if with_others else lost[:1]
        case.evidence.arrivals = [
            each
            for each in case.evidence.arrivals
            if each.destination != destination or each.id not in lost
        ]

    plant.__name__ = f"lose_{lane}_to_{destination}"
    return plant


def lose_one_observation_of_three(case):
    part = arrivals(case, "fhir")[0][0].part
    case.evidence.arrivals = [each for each in case.evidence.arrivals if each.part != part]


def reverse(lane):
    def plant(case):
        case.evidence.arrivals = [each for each, entry in case.known if entry.lane == lane][::-1]

    plant.__name__ = f"reverse_the_{lane}"
    return plant


def resend_under_a_new_id(case):
    arrive_again(case, id="new", values=values_of(arrivals(case)[0][1].number))


def resend_with_other_content(case):
    arrive_again(case, content="other")


def resend_an_alarm_without_its_reading(case):
    arrival = next(
        each
        for each, entry in case.known
        if each.destination == "ehr" and each.quoted and not case.outlasts_its_patient(entry)
    )
    case.evidence.arrivals.append(replace(arrival, quoted=None))


def store_twice(case):
    case.evidence.stored.append(case.evidence.stored[-1])


def misname_though_the_news_had_come(case):
    arrival, _ = arrive_again(case, patient="MRN0", time_s=2e10)
    correct(case, arrival, "MRN0", arrival.patient)  # which is no excuse


def misname_before_the_news_and_list_nothing(case):
    arrival, entry = arrive_again(case, patient="MRN0")
    case.evidence.news.append(News("A02", (entry.device,), 0, acknowledged_s=arrival.time_s + 1))


def list_a_right_reading(case):
    arrival, _ = arrivals(case)[0]
    correct(case, arrival, arrival.patient, "MRN0")


def list_what_never_went(case):
    arrival, _ = arrivals(case)[0]
    correct(case, arrival, "MRN0", arrival.patient)


PLANTS = {
    lose_a_frame_long_before_a_kill: checks.only_a_kill_loses_a_frame,
    journal_another_devices_frame: checks.nothing_is_invented,
    send_what_is_not_journalled: checks.nothing_is_invented,
    change_a_value: checks.nothing_is_invented,
    lose("ehr", READINGS): checks.nothing_journalled_is_missing,
    lose("fhir", ALARMS): checks.nothing_journalled_is_missing,
    lose(THINNED, READINGS, with_others=True): checks.nothing_journalled_is_missing,
    lose_one_observation_of_three: checks.nothing_journalled_is_missing,
    reverse(READINGS): checks.first_deliveries_keep_order,
    reverse(ALARMS): checks.first_deliveries_keep_order,
    resend_under_a_new_id: checks.a_duplicate_has_its_originals_id,
    resend_with_other_content: checks.a_duplicate_has_its_originals_content,
    resend_an_alarm_without_its_reading: checks.a_duplicate_has_its_originals_content,
    store_twice: checks.the_fhir_server_holds_no_duplicates,
    misname_though_the_news_had_come: checks.no_reading_has_the_wrong_patient,
    misname_before_the_news_and_list_nothing: checks.no_reading_has_the_wrong_patient,
    list_a_right_reading: checks.every_correction_is_true,
    list_what_never_went: checks.every_correction_is_true,
}


@pytest.mark.parametrize(("plant", "check"), PLANTS.items())
def test_a_planted_fault_is_found(evidence, plant, check):
    planted = copy.deepcopy(evidence)
    plant(Case(planted))
    assert set(check(Case(planted))) - set(check(Case(evidence)))


def test_every_check_has_a_planted_fault():
    assert set(PLANTS.values()) == set(CHECKS)
