"""Random wards against an oracle that knows only where each patient truly was.

The feed tells the truth late and out of order, with slips that it cancels. Meanwhile readings are
made and delivered, and the gateway stops or crashes.
"""

import random
from dataclasses import replace

import pytest

from gateway.journal._routing import Lane
from tests.patients.ward import ward
from tests.support.bedside import spo2
from tests.support.census import BED, adt, merge, swap

SECONDS = range(1, 100)  # each is also its reading's SpO2
BEDS = (BED, BED, BED, "ICU^3^13", "ICU^3^14", "WARD^1^1")


class Hospital:
    def __init__(self, chance):
        self.chance, self.beds, self.visits = chance, {}, {}
        self.truth, self.news = {}, []  # who was in BED, by second; and (arrival, notice)
        self.has_visits = chance.random() < 0.5
        for second in SECONDS:
            if chance.random() < 0.4:
                self.happen(chance.choice("ABC"), second)
            self.truth[second] = next((who for who, at in self.beds.items() if at == BED), None)

    def happen(self, who, second):
        here, to = self.beds.get(who), self.chance.choice(BEDS)
        other = next((each for each, bed in self.beds.items() if bed == to), None)
        if not here and self.has_visits:
            self.visits[who] = f"V{second}"
        event = self.chance.choice(("A02", "A02", "A06", "A03")) if here else "A01"
        told = adt(event, who, here if event == "A03" else to, second, self.visits.get(who))
        if self.chance.random() < 0.3:
            self.slip(told, who, second, to)
        elif event == "A03":
            del self.beds[who]
            self.tell(second, told)
        elif not other:
            self.beds[who] = to
            self.tell(second, told)
        elif here and other != who:
            self.beds |= {who: to, other: here}
            self.tell(second, swap(second, **{who: to, other: here}))

    def slip(self, told, who, second, to):
        """EVN-6 of a cancellation is the time of what it cancels."""
        undo = {"A01": "A11", "A02": "A12", "A03": "A13"}.get(told.event)
        if undo and to != self.beds.get(who):
            bed, visit = self.beds.get(who, to), self.visits.get(who)
            cancellation = adt(undo, who, bed, second, visit, sent=second + 0.5)
            self.tell(second, told, is_slip=True)
            self.news.append((self.late(second), cancellation))

    def late(self, second):
        return second + self.chance.choice((0, 0, 0, 3, 20)) * self.chance.random()

    def tell(self, second, notice, is_slip=False):
        notice = replace(notice, sent_ms=notice.time_ms)
        copies = 1 if is_slip else self.chance.choice((1, 1, 1, 2))
        self.news += [(self.late(second), notice) for _ in range(copies)]


async def live_through(folder, hospital, chance):
    """Returns the patient and message id that each delivered reading had."""
    news = sorted(hospital.news, key=lambda each: each[0])
    chart, stops = {}, sorted(chance.sample(SECONDS[1:], 2))
    for start, end in zip((1, *stops), (*stops, 125), strict=True):
        async with ward(folder, second=start, crash=chance.random() < 0.5) as w:
            for second in range(start, end):
                w.go_to(second)
                while news and news[0][0] <= second:
                    await w.tell(news.pop(0)[1])
                if second in SECONDS:
                    w.stream(second)
                if chance.random() < 0.1:
                    await deliver(w, chart)
    return chart


async def deliver(w, chart):
    await w.commit()
    for group in (each.group for each in w.parcels()):
        for value in filter(None, spo2([group])):
            assert value not in chart
            chart[value] = group.patient.id, group.id
    await w.deliver()


@pytest.mark.parametrize("seed", range(12))
async def test_every_reading_is_charted_rightly_or_held_or_listed(tmp_path, seed):
    chance = random.Random(seed)
    hospital = Hospital(chance)
    chart = await live_through(tmp_path, hospital, chance)
    async with ward(tmp_path, second=130) as w:
        await w.tell(merge("A", "Z"))
        chart = {value: (who.replace("A", "Z"), sent) for value, (who, sent) in chart.items()}
        await deliver(w, chart)
        held = set(spo2([each.group for each in w.parcels(Lane.HELD)]))
        listed = {
            sent: (each["sent_as"]["id"], each["belongs_to"] and each["belongs_to"]["id"])
            for each in w.corrections()
            for sent in each["messages"]
        }
    for second, who in hospital.truth.items():
        who = who and who.replace("A", "Z")
        if second in chart:
            charted, sent = chart[second]
            assert listed.get(sent) == (None if charted == who else (charted, who)), second
        else:
            assert (who, second in held) == (None, True), second
