"""Acknowledgements, as python-hl7 and hl7apy read them."""

import asyncio

import hl7
import pytest
from hl7.mllp import open_hl7_connection
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.core import Message
from hl7apy.parser import parse_segments

from tests.feed.harness import listening
from tests.support.adt import adt, frame, send, sender
from tests.support.needs import outside
from tests.support.receivers import HOST

UNFIT = "1^^^USSSA^SS"


@pytest.mark.parametrize("version", ["2.3", "2.3.1", "2.4", "2.5", "2.5.1", "2.6", "2.7", "2.8"])
async def test_an_ack_is_valid_in_the_senders_version(version):
    async with listening() as listener:
        for patient, code in (("MRN1", "AA"), (UNFIT, "AE")):
            content = adt("A02", patient, control_id="C1", msh={5: "GW", 6: "ICU", 12: version})
            text = (await send(listener.port, content)).text
            # The structure is named here, since version 2.3 has no MSH-9.3 to name it.
            strict = Message("ACK", version=version, validation_level=VALIDATION_LEVEL.STRICT)
            strict.children = parse_segments(text, version, None, VALIDATION_LEVEL.STRICT)
            strict.validate()
            ack = hl7.parse(text)
            fields = ("MSH.F3", "MSH.F4", "MSH.F5", "MSH.F6", "MSH.F12", "MSA.F1", "MSA.F2")
            assert [ack[f] for f in fields] == ["GW", "ICU", "HIS", "HOSP", version, code, "C1"]
    assert str(ack.segment("MSH")(9)) == ("ACK^A02" if version == "2.3" else "ACK^A02^ACK")
    assert ack["ERR.F1.R1.C4.S1" if version < "2.5" else "ERR.F3.R1.C1"] == "204"
    assert "adt.authority" in ack["MSA.F3" if version < "2.5" else "ERR.F8"]


async def test_another_librarys_client_is_answered():
    async with listening() as listener:
        reader, writer = await open_hl7_connection(HOST, listener.port)
        writer.writemessage(hl7.parse(adt("A01", control_id="C1")))
        ack = await asyncio.wait_for(reader.readmessage(), 30)
        writer.close()
    assert str(ack.segment("MSA")) == "MSA|AA|C1"


async def test_an_ack_has_the_senders_delimiters_and_character_set():
    content = adt("A01", control_id="C\\F\\1", msh={4: "Süd", 18: "8859/1"})
    async with listening() as listener:
        ack = await send(
            listener.port, content.translate(str.maketrans("|^~\\&", "!@*$%")).encode("latin-1")
        )
    assert ack.raw.startswith(b"MSH!@*$%!icu!!HIS!S\xfcd!20260301080000+0000!!ACK@A01@ACK!")
    assert ack.raw.endswith(b"!P!2.5!!!!!!8859/1\rMSA!AA!C$F$1\r")


@pytest.mark.parametrize(
    ("commit", "application", "when_good", "when_bad"),
    [
        ("AL", "NE", ["CA"], ["CE"]),
        ("AL", "AL", ["CA", "AA"], ["CE"]),
        ("NE", "AL", ["AA"], ["AE"]),
        ("NE", "NE", ["AA"], ["AE"]),
        ("ER", "ER", [], ["CE"]),
        ("SU", "ER", ["CA"], ["AE"]),
        ("", "USA", ["AA"], ["AE"]),
    ],
)
async def test_enhanced_mode(commit, application, when_good, when_bad):
    async with listening() as listener, sender(listener.port) as link:
        for patient, expected in (("MRN1", when_good), (UNFIT, when_bad)):
            link.writer.write(frame(adt("A01", patient, msh={15: commit, 16: application})))
            link.writer.write(frame(adt("A05", control_id="last")))
            codes = []
            while (ack := await link.ack()).control_id != "last":
                codes.append(ack.code)
            assert codes == expected


async def test_the_ihe_commit_ack_is_not_itself_answered():
    async with listening() as listener, sender(listener.port) as link:
        link.writer.write(frame(outside("data/hl7v2/pcim/ack_commit.hl7").read_bytes()))
        assert (await link.send(adt("A05", control_id="next"))).control_id == "next"
