"""What must be true of a fault run's evidence. Each check yields a line for each breach."""

import bisect
import math
from collections import Counter, defaultdict

from tests.faults.evidence import ALARMS, BY_BED, PERIOD_S, READINGS, THINNED, number_of, values_of

# How long bytes may take between the harness and the gateway, on a machine that is busy.
# The window benchmark measures what is usual.
SLACK_S = 1.0


class Case:
    """The evidence, and what follows from it."""

    def __init__(self, evidence):
        self.evidence = evidence
        self._stays, self._news = defaultdict(list), defaultdict(list)
        for device, *stay in evidence.stays:
            self._stays[device].append(stay)
        for news in evidence.news:
            for device in news.devices:
                self._news[device].append(news)
        self.values = defaultdict(dict)  # by destination and id, in the order of first arrival
        for each in evidence.arrivals:
            self.values[each.destination, each.id].update(each.values)
        self.known = [
            (each, evidence.journal[each.id])
            for each in evidence.arrivals
            if each.id in evidence.journal
        ]

    def time_s(self, entry):
        sent = self.evidence.sent.get(entry.number)
        return sent.time_s if sent else entry.stamped_s

    def patient(self, entry):
        stays = self._stays[entry.device]
        count = bisect.bisect(stays, self.time_s(entry), key=lambda stay: stay[0])
        return stays[count - 1][1] if count else None

    def news(self, entry):
        """The messages that bear on it, and that the gateway had not acknowledged at the time."""
        time_s = self.time_s(entry)
        return [n for n in self._news[entry.device] if n.effective_s <= time_s < n.acknowledged_s]

    def lane(self, entry):
        """Equal for entries that must have taken the same lanes. None if one raced some news.

        A receiver cannot see lanes, and a reading changes lane when it is held and released. That
        depends on the news that it awaits, and on what else is heard meanwhile of those patients.
        """
        time_s, awaited = self.time_s(entry), self.news(entry)
        if entry.lane == ALARMS or not awaited:
            return entry.device, entry.lane
        patients = set().union(*(news.patients for news in awaited))
        related = [
            news
            for news in self.evidence.news
            if news.patients & patients
            if news.effective_s <= time_s and news.acknowledged_s > awaited[0].effective_s
        ]
        if any(news.offered_s - SLACK_S < time_s < news.acknowledged_s for news in related):
            return None
        return entry.device, *((id(news), time_s < news.acknowledged_s) for news in related)

    def could_have_known(self, arrival, entry):
        left_s = arrival.time_s
        for from_s, until_s in self.evidence.broker_outages * (arrival.destination == BY_BED):
            left_s = from_s if from_s <= arrival.time_s <= until_s else left_s
        return all(news.acknowledged_s + SLACK_S < left_s for news in self.news(entry))

    def outlasts_its_patient(self, entry):
        """Whether it ends an alarm during which, by some message, the bed changed hands."""
        return entry.ended_s and any(
            entry.stamped_s < news.effective_s <= entry.ended_s for news in self._news[entry.device]
        )

    def lost(self):
        """The frames that are not in the journal, with how long before a kill each was sent."""
        journalled = {entry.number for entry in self.evidence.journal.values()}
        for number, sent in self.evidence.sent.items():
            if number not in journalled:
                kills = (at_s for at_s, gone_s in self.evidence.kills if sent.time_s <= gone_s)
                yield number, next(kills, math.inf) - sent.time_s


def only_a_kill_loses_a_frame(case):
    for number, before_s in case.lost():
        if before_s > SLACK_S:
            yield f"{number}, {case.evidence.sent[number]}: lost {before_s:.2f} s before a kill"


def nothing_is_invented(case):
    for entry in case.evidence.journal.values():
        sent = case.evidence.sent.get(entry.number)
        if entry.lane == READINGS and (not sent or sent.device != entry.device):
            yield f"{entry}: its device never sent that"
    for arrival in case.evidence.arrivals:
        if not (entry := case.evidence.journal.get(arrival.id)):
            yield f"{arrival.destination} got {arrival.id}, which is not in the journal"
        elif entry.number is not None and arrival.values.items() - values_of(entry.number).items():
            yield f"{arrival.destination} got {arrival.values} for {entry}"


