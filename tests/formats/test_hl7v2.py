import re

import hl7
import pytest
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.exceptions import HL7apyException
from hl7apy.parser import parse_message
from hl7types import decode_er7

from gateway.mappers._hl7v2 import Hl7Mapper, Hl7Options
from gateway.model._events import Alarm, FactSet, Waveform
from tests.support import wire
from tests.support.bedside import (
    CODES,
    EVERY_FACT,
    FOREHEAD,
    HOSTILE,
    HOSTILE_ID,
    Bedside,
    every_alarm,
    every_kind,
    hostile_groups,
    last,
)

MAPPER = Hl7Mapper(CODES, Hl7Options())
MESSAGES = [text for group in every_kind() if (text := MAPPER.message(group))]


def validate(text):
    # Neither checker knows ORU^R40 in v2.6. Its segments are those of an R01.
    text = text.replace("ORU^R40^ORU_R40", "ORU^R01^ORU_R01")
    assert parse_message(
        text, validation_level=VALIDATION_LEVEL.STRICT, find_groups=True
    ).validate()
    decode_er7(text, strict=True)


def segments(text, name):
    """Fields by number, with any that are left off the end as empty."""
    lines = [line for line in text.split("\r") if line.startswith(name)]
    shift = ["MSH"] if name == "MSH" else []
    return [shift + line.split("|") + [""] * 30 for line in lines]


def rows(group, mapper=MAPPER):
    return {row[3].split("^")[0]: row for row in segments(mapper.message(group), "OBX")}


@pytest.mark.parametrize("index", range(len(MESSAGES)))
def test_strict_parsers_accept_every_kind_of_message(index):
    validate(MESSAGES[index])


def test_the_strict_check_can_fail():
    with pytest.raises(HL7apyException):
        validate(MESSAGES[1].replace("MRN1^^^HOSP^MR", ""))


def test_what_the_strict_parsers_miss():
    for text in MESSAGES + [MAPPER.message(group) for group in every_alarm()]:
        assert len(segments(text, "MSH")[0][10]) <= 20
        assert re.fullmatch(r"\d{14}\.\d{3}\+0000", segments(text, "MSH")[0][7])
        every_row = segments(text, "OBX")
        assert [row[1] for row in every_row] == [str(n + 1) for n in range(len(every_row))]
        for request in text.split("\rOBR")[1:]:
            places = [tuple(map(int, row[4].split("."))) for row in segments(request, "OBX")]
            assert places == sorted(set(places))
        for row in every_row:
            assert row[11] in ("R", "F", "X")
            if row[2] == "NM":
                assert re.fullmatch(r"-?\d+(\.\d+)?" if row[11] != "X" else "", row[5])


def test_a_whole_pcd_01():
    options = Hl7Options("HOSP", "EHR", "HOSP^1.2.3^ISO")
    bed = Bedside(
        gateway={"name": "icu", "eui64": "020000FFFE000001"},
        patient_name={"family": "Testpatient", "given": "Alpha"},
        site="finger",
        settings={"spo2_limit_low": 90, "spo2_limit_high": 100, "pulse_rate_limit_high": 140},
    )
    finger = "|||||||||460500^MDC_UPEXT_FINGER^MDC^^^^^^finger"
    assert Hl7Mapper(CODES, options).message(bed.send(wire.masimo())[-1]).split("\r") == [
        "MSH|^~\\&|icu^020000FFFE000001^EUI-64|HOSP|EHR|HOSP^1.2.3^ISO|20260301080001.000+0000"
        "||ORU^R01^ORU_R01|s-6|P|2.6|||AL|NE||UNICODE UTF-8"
        "|||IHE_PCD_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.1.1^ISO",
        "PID|||MRN1^^^HOSP^MR||Testpatient^Alpha^^^^^L",
        "PV1||U|ICU^3^12",
        "OBR|1||s-6^icu^020000FFFE000001^EUI-64|182777000^monitoring of patient^SCT"
        "|||20260301080001.000+0000",
        "OBX|1||69965^MDC_DEV_MON_PHYSIO_MULTI_PARAM_MDS^MDC|1.0.0.0|||||||X|||||||bed-1^icu",
        "OBX|2|DTM|67975^MDC_ATTR_TIME_ABS^MDC|1.0.0.1|20260301080000||||||R"
        "|||20260301080001.000+0000",
        "OBX|3||69642^MDC_DEV_ANALY_SAT_O2_VMD^MDC|1.1.0.0|||||||X",
        "OBX|4||69643^MDC_DEV_ANALY_SAT_O2_CHAN^MDC|1.1.1.0|||||||X",
        "OBX|5|NM|150456^MDC_PULS_OXIM_SAT_O2^MDC|1.1.1.1|97|262688^MDC_DIM_PERCENT^MDC"
        "|90-100||||R" + finger,
        "OBX|6|NM|149530^MDC_PULS_OXIM_PULS_RATE^MDC|1.1.1.2|72|264864^MDC_DIM_BEAT_PER_MIN^MDC"
        "|<140||||R" + finger,
        "OBX|7|NM|150488^MDC_BLD_PERF_INDEX^MDC|1.1.1.3|3.10|262688^MDC_DIM_PERCENT^MDC"
        "|||||R" + finger,
        "",
    ]


