"""ADT messages as senders write them."""

import itertools
import time

import pytest

from gateway.feed._message import Unusable
from gateway.model._notices import Location, Merge, Move, Movement
from gateway.model._patients import Patient
from tests.feed.harness import change, ms, read
from tests.support.adt import adt, merge, message, pid, pv1, swap
from tests.support.needs import outside

JO = Patient("MRN1", "HOSP", "MR", "Doe", "Jo")
BED = Location("ICU", "3", "12")
ADMISSION = adt("A01", visit="V7", time="202603010759", control_id="C1")


def refusal(content, **keys):
    with pytest.raises(Unusable) as raised:
        read(content, **keys)
    return str(raised.value)


def sample(name):
    return outside(f"data/hl7v2/adt/{name}.hl7").read_bytes()


@pytest.mark.parametrize(
    ("name", "move"),
    [
        ("A01-01", Move.ADMIT),
        ("A01-02", Move.ADMIT),
        ("A02-02", Move.TRANSFER),
        ("A03-02", Move.DISCHARGE),
        ("A08-02", Move.UPDATE),
        ("A11-02", Move.CANCEL_ADMIT),
    ],
)
def test_the_published_version_2_8_samples(name, move):
    (notice,) = read(sample(f"ADT-{name}"))
    patient = Patient("PATID1234", "test1&2.16.1&HCD", "MR", "EVERYMAN", "ADAM")
    bed = Location("HUH AE OMU", "OMU B", "Bed 03", "HOMERTON UNIVER")
    # Their class is pre-admit.
    assert notice.changes == (
        Movement(move, patient, None if move is Move.UPDATE else bed, "40007716"),
    )
    assert notice.time_ms == ms("2021-08-17T15:19:43.4+02:00")


def test_the_published_samples_that_share_a_control_id_have_their_own_digests():
    files = sorted(outside("data/hl7v2/adt").glob("ADT-A[01]*"))
    notices = [notice for file in files for notice in read(file.read_bytes())]
    assert {notice.message_id for notice in notices} == {"MSG00001"}
    assert len({notice.digest for notice in notices}) == 6


def test_the_published_merge_and_the_version_2_3_sample():
    merged = change(sample("ADT-A40-01"))
    assert (merged.retired.id, merged.survivor.id, merged.for_good) == ("56789", "12345", True)
    admitted = change(sample("ADT01-23"))
    assert (admitted.patient.id, admitted.location.key) == ("10006579", "preop^101^1")


@pytest.mark.parametrize(
    ("event", "move"),
    [
        ("A01", "admit"),
        ("A02", "transfer"),
        ("A03", "discharge"),
        ("A04", "register"),
        ("A06", "reclassify"),
        ("A07", "reclassify"),
        ("A08", "update"),
        ("A11", "cancel_admit"),
        ("A12", "cancel_transfer"),
        ("A13", "cancel_discharge"),
    ],
)
def test_the_trigger_is_msh_9_2_or_else_evn_1(event, move):
    for kind in (f"ADT^{event}^ADT_A01", "ADT", ""):
        assert change(adt(event, visit="V7", msh={9: kind})) == Movement(move, JO, BED, "V7")
    assert change(adt("A31", msh={9: f"ADT^{event}"})).move == move


@pytest.mark.parametrize("kind", ["ADT^A05", "ADT^A14", "ADT^A15", "ADT^A31", "ORU^R01", "ORM^A01"])
def test_other_messages_change_nothing(kind):
    assert read(adt("A01", msh={9: kind})) == []


def test_planned_past_and_pending_places_put_nobody_in_a_bed():
    assert read(message("A04", pid("MRN1"), pv1("ICU^3^12", fields={2: "P"}))) == []
    for fields in ({2: "P"}, {45: "20250101"}):
        assert change(message("A08", pid("MRN1"), pv1("ICU^3^12", fields=fields))).location is None
    elsewhere = pv1('""', fields={6: "ICU^3^12", 11: "ICU^3^12", 42: "ICU^3^12"})
    assert change(message("A02", pid("MRN1"), elsewhere)).location is None


