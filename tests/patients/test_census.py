"""Who is on a device at each time. Expected values follow HL7 v2 chapter 3's events."""

import itertools
import random

import pytest

from gateway.core.census._census import Census
from gateway.core.census._roll import Roll
from gateway.model._patients import Patient
from tests.support.census import BED, ELSEWHERE, NEXT_BED, adt, merge, ms, person, swap, tie

DAY = 86400


def census_after(*notices, now=100):
    census = Census(Roll({}, {}, {}, {}), max_lead_ms=900_000)
    census.post("bed-1", BED)
    for notice in notices:
        census.apply(notice, ms(now))
    return census


def story(census, bed=BED, device="bed-1", times=(5, 15, 25, 35, 45)):
    """A letter for each time: the patient, - for nobody, ! for a conflict."""
    bindings = (census.post(device, bed).at(ms(time)) for time in times)
    return "".join(b.patient.id if b.patient else "!" if b.rivals else "-" for b in bindings)


ADMIT = adt("A01", "A", BED, 10)
STORIES = {
    "admission": ("-AAAA", ADMIT),
    "registration in a bed": ("-AAAA", adt("A04", "A", BED, 10)),
    "transfer out": ("-AA--", ADMIT, adt("A02", "A", ELSEWHERE, 30)),
    "transfer in of a stranger": ("--AAA", adt("A02", "A", BED, 20)),
    "transfer to nowhere": ("-A---", ADMIT, adt("A02", "A", None, 20)),
    "discharge, whatever bed it names": ("-AA--", ADMIT, adt("A03", "A", ELSEWHERE, 30)),
    "next patient": ("-A-BB", ADMIT, adt("A03", "A", BED, 20), adt("A01", "B", BED, 30)),
    "two in a bed": ("-A!BB", ADMIT, adt("A01", "B", BED, 20), adt("A03", "A", BED, 30)),
    "change of class with a move": ("--AAA", adt("A04", "A", "ED", 10), adt("A06", "A", BED, 20)),
    "change of class in place": ("-AAAA", ADMIT, adt("A06", "A", None, 20)),
    "an update moves nobody out": ("-AAAA", ADMIT, adt("A08", "A", ELSEWHERE, 20)),
    "an update brings nobody back": (
        "-A---",
        *(ADMIT, adt("A03", "A", BED, 20), adt("A08", "A", BED, 30)),
    ),
    "cancelled admission": ("-----", ADMIT, adt("A11", "A", BED, 30)),
    "cancelled admission, with its transfers": (
        "-----",
        *(adt("A01", "A", ELSEWHERE, 10), adt("A02", "A", BED, 20), adt("A11", "A", BED, 30)),
    ),
    "cancelled readmission": (
        "-A---",
        *(ADMIT, adt("A03", "A", BED, 20), adt("A01", "A", BED, 30), adt("A11", "A", BED, 40)),
    ),
    "a repeated cancellation spares the stay before": (
        "-A---",
        *(ADMIT, adt("A03", "A", BED, 20), adt("A01", "A", BED, 30)),
        *[adt("A11", "A", BED, 40)] * 2,
    ),
    "an admission told twice is cancelled once": (
        "-----",
        *(adt("A01", "A", BED, 10, visit="1"), adt("A01", "A", BED, 20, visit="1")),
        adt("A11", "A", BED, 30, visit="1"),
    ),
    "an earlier admission does not resume": (
        "-A---",
        *(ADMIT, adt("A01", "A", BED, 20), adt("A11", "A", BED, 30)),
    ),
    "a cancelled appointment spares the inpatient's transfer": (
        "-AA--",
        *(ADMIT, adt("A04", "A", "XRAY", 20), adt("A02", "A", ELSEWHERE, 30)),
        adt("A11", "A", "XRAY", 40),
    ),
    "a cancellation that overtakes its admission": (
        "-----",
        *(adt("A11", "A", BED, 10, sent=12), adt("A01", "A", BED, 10, sent=11)),
    ),
    "an admission entered anew after a cancellation": (
        "-AAAA",
        *(adt("A11", "A", BED, 10, sent=12), adt("A01", "A", BED, 10, sent=13)),
    ),
    "a cancellation that overtakes its transfer": (
        "-AAAA",
        *(ADMIT, adt("A12", "A", BED, 30, sent=30), adt("A02", "A", ELSEWHERE, 20, sent=20)),
    ),
    "a cancelled transfer is entered anew, with every time backdated": (
        "-A---",
        *(ADMIT, adt("A02", "A", NEXT_BED, 20, sent=20), adt("A12", "A", BED, 30, sent=30)),
        adt("A02", "A", ELSEWHERE, 20, sent=20),
    ),
    "a transfer of an earlier stay is not the cancelled one": (
        "---AA",
        *(adt("A02", "A", ELSEWHERE, 10), adt("A03", "A", ELSEWHERE, 20)),
        *(adt("A01", "A", BED, 30), adt("A12", "A", BED, 40)),
    ),
    "nor is its discharge": (
        "-A-AA",
        *(ADMIT, adt("A03", "A", BED, 20), adt("A01", "A", BED, 30), adt("A13", "A", BED, 40)),
    ),
    "a discharge told twice is cancelled once": (
        "-AAAA",
        *(ADMIT, *[adt("A03", "A", BED, 20)] * 2, adt("A13", "A", BED, 40)),
    ),
    "change of class after discharge": (
        "-A---",
        *(adt("A01", "A", BED, 10, visit="1"), adt("A03", "A", BED, 20, visit="1")),
        adt("A06", "A", BED, 30, visit="1"),
    ),
    "change of class into a bed, after discharge from emergency": (
        "---AA",
        *(adt("A04", "A", "ED", 10, visit="1"), adt("A03", "A", "ED", 20, visit="1")),
        adt("A06", "A", BED, 30, visit="1"),
    ),
    "a merge keeps an overtaken discharge undone": (
        "--BBB",
        *(adt("A13", "A", BED, 20, sent=22), adt("A03", "A", BED, 20, sent=21), merge("A", "B")),
    ),
    "cancelled unknown admission": ("-AA--", adt("A02", "A", BED, 10), adt("A11", "A", BED, 30)),
    "cancelled transfer": (
        "-AAAA",
        *(ADMIT, adt("A02", "A", ELSEWHERE, 20), adt("A12", "A", BED, 40)),
    ),
    "cancelled transfer into the bed": (
        "-----",
        *(adt("A02", "A", BED, 20), adt("A12", "A", ELSEWHERE, 40)),
    ),
    "cancelled transfer that names the cancelled bed": (
        "--AA-",
        *(adt("A01", "A", ELSEWHERE, 10), adt("A02", "A", BED, 20), adt("A12", "A", BED, 40)),
    ),
    "cancelled discharge": ("-AAAA", ADMIT, adt("A03", "A", BED, 20), adt("A13", "A", BED, 40)),
    "cancelled discharge, to another bed": (
        "-A---",
        *(ADMIT, adt("A03", "A", BED, 20), adt("A13", "A", ELSEWHERE, 40)),
    ),
    "swap": ("-AABB", ADMIT, adt("A01", "B", NEXT_BED, 10), swap(30, A=NEXT_BED, B=BED)),
    "an inpatient's appointment": (
        "-AAAA",
        adt("A01", "A", BED, 10, visit="1"),
        *(adt("A04", "A", "XRAY^1^1", 20, visit="2"), adt("A03", "A", "XRAY^1^1", 30, visit="2")),
    ),
    "the late discharge of an earlier visit": (
        "--AAA",
        *(adt("A04", "A", "ED^1^1", 10, visit="1"), adt("A01", "A", BED, 20, visit="2")),
        adt("A03", "A", "ED^1^1", 30, visit="1"),
    ),
    "discharge from this bed under another visit number": (
        "-AA--",
        *(adt("A01", "A", BED, 10, visit="1"), adt("A03", "A", BED, 30, visit="9")),
    ),
    "merge": ("-BBBB", ADMIT, merge("A", "B")),
    "merge ends a conflict": ("-BBBB", ADMIT, adt("A01", "B", BED, 20), merge("A", "B")),
    "news under a retired identifier": ("-BB--", ADMIT, merge("A", "B"), adt("A03", "A", BED, 30)),
    "merges in a chain": (
        "-CC--",
        *(ADMIT, merge("A", "B"), merge("B", "C"), adt("A03", "A", BED, 30)),
    ),
    "merge undone": ("-AA--", ADMIT, merge("A", "B"), merge("B", "A"), adt("A03", "A", BED, 30)),
    "a changed identifier is free again": (
        "-BBBB",
        *(ADMIT, merge("A", "B", "A47"), adt("A01", "A", ELSEWHERE, 30)),
    ),
}


