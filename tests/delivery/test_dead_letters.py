"""`vitalgate queue` on a journal with dead letters."""

import asyncio
import json
from contextlib import closing

import pytest

from gateway.cli._main import main
from gateway.config._site import load_site
from gateway.destinations._factory import route_for
from gateway.destinations._render import render
from gateway.journal._audit import read_entries
from gateway.journal._database import connect
from gateway.journal._dead_letters import overturn
from gateway.journal._journal import Journal
from gateway.journal._outbox import Counts, Outbox
from gateway.journal._routing import Route
from tests.support import wire
from tests.support.bedside import Bedside
from tests.support.receivers import HOST, until
from tests.support.running import DEVICE, delivering, destination, site, toml
from tests.support.scripted_hl7 import ack, readings, scripted

REASON = "AE: \x1b]0;owned\x07\x9b2J\u202eno MRN1\nforged line"
SCHEMES = ("mllp", "http", "mqtt")


@pytest.fixture
def queue(tmp_path, capsys):
    """Three readings, each refused by three destinations: HL7's letters are 1, 4 and 7."""
    path = tmp_path / "site.toml"
    tables = [destination(f"{scheme}://{HOST}:1") for scheme in SCHEMES]
    path.write_text(toml([DEVICE | {"link": "file://-"}], tables))
    config = load_site(path)
    with closing(Journal(config.state, list(map(route_for, config.destinations)))) as journal:
        for group in readings(3):
            journal.append([group])
        asyncio.run(journal.end_periods())

    def run(*arguments, status=0):
        assert main(["queue", str(path), *arguments]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in arguments else out + err

    with closing(connect(config.state)) as database:
        database.execute("UPDATE outbox SET lane = 'refused', note = ?", (REASON,))
    return run


def ids(queue, *arguments):
    return [letter["id"] for letter in queue("--json", "--list", *arguments)]


def test_letters_are_listed_in_pages(queue):
    assert ids(queue) == list(range(1, 10))
    assert ids(queue, "hl7v2", "--limit", "2") == [1, 4]
    assert "add --after 4" in queue("--list", "hl7v2", "--limit", "2")
    assert queue("--json", "--list", "hl7v2", "--after", "4") == [
        {
            "id": 7,
            "destination": "hl7v2",
            "device": "bed-1",
            "time": "2026-03-01T08:00:03.000+00:00",
            "kind": "reading",
            "message_id": readings(3)[2].id,
            "reason": REASON,
        }
    ]


def test_a_letter_is_shown_in_its_destinations_format(queue):
    hl7, fhir, mqtt = (queue("--json", "--show", number)["message"] for number in "456")
    assert "150456^MDC_PULS_OXIM_SAT_O2^MDC|1.1.1.1|91|" in hl7
    assert 91 in [e["resource"].get("valueQuantity", {}).get("value") for e in fhir[0]["entry"]]
    assert (mqtt[0]["topic"].split("/")[-1], mqtt[0]["payload"]["value"]) == ("spo2", 91)
    assert "\nPID|||MRN1" in queue("--show", "4")


@pytest.mark.parametrize("arguments", [[], ["--list"], ["--show", "1"]])
def test_a_receivers_words_stay_text(queue, arguments):
    text = queue(*arguments)
    assert r"\x1b]0;owned\x07\x9b2J\u202eno MRN1\nforged line" in text
    assert text.replace("\n", "").isprintable()


def test_some_or_all_are_sent_again(queue):
    report = queue("--json", "--resend", "hl7v2", "--id", "7,4")
    assert (report["hl7v2"]["waiting"], ids(queue, "hl7v2")) == (2, [1])
    assert report["hl7v2"]["oldest_waiting_s"] >= 0
    assert report["fhir"]["oldest_waiting_s"] is None
    report = queue("--json", "--resend", "fhir")
    assert [each["refused"] for each in report.values()] == [1, 0, 3]


def test_changes_are_in_the_audit_trail(queue, tmp_path, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "ana")
    queue("--resend", "fhir")
    queue("--resend", "fhir")
    queue("--discard", "mqtt", "--id", "3,4", status=2)
    queue("--discard", "mqtt", "--id", "3")
    with closing(connect(tmp_path / "state")) as database:
        entries = read_entries(database, 10)
    assert [(e["author"], e["changes"], e["groups"]) for e in entries] == [
        ("ana", [{"action": "discard_dead_letters", "destination": "mqtt"}], 1),
        ("ana", [{"action": "resend", "destination": "fhir"}], 3),
    ]


def test_what_is_discarded_is_counted(queue):
    queue("--discard", "mqtt", "--id", "3")
    report = queue("--json", "--discard", "mqtt", "--all")
    (loss,) = report["mqtt"]["losses"]
    assert (loss["cause"], loss["count"]) == ("dead letter discarded", 3)
    assert (report["fhir"]["losses"], ids(queue)) == ([], [1, 2, 4, 5, 7, 8])
    assert "mqtt: 3 lost: dead letter discarded" in queue()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--discard", "mqtt"], "say which"),
        (["--discard", "mqtt", "--id", "3,4"], "none moved"),
        (["--resend", "hl7"], 'did you mean "hl7v2"'),
        (["--resend", ""], "unknown destination"),
        (["--list", "ehr"], "unknown destination"),
        (["--show", "0"], "no dead letter 0"),
        (["--id", "1"], "go with --resend"),
        (["--list", "--limit", "1001"], "from 1 to 1000"),
    ],
)
def test_a_mistake_changes_nothing(queue, arguments, words):
    assert words in queue(*arguments, status=2)
    assert len(ids(queue)) == 9


def test_a_damaged_letter_still_shows_its_reason(queue, tmp_path):
    with closing(connect(tmp_path / "state")) as database:
        database.execute("UPDATE groups SET body = 'x'")
    assert "(it is damaged)" in queue("--show", "1")


def test_a_late_refusal_of_what_has_lost_its_patient_is_held(queue, tmp_path):
    with closing(connect(tmp_path / "state")) as database:
        database.execute("UPDATE groups SET association = NULL")
        overturn(database, Route("ehr", hold_unassigned=True), 1, "AE")
        assert Outbox(database).counts()["ehr"] == Counts(held=1)


async def test_what_is_shown_is_what_is_sent(tmp_path):
    groups = Bedside().send(wire.masimo(exc="000C00"))[-1:]  # questionable, so withheld
    async with scripted(lambda message_id, _: [ack("AA", message_id)]) as (url, received):
        table = destination(url, units="ucum", receiving_facility="LAB")
        async with delivering(tmp_path, table, groups):
            await until(lambda: received)
    config = site(tmp_path, [table])
    assert render(config.destinations[0], config, groups[0]).encode() == received[0][1:-2]