def test_a_swap_is_two_transfers_or_nothing():
    (notice,) = read(swap("A", "ICU^3^1", "B", "ICU^3^2"))
    moves = [(each.move, each.patient.id, each.location.bed) for each in notice.changes]
    assert moves == [("transfer", "A", "1"), ("transfer", "B", "2")]
    assert "needs 2 PID" in refusal(adt("A17"))
    assert "PID-3" in refusal(swap("A", "ICU^3^1", "1^^^USSSA^SS", "ICU^3^2"))


def test_merges():
    old = Patient("OLD", "HOSP", "MR")
    assert change(merge("OLD", "MRN1")) == Merge(old, JO, True)
    assert change(merge("OLD", "MRN1", "A47")) == Merge(old, JO, False)
    assert change(message("A40", pid("MRN1"), "MRG|OLD"), authority="HOSP").retired == old
    assert change(merge("9^^^USSSA^SS~OLD^^^HOSP^MR", "MRN1")).retired == old
    (notice,) = read(message("A40", pid("A"), "MRG|B", pv1(""), pid("C"), "MRG|D"))
    assert [(m.retired.id, m.survivor.id) for m in notice.changes] == [("B", "A"), ("D", "C")]
    assert read(merge("MRN1", "MRN1")) == []
    assert "no MRG" in refusal(adt("A40"))


@pytest.mark.parametrize("authority", ["HOSP", ""])
def test_a_change_to_a_second_number_does_not_take_over_whoever_has_it_as_their_first(authority):
    def changed(old, new):
        both = f"500^^^{authority}^MR~{new}^^^{authority}^PI"
        return merge(f"{old}^^^{authority}^PI", both, "A47")

    assert "MRG-1: " in refusal(changed("123", "124"))
    assert change(changed("123", "124"), identifier_type="PI").survivor.id == "124"
    assert change(changed("123", "123")).survivor.id == "500"  # given a record number at last


@pytest.mark.parametrize(
    "content",
    [
        "\ufeff" + ADMISSION,
        ADMISSION.replace("\r", "\n"),
        ADMISSION.replace("\r", "\r\n"),
        ADMISSION.replace("\r", "\n", 2),
        ADMISSION.replace("\r", " \r\r\n  "),
        "\r\n\0 " + ADMISSION + "\0\0\x1a",
        ADMISSION.rstrip(),
        ("\ufeff" + ADMISSION).encode("utf-16-le"),
        ("\ufeff" + ADMISSION).encode("utf-16-be"),
        ADMISSION.encode("utf-16-le"),
    ],
)
def test_line_ends_marks_and_padding_change_not_even_the_digest(content):
    assert read(content) == read(ADMISSION)


@pytest.mark.parametrize(
    "content",
    [
        ADMISSION.translate(str.maketrans("|^~\\&", "!@*$%")),
        ADMISSION.replace("^~\\&", "^~\\&#"),
        ADMISSION.replace("^~\\&", "^~&"),
        ADMISSION.replace("MRN1^^^HOSP^MR", " MRN1  ^^^HOSP ^MR ").replace("ICU^3^", "ICU  ^ 3^"),
        ADMISSION.replace("ICU^3^12", 'ICU&1.2&ISO^3^12^""').replace("Doe^", "Doe&&Doe^"),
        ADMISSION.replace("Doe^Jo", "Old^Jo^^^^^M~Doe^Jo^^^^^L"),
        ADMISSION.replace("Doe^Jo", "Doe^Jo||||||1 High St\nTown"),
        ADMISSION.replace("MRN1", "\\H\\MRN\\X31\\\\N\\"),
        ADMISSION.replace("\rPV1", "\rPV1X|1|I|ICU^9^9\rPV1") + "ZPV",
    ],
)
def test_other_spellings_of_one_admission(content):
    assert change(content) == Movement(Move.ADMIT, JO, BED, "V7")