@pytest.mark.parametrize("name", STORIES)
def test_the_feed(name):
    expected, *notices = STORIES[name]
    assert story(census_after(*notices)) == expected


def test_the_order_of_arrival_does_not_matter():
    notices = [
        ADMIT,
        adt("A02", "A", NEXT_BED, 20),
        adt("A01", "B", BED, 30),
        adt("A03", "B", BED, 40),
        adt("A03", "A", NEXT_BED, 40),
    ]
    for order in itertools.permutations(notices):
        census = census_after(*order)
        assert (story(census), story(census, NEXT_BED, "bed-2")) == ("-A-B-", "--AA-")


@pytest.mark.parametrize(
    ("configured", "sent", "expected"),
    [
        ("icu^3^12", " ICU ^3^12^GENERAL", "A"),
        ("ICU^3^12^NORTH", "ICU^3^12^SOUTH", "-"),
        ("ICU^3^12^NORTH", "ICU&1.2&ISO^3^12^NORTH&1.3&ISO", "A"),
        ("ICU^3", "ICU^3^12", "-"),
        ("ICU^3^1", "ICU^3^12", "-"),
    ],
)
def test_beds_match_whole(configured, sent, expected):
    assert story(census_after(adt("A01", "A", sent, 0)), configured, times=[5]) == expected