def nothing_journalled_is_missing(case):
    entries = case.evidence.journal.values()
    last_of_period = {
        (each.device, each.stamped_s // PERIOD_S): each for each in entries if each.lane == READINGS
    }
    thinned = [*last_of_period.values(), *(each for each in entries if each.lane == ALARMS)]
    for destination in case.evidence.destinations:
        for entry in thinned if destination == THINNED else entries:
            values = case.values.get((destination, entry.id))
            is_owed = entry.lane == ALARMS or destination == BY_BED or case.patient(entry)
            if is_owed and (values is None or number_of(values) != entry.number):
                yield f"{destination} lacks {entry}"


def first_deliveries_keep_order(case):
    places = {entry_id: place for place, entry_id in enumerate(case.evidence.journal)}
    latest = {}
    for destination, entry_id in case.values:
        entry = case.evidence.journal.get(entry_id)
        if not entry or not (lane := case.lane(entry)):
            continue
        lane = destination, lane
        place = places[entry_id] if entry.number is None else entry.number
        if lane in latest and place < latest[lane][0]:
            yield f"{destination} got {entry} after {latest[lane][1]}"
        latest[lane] = place, entry


def a_duplicate_has_its_originals_id(case):
    ids = {}
    for (destination, entry_id), values in case.values.items():
        number = number_of(values)
        if number is not None and ids.setdefault((destination, number), entry_id) != entry_id:
            yield f"{destination} got {number} as {ids[destination, number]} and as {entry_id}"


def a_duplicate_has_its_originals_content(case):
    """But late news may change the patient, and take the next one's reading out of an alarm."""
    originals = {}
    for each, entry in case.known:
        original = originals.setdefault((each.destination, each.id, each.part), each)
        if each.content != original.content:
            yield f"{each.destination} got {original.content!r}, then {each.content!r}"
        elif each.quoted != original.quoted and (
            each.quoted or not case.outlasts_its_patient(entry)
        ):
            yield f"{each.destination} got {entry} with {original.quoted!r}, then {each.quoted!r}"


def the_fhir_server_holds_no_duplicates(case):
    for resource, count in Counter(case.evidence.stored).items():
        if count > 1:
            yield f"{count} of {resource}"


def _listed(case, *keys):
    for each in case.evidence.corrections:
        owner = each["belongs_to"] and each["belongs_to"]["id"]
        for entry_id in (entry_id for key in keys for entry_id in each[key]):
            yield each["destination"], entry_id, each["sent_as"]["id"], owner


def no_reading_has_the_wrong_patient(case):
    """Unless it left before the news came, and is listed for correction."""
    listed = set(_listed(case, "messages", "perhaps"))
    for arrival, entry in case.known:
        if arrival.patient == (patient := case.patient(entry)):
            continue
        what = f"{arrival.destination} got {entry} at {arrival.time_s:.3f} as {arrival.patient}'s"
        by_bed = arrival.destination == BY_BED or entry.lane == ALARMS
        if case.could_have_known(arrival, entry) or not (arrival.patient or by_bed):
            yield f"{what}, though it is known to be {patient}'s"
        elif (
            arrival.patient
            and (arrival.destination, arrival.id, arrival.patient, patient) not in listed
        ):
            yield f"{what}; it is {patient}'s, and no correction says so"


def every_correction_is_true(case):
    arrived = {(each.destination, each.id, each.patient) for each in case.evidence.arrivals}
    certain = set(_listed(case, "messages"))
    for listing in _listed(case, "messages", "perhaps"):
        destination, entry_id, sent_as, owner = listing
        if not (entry := case.evidence.journal.get(entry_id)):
            continue  # a reading without a value
        if owner != case.patient(entry) or owner == sent_as:
            yield f"{listing}, but {entry} is {case.patient(entry)}'s"
        elif listing in certain and (destination, entry_id, sent_as) not in arrived:
            yield f"{listing}, but it never arrived under that patient"


CHECKS = (
    only_a_kill_loses_a_frame,
    nothing_is_invented,
    nothing_journalled_is_missing,
    first_deliveries_keep_order,
    a_duplicate_has_its_originals_id,
    a_duplicate_has_its_originals_content,
    the_fhir_server_holds_no_duplicates,
    no_reading_has_the_wrong_patient,
    every_correction_is_true,
)