def test_escapes_are_read_once_and_the_explicit_null_is_no_value():
    patient = change(adt("A01", r"A\F\\S\\T\\R\\E\F\E\^^^HOSP^MR", name='O\\Brien^""')).patient
    assert (patient.id, patient.family, patient.given) == ("A|^&~\\F\\", "O\\Brien", None)
    assert "no patient identifier" in refusal(adt("A01", '""^^^HOSP^MR'))


@pytest.mark.parametrize(
    ("name", "codec", "declared"),
    [
        ("Müller^José", "latin-1", "8859/1"),
        ("Łukasz^Żak", "iso8859-2", "8859/2"),
        ("Иванов^Пётр", "iso8859-5", "8859/5"),
        ("Иванов^Пётр", "cp1251", "windows-1251"),
        ("Иванов^Пётр", "utf-8", ""),
        ("王^小明", "utf-8", "UNICODE UTF-8"),
        ("王^億", "gb18030", "GB 18030-2000"),
        ("許^功", "big5", "BIG-5"),
        ("山田^太郎", "iso2022_jp", "~ISO IR87"),
        ("Müller^José", "latin-1", "UNICODE UTF-8"),
        ("Müller^José", "utf-8", "ASCII"),
        *(
            (name, "cp1252", "")
            for name in ("Müller^René", "JOSÉ^ANDRÉ", "CONCEIÇÃO^JOÃO", "Jääskeläinen^Åsa", "Ng^É")
        ),
        *((name, "gb18030", "") for name in ("王^小明", "郑^伟", "王^億", "億^乛", "刘^䶮")),
    ],
)
def test_character_sets(name, codec, declared):
    content = message("A01", pid("MRN1", name) + "||19700101", pv1("ICU^3^12"), msh={18: declared})
    patient = change(content.encode(codec)).patient
    assert f"{patient.family}^{patient.given}" == name


@pytest.mark.parametrize("declared", ["", "GB 18030-2000"])
def test_a_chinese_character_that_ends_in_a_delimiter_shifts_no_field(declared):
    assert "億乛".encode("gb18030") == b"\x83|\x81^"
    content = adt("A01", bed="乛区^億^12", visit="V7", msh={4: "億", 18: declared})
    assert change(content.encode("gb18030")) == Movement(
        "admit", JO, Location("乛区", "億", "12"), "V7"
    )


def test_a_bed_that_depends_on_a_guess_needs_the_encoding_key():
    content = adt("A01", bed="ICU^É^12").encode("latin-1")
    assert "adt.encoding" in refusal(content)
    assert change(content, encoding="latin-1").location == Location("ICU", "É", "12")
    assert "adt.encoding" in refusal(adt("A01", "É1").encode("latin-1"), encoding="utf-8")


@pytest.mark.parametrize(
    ("repeats", "keys", "expected"),
    [
        (["1^^^USSSA^SS", "2^^^H^MR", "3^^^H^PI", "4^^^H^AN", "5"], {}, "2^^^H^MR"),
        (["1^^^USSSA^SS", "3^^^H^PT", "5"], {}, "3^^^H^PT"),
        (["1^^^USSSA", "4^^^H^VN", "5", ""], {}, "5"),
        (["2^^^H^MR", "2^^^H&1.2&ISO^MR"], {}, "2^^^H&1.2&ISO^MR"),
        (["1^^^A^MR", "2^^^B^MR"], {"authority": "b"}, "2^^^B^MR"),
        (["1^^^A^MR", "2^^^&1.2&ISO^MR"], {"authority": "1.2"}, "2^^^&1.2&ISO^MR"),
        (["1^^^A^MR", "2^^^NHS^NH"], {"authority": "NHS"}, "2^^^NHS^NH"),
        (["1^^^A^MR", "2^^^A^PI"], {"identifier_type": "PI"}, "2^^^A^PI"),
        (["1^^^A^MR", "2^^^B^MR", "3^^^A^PI"], {}, None),
        (["1^^^A^MR", "1^^^B^MR"], {}, None),
        (["1^^^A^MR", "2^^^A^MR"], {"authority": "A"}, None),
        (["1^^^A^MR", "2"], {"authority": "B"}, None),
        (["1^^^A^SS", "2^^^A^AN"], {"authority": "A"}, None),
        (["1^^^NHS^NH"], {}, None),
    ],
)
def test_the_identifier_is_chosen_whatever_the_order(repeats, keys, expected):
    for order in itertools.permutations(repeats):
        content = adt("A01", "~".join(order))
        if expected:
            assert change(content, **keys).patient.identifier == expected
        else:
            assert "adt.authority" in refusal(content, **keys)