def test_one_number_under_two_authorities_is_two_people():
    census = census_after(ADMIT)
    (change,) = ADMIT.changes
    other = type(change)(change.move, Patient("A", "CLINIC"), change.location)
    census.apply(type(ADMIT)("adt", "A01", (other,), ms(20)), ms(100))
    assert story(census) == "-A!!!"


def test_an_event_takes_effect_at_its_own_time_or_else_on_arrival():
    assert story(census_after(adt("A01", "A", BED), now=20)) == "--AAA"
    assert story(census_after(ADMIT, adt("A03", "A", BED, 40), now=20)) == "-AAA-"


def test_an_event_far_ahead_holds_both_beds_until_then():
    census = census_after(ADMIT, adt("A02", "A", NEXT_BED, 8 * 3600), now=20)
    times = (15, 25, 8 * 3600 + 1)
    assert (story(census, times=times), story(census, NEXT_BED, "2", times)) == ("A!-", "-!A")


def test_a_cancellation_means_the_transfer_that_is_yet_to_happen():
    arrival, planned = adt("A02", "A", ELSEWHERE, 10), adt("A02", "A", BED, 30)
    census = census_after(arrival, planned, adt("A12", "A", ELSEWHERE, 20), now=20)
    assert (story(census), story(census, ELSEWHERE, "2")) == ("-----", "-AAAA")


def told(*timed):
    """Each notice arrives at the time before it."""
    census = census_after()
    for now, notice in zip(timed[::2], timed[1::2], strict=True):
        census.apply(notice, ms(now))
    return story(census)