def test_status_is_on_the_values_own_row():
    def spo2(group):
        row = rows(group)["150456"]
        return row[5], row[8], row[11]

    bed = Bedside()
    doubted = bed.send(wire.masimo(exc="000C00"))[-1]
    assert spo2(doubted) == ("97", "QUES", "R")
    assert spo2(doubted.withheld()) == ("", "QUES", "X")
    assert "150604.12^" in rows(doubted)["150604"][5]
    assert spo2(bed.send(wire.masimo(exc="000820"))[-1]) == ("", "INV", "X")
    assert spo2(bed.send(wire.masimo("085", alarm="0012"))[-1]) == ("85", "ALACT", "R")
    stale = bed.wait(31)[-1]
    assert spo2(stale) == ("", "NAV", "X")
    assert "NTE|1||flags=not_current\r" in MAPPER.message(stale)
    assert rows(stale)["150604"][5].startswith("150604.15^")


def test_demo_data_is_marked():
    group = Bedside(gateway={"demo": True}).send(wire.masimo())[-1]
    assert (segments(MAPPER.message(group), "MSH")[0][11], rows(group)["150456"][8]) == (
        "D",
        "DEMO",
    )


def test_nibp_has_its_own_time_and_pulse_code():
    found = rows(Bedside("and-tm2655").send(wire.and_frame())[-1])
    values = [found[code][5] for code in ("150021", "150022", "150023", "149546")]
    assert values == ["121", "79", "93", "66"]
    assert found["150021"][14] == "20260301080001.000+0000"


def test_nirs_sides_are_separate_channels():
    group = Bedside("nonin-x100m", channels=FOREHEAD).send(wire.nonin1())[-2]
    found = [row for row in segments(MAPPER.message(group), "OBX") if row[3].startswith("150688")]
    assert [(row[4][:5], row[5], row[7], row[20].split("^")[-1]) for row in found] == [
        ("1.3.1", "64", ">45", "left forehead"),
        ("1.3.2", "70", "45-90", "right forehead"),
    ]


def test_ucum_units_by_setting():
    mapper = Hl7Mapper(CODES, Hl7Options(ucum_units=True))
    assert rows(Bedside().send(wire.masimo())[-1], mapper)["149530"][6] == "/min^/min^UCUM"


def test_pcd_04_has_seven_facets_and_its_end_names_its_start():
    bed = Bedside()
    start = MAPPER.message(last(bed.send(wire.masimo("086", alarm="0032")), Alarm))
    end = MAPPER.message(last(bed.send(wire.masimo("095")), Alarm))
    header = segments(start, "MSH")[0]
    assert (header[9], header[21].split("^")[2]) == (
        "ORU^R40^ORU_R40",
        "1.3.6.1.4.1.19376.1.6.1.4.1",
    )
    assert [(row[3].split("^")[0], row[4][-1], row[5]) for row in segments(start, "OBX")] == [
        ("196670", "1", "Low SpO2"),
        ("150456", "2", "86"),
        ("68481", "3", "start"),
        ("68482", "4", "active"),
        ("68483", "5", "audio-off"),
        ("68484", "6", "PM"),
        ("68485", "7", "SP"),
    ]
    assert [row[5] for row in segments(end, "OBX")][1:4] == ["95", "end", "inactive"]
    assert segments(end, "OBR")[0][29] == "^" + segments(start, "OBR")[0][3].replace("^", "&")


def test_a_technical_alarm_has_the_event_as_its_value():
    found = rows(last(Bedside().send(wire.masimo(exc="000801")), Alarm))
    assert found["196616"][5].startswith("196916^MDC_EVT_SENSOR_DISCONN^MDC")
    assert (found["68480"][5][:5], found["68484"][5], found["68485"][5]) == ("69642", "PL", "ST")


def test_a_waveform_spans_its_samples():
    bed = Bedside("nonin-df2")
    for _ in range(3):
        bed.send(wire.nonin_packet(), after=1 / 3)
    group = last(bed.groups, Waveform)
    request, found = segments(MAPPER.message(group), "OBR")[0], rows(group)
    assert (request[7], request[8]) == ("20260301080000.000+0000", "20260301080001.000+0000")
    assert found["150452"][5].split("^") == [str(n) for n in range(101, 126)] * 3
    assert (found["68320"][5], found["68323"][5]) == ("75", "0^255")


def test_the_sets_share_one_message_without_readings():
    group = last(Bedside(**EVERY_FACT).send(wire.masimo()), FactSet)
    found = rows(group)
    assert len(segments(MAPPER.message(group), "OBR")) == 5
    assert "150456" not in found
    codes = ("531972", "VG_AVERAGING_TIME", "VG_SPO2_RANGE", "VG_PROBE_LIFE", "VG_NEXT_MAINTENANCE")
    assert [found[code][5] for code in codes] == [
        "0000012345",
        "8 s",
        "70^100",
        "120.5",
        "20270331",
    ]


def test_text_stays_text():
    message = hl7.parse(MAPPER.message(hostile_groups()[0]))
    for place in ("PID.F5.R1.C1", "OBX2.F5", "OBX1.F18.R1.C1"):
        assert message[place] == HOSTILE
    assert [message[f"PV1.F3.R1.C{n}"] for n in (1, 2, 3)] == ["I|CU", "3&", "床"]
    assert message["PID.F3.R1.C1"] == HOSTILE_ID
    assert message["MSH.F3"] == "东+#/|"


def test_with_no_patient_none_is_invented():
    text = MAPPER.message(Bedside(patient=None).send(wire.masimo())[-1])
    assert '\rPID|||""||^^^^^^U\rPV1||U|ICU^3^12\r' in text