@pytest.mark.parametrize(
    ("occurred", "recorded", "sent", "expected"),
    [
        ("20260301070102.25-0330", "202603010500", "", "2026-03-01T07:01:02.25-03:30"),
        ("", "202603010500", "20260301080000+0100", "2026-03-01T05:00+01:00"),
        ("20260301", "202603010500", "20260301080000", "2026-03-01T05:00+09:00"),
        ("2026030107+0000", "20260301", "", None),
        ("202603010000^D", '""', "", None),
        ("202613010000", "190001010000", "", None),
        ("", "", "20260301080000+0100", None),
    ],
)
def test_the_time_of_an_event(occurred, recorded, sent, expected):
    content = adt("A01", msh={7: sent}).replace("A01|||||", f"A01|{recorded}||||{occurred}")
    (notice,) = read(content, timezone="Asia/Tokyo")
    assert notice.time_ms == (expected and ms(expected))


@pytest.fixture
def machine_in_berlin():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "Europe/Berlin")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize("keys", [{"timezone": "Europe/Berlin"}, {}])
@pytest.mark.parametrize("offset", ["+02:00", "+01:00"])
def test_the_repeated_hour_is_the_one_nearest_to_arrival(machine_in_berlin, keys, offset):
    content = adt("A01", time="202610250230", msh={7: "202610250231"})
    (notice,) = read(content, arrival_ms=ms(f"2026-10-25T02:31{offset}"), **keys)
    assert notice.time_ms == ms(f"2026-10-25T02:30{offset}")


def test_a_digest_is_that_of_a_resend_and_of_nothing_else():
    def digest(event="A02", sent="202603010800", control_id="C1", **keys):
        return read(adt(event, control_id=control_id, msh={7: sent}, **keys))[0].digest

    assert digest(time=10**12) == digest(time=10**12, sent="202603010900")
    assert digest() == digest()
    others = [{}, {"sent": "202603010900"}, {"bed": "A^1"}, {"event": "A03"}, {"control_id": "2"}]
    assert len({digest(**keys) for keys in others}) == len(others)


def test_training_messages_are_refused_unless_asked_for():
    assert "adt.processing" in refusal(adt("A01", msh={11: "T"}))
    assert change(adt("A01", msh={11: "T"}), processing=["T"]).patient == JO
    assert change(adt("A01", msh={11: "P^T"})) == change(adt("A01", msh={11: ""}))


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (ADMISSION + adt("A03"), "one message"),
        (ADMISSION + pid("MRN2"), "needs 1 PID"),
        (message("A01", pv1("ICU^3^12")), "no PID"),
        (ADMISSION.replace("^~\\&", "^^\\&"), "delimiters"),
        (ADMISSION + "NTE|\r" * 10_000, "segments"),
        (adt("A01", "1^^^H^MR~" * 101), "repeats"),
        (merge("A", "B") + "MRG|C\r" * 100, "100 MRG"),
        (adt("A01", "1" * 200), "199"),
        (adt("A01", bed="B" * 1001), "1000"),
        (adt("A01", "1\\X0D\\2"), "unreadable"),
    ],
    ids=lambda value: value[-12:],
)
def test_what_cannot_be_read_safely_is_refused(content, reason):
    assert reason in refusal(content)