HAND = tie("hand", "associate", "H")
ASSOCIATIONS = {
    "overrules the bed": ("-AHHH", 10, ADMIT, 20, HAND),
    "ends a conflict": ("-!HHH", 10, ADMIT, 10, adt("A01", "H", BED, 10), 20, HAND),
    "conflicts with the next admission": ("-HH!!", 10, HAND, 30, adt("A01", "B", BED, 30)),
    "conflicts with news of the past": ("-A!!!", 20, HAND, 30, ADMIT),
    "agrees with its own admission": ("-HHHH", 10, HAND, 30, adt("A01", "H", BED, 30)),
    "lapses at discharge": ("-HH--", 10, HAND, 30, adt("A03", "H", None, 30)),
    "lapses at a transfer away": ("-HH--", 10, HAND, 30, adt("A02", "H", ELSEWHERE, 30)),
    "lapses at an admission elsewhere": ("-HH--", 10, HAND, 30, adt("A01", "H", ELSEWHERE, 30)),
    "lapses when another has come and gone": (
        "-H!--",
        *(10, HAND, 20, adt("A01", "B", BED, 20), 30, adt("A03", "B", BED, 30)),
    ),
    "does not bring back whom it overruled": (
        "-AH--",
        *(10, ADMIT, 20, HAND, 30, adt("A03", "H", None, 30)),
    ),
    "without an authority": (
        "-HH--",
        *(10, tie("hand", "associate", Patient("H")), 30, adt("A03", "H", None, 30)),
    ),
    "follows a merge": ("-BB--", 10, HAND, 20, merge("H", "B"), 30, adt("A03", "B", None, 30)),
    "for a stretch of the past": ("-AHAA", 10, ADMIT, 50, tie("hand", "associate", "H", 20, 30)),
    "nobody, until the next admission": (
        "-A--B",
        *(10, ADMIT, 20, tie("hand", "disassociate")),
        *(30, adt("A03", "A", BED, 30), 40, adt("A01", "B", BED, 40)),
    ),
    "back to the bed": ("-AHAA", 10, ADMIT, 20, HAND, 30, tie("hand", "follow_bed")),
    "reported, then ended": (
        "-PP--",
        *(10, tie("pcim", "associate", "P", 10), 50, tie("pcim", "disassociate", "P", 30)),
    ),
    "reported late, behind a later one": (
        "-PPQQ",
        *(30, tie("pcim", "associate", "Q", 30), 50, tie("pcim", "associate", "P", 10)),
    ),
    "the end comes first": (
        "-PP--",
        *(30, tie("pcim", "disassociate", "P", 30), 50, tie("pcim", "associate", "P", 10)),
    ),
    "another patient's end": (
        "-PPPP",
        *(10, tie("pcim", "associate", "P", 10), 30, tie("pcim", "disassociate", "Q", 30)),
    ),
    "withdrawn": (
        "-P---",
        *(10, tie("pcim", "associate", "P", 10, reference="1")),
        *(20, tie("pcim", "associate", "Q", 20, reference="2")),
        *(50, tie("pcim", "withdraw", "Q", reference="2")),
    ),
    "corrected": (
        "--QQQ",
        *(10, tie("pcim", "associate", "P", 10, reference="1")),
        *(50, tie("pcim", "associate", "Q", 20, reference="1")),
    ),
    "reported far ahead": (
        "-P---",
        *(10, tie("pcim", "associate", "P", 10), 20, tie("pcim", "associate", "Q", 9999)),
    ),
    "fixed, and the feed agrees": (
        "AAAAA",
        *(0, tie("config", "associate", Patient("A")), 10, ADMIT),
    ),
    "fixed, and the feed does not": ("F!!!!", 0, tie("config", "associate", "F"), 10, ADMIT),
}


@pytest.mark.parametrize("name", ASSOCIATIONS)
def test_an_association(name):
    expected, *timed = ASSOCIATIONS[name]
    assert told(*timed) == expected


