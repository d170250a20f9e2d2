"""What format 1 left in JetStream, which every release must still take."""

import json

import pytest

from gateway.cluster import _names as names
from gateway.cluster._layout import FORMAT_VERSION, make_layout
from gateway.cluster._receipts import decode_receipts
from gateway.config._cluster import ClusterTable
from gateway.journal._outcomes import Verdict
from gateway.model._errors import UserError
from tests.cluster.members import look, publishing, receiver, session_of, ward
from tests.cluster.test_patients import patient_of
from tests.cluster.test_silence import silent_for
from tests.service.rig import alerts, charted, monitor
from tests.support.needs import ROOT
from tests.support.receivers import hl7_listener, until
from tests.support.running import Clock

# A ward read 91, 92 and 93. A late swap withdrew the first two, and gave the second to B.
STORED = list(map(json.loads, (ROOT / "tests/fixtures/cluster-1.jsonl").read_text().splitlines()))


async def restore(node):
    table = ClusterTable(servers=[node.url], role="publisher", replicas=1, partitions=2)
    async with session_of(node) as session:
        await make_layout(session, table, ["hl7v2"])
        for subject, text in STORED:
            if "receipts" not in subject:
                await session.append(subject, text.encode())


async def test_its_letters_withdrawals_wills_and_feed(tmp_path, node):
    await restore(node)
    clock = Clock()
    async with (
        monitor() as bed,
        hl7_listener() as (url, messages),
        publishing(tmp_path, node, [receiver(url)], clock=clock),
    ):
        await until(lambda: "93 B" in charted(messages))
        await silent_for(31, clock, lambda: alerts(messages))
        async with ward(tmp_path, node, [bed], "other", destinations=()) as other:
            await until(lambda: patient_of(other) == "B")
    assert (charted(messages), alerts(messages)) == (
        ["91 A", "92 B", "93 B"],
        ["start not_current"],
    )


def test_its_receipts():
    first, *_ = decode_receipts(dict(STORED)["vitalgate.receipts.icu"].encode())
    assert (first.destination, first.device) == ("hl7v2", "bed-1")
    assert (first.outcome.verdict, first.outcome.words) == (Verdict.DELIVERED, "AA")


async def test_a_cluster_of_a_newer_release_is_refused(node):
    await restore(node)
    async with session_of(node) as session:
        await session.put(names.STATE, "layout", {"version": FORMAT_VERSION + 1})
    with pytest.raises(UserError, match="newer release"):
        await look(node)
