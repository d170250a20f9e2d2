"""Journals as earlier releases left them."""

import pytest

from gateway.config._site import load_site
from gateway.journal._audit import read_entries
from gateway.journal._dead_letters import list_letters, losses
from gateway.journal._routing import Lane
from tests.delivery.test_journal import restore
from tests.patients.ward import ward
from tests.service.rig import alerts, charted, configure, monitor
from tests.support.bedside import alarms
from tests.support.census import BED, NEXT_BED, adt, ms
from tests.support.receivers import hl7_listener, until
from tests.support.running import destination, gateway_running


def restored(folder, schema):
    (folder / "state").mkdir()
    restore(folder / "state", schema)
    return folder


async def test_a_journal_of_schema_3_opens_whole(tmp_path):
    async with ward(restored(tmp_path, 3), second=70) as w:
        post = w.registrar.census.post("bed-1", BED)
        patients = [post.at(ms(second)).patient for second in (10, 55, 61, 62, 63, 67)]
        assert [each and each.id for each in patients] == ["F", None, "A", "H", "A", None]
        assert patients[2].family == "Müller"
        assert await w.waiting() == "64A 66A"
        assert w.held() == [("unassigned", 1), ("wrong_device", 1)]
        assert alarms(w.journal.outbox.resume("bed-1").open_alarms) == ["+spo2_low"]
        (wrong,) = w.corrections()
        assert (wrong["sent_as"]["id"], wrong["belongs_to"]["id"]) == ("A", "H")
        assert wrong["messages"] == ["nng7hjc3hq-c"]
        assert [each.reason for each in list_letters(w.database)] == ["unknown code"]
        assert [(each.cause, each.count) for each in losses(w.database)] == [("discarded", 1)]
        events = [each["event"] for each in read_entries(w.database, 99)]
        assert events[:6] == ["A03", "associate", "A12", "A40", "A01", "discard"]
        await w.journal.end_periods()
        assert [each.position for each in w.journal.outbox.fetch("slow", Lane.READINGS, 0, 9)] == [
            6
        ]


async def test_the_census_of_schema_3_goes_on_where_it_was(tmp_path):
    async with ward(restored(tmp_path, 3), second=70) as w:
        await w.tell(
            adt("A01", "B", BED, 60, digest="admission"),  # a resend
            adt("A02", "C", BED, 5, sent=5),  # cancelled already
            adt("A13", "OLD", BED, 69),  # merged into A
        )
        assert (await w.waiting(Lane.LATE), w.held()) == ("68A", [("wrong_device", 1)])
        await w.tell(adt("A02", "A", NEXT_BED, 61))
        assert [each["belongs_to"] for each in w.corrections()].count(None) == 1


@pytest.mark.parametrize(("schema", "backlog"), [(1, ["85 MRN1"]), (3, ["64 A", "66 A"])])
async def test_an_older_journals_backlog_is_delivered(tmp_path, schema, backlog):
    async with monitor("other") as other, hl7_listener() as (url, messages):
        config = configure(restored(tmp_path, schema), [other], [destination(url, name="ehr")])
        async with gateway_running(load_site(config)) as (gateway, _):
            await until(lambda: "end spo2_low" in alerts(messages))
            await until(lambda: not gateway.journal.outbox.counts()["ehr"].waiting)
    assert charted(messages) == backlog