def test_a_device_without_a_bed_follows_its_patient_until_discharge():
    census = census_after(tie("hand", "associate", "H", 10, device="cart"), now=10)
    census.apply(adt("A02", "H", ELSEWHERE, 20), ms(20))
    census.apply(adt("A03", "H", ELSEWHERE, 40), ms(40))
    assert story(census, None, "cart") == "-HHH-"


def test_a_new_name_reaches_the_device_and_a_late_admission_does_not_undo_it():
    census = census_after(adt("A02", "A", BED, 20, family="Old"))
    outcome = census.apply(adt("A08", "A", BED, 30, family="New"), ms(100))
    census.apply(adt("A01", "A", BED, 10, family="Older"), ms(100))
    assert census.post("bed-1", BED).at(ms(50)).patient == person("A", "New")
    assert (outcome.changed, len(outcome.renamed)) == ([], 1)


def test_a_clock_set_back_does_not_bring_back_the_last_patient():
    census = census_after(ADMIT, adt("A03", "A", BED, 30), adt("A01", "B", BED, 40), now=50)
    census.clock_set_back(ms(50), ms(20))
    census.apply(adt("A03", "B", BED, 30), ms(30))
    assert story(census) == "-AB--"


def test_only_those_who_have_left_are_forgotten():
    census = census_after(
        *(ADMIT, adt("A01", "B", NEXT_BED, 10), adt("A03", "B", NEXT_BED, 20)),
        *(adt("A04", "C", "CLINIC", 10), tie("hand", "associate", "H", 10, device="cart")),
        adt("A03", "H", None, 200),
    )
    census.forget_before(ms(DAY))
    assert sorted(each.patient.id for each in census.roll.people.values()) == ["A", "H"]
    assert story(census, times=[DAY]) + story(census, None, "cart", [DAY]) == "A-"


def test_a_lapsed_association_does_not_revive_when_its_cause_is_forgotten():
    census = census_after(HAND, adt("A01", "B", BED, 20), adt("A03", "B", BED, 30), now=10)
    census.forget_before(ms(DAY))
    assert story(census, times=[DAY]) == "-"


def test_an_update_that_changes_nothing_redraws_no_bed():
    census = census_after(ADMIT)
    timeline = census.post("bed-1", BED).timeline
    census.apply(adt("A08", "A", BED, 20), ms(100))
    assert census.post("bed-1", BED).timeline is timeline


@pytest.mark.parametrize("seed", range(20))
def test_the_reported_changes_are_exactly_what_changed(seed):
    """Re-binding goes by these alone, so one that is left out would be a wrong patient."""
    chance, census = random.Random(seed), census_after()
    times, post = [ms(each + 0.5) for each in range(60)], census.post("bed-1", BED)
    bound = dict.fromkeys(times, "")
    for now in range(40, 100):
        who, other = chance.sample("ABCD", 2)
        bed, at = chance.choice((BED, BED, ELSEWHERE)), chance.randrange(60)
        kind = chance.choice(("associate", "disassociate", "withdraw", "follow_bed"))
        notice = chance.choice(
            [adt(event, who, bed, at) for event in ("A01", "A02", "A03", "A11", "A12", "A13") * 2]
            + [merge(who, other, chance.choice(("A40", "A47")))]
            + [tie(origin, kind, who, at) for origin in ("hand", "pcim")]
        )
        outcome = census.apply(notice, ms(now))
        bound = {time: outcome.key_now(key) for time, key in bound.items()}
        for span in (span for _, _, spans in outcome.changed for span in spans):
            bound |= {t: span.binding.subject for t in times if span.from_ms <= t < span.until_ms}
        roll = census.roll
        afresh = Census(Roll(roll.people, roll.aliases, roll.claims, roll.fixed))
        for each in (post, afresh.post("bed-1", BED)):
            assert bound == {time: each.at(time).subject for time in times}
